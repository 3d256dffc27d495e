// Package journal keeps records in mirrored slots. The journal and each
// checkpoint are such a log.
//
// A record is cut into blocks, each of which can be checked alone:
//
//	0   "SXFSLOG1"
//	8   checksum of the rest, salted
//	16  the block's number in the log
//	24  the checksum of the block before
//	32  the record's number
//	40  length of the payload (2 bytes), closing and opening marks (1 byte each)
//	48  payload
//
// So a record can be pieced together from mirrors that are all damaged, and the
// salt keeps a slot's old contents from ever parsing.
//
// In an encrypted log, all from offset 40 on is in a box, which authenticates the three
// numbers before it and the salt too. A block that fails there is one that is not sound.
package journal

import (
	"encoding/binary"
	"slices"

	"github.com/zeebo/xxh3"

	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/disk"
)

const (
	magic     = "SXFSLOG1"
	bodyAt    = 40
	marksSize = 8

	// SegmentBlocks is the number of blocks in one slot of a log.
	SegmentBlocks = disk.SlotSize / disk.BlockSize
)

// A Position lies between two records.
type Position struct {
	Block  uint64 `json:"block"`  // the number of the next block
	Record uint64 `json:"record"` // the number of the record before
	Sum    uint64 `json:"sum"`    // the checksum of the block before
}

// BlocksFor is the number of blocks that a record of a size takes, unless it is encrypted.
func BlocksFor(size int64) uint64 { return BlocksIn(nil, size) }

// BlocksIn is BlocksFor in a log that has a box, unless that is nil.
func BlocksIn(box *crypt.Box, size int64) uint64 {
	room := int64(bodySize(box) - marksSize)
	return uint64(max(1, (size+room-1)/room))
}

func bodySize(box *crypt.Box) int {
	if box == nil {
		return disk.BlockSize - bodyAt
	}
	return disk.BlockSize - bodyAt - crypt.BoxOverhead
}

// placeOf is what ties the body of an encrypted block to its log, its place and the block before.
func placeOf(b []byte, salt uint64) []byte {
	return append(binary.LittleEndian.AppendUint64(nil, salt), b[16:bodyAt]...)
}

// A Framed record is ready to be written.
type Framed struct {
	Start, End Position
	blocks     []byte
}

// Frame prepares a record to be written at a position. With a box, the blocks differ at each call.
func Frame(at Position, salt uint64, box *crypt.Box, record []byte) Framed {
	f := Framed{Start: at, blocks: disk.Buffer(int(BlocksIn(box, int64(len(record)))) * disk.BlockSize)}
	at.Record++
	var plain []byte
	for b := range slices.Chunk(f.blocks, disk.BlockSize) {
		copy(b, magic)
		binary.LittleEndian.PutUint64(b[16:], at.Block)
		binary.LittleEndian.PutUint64(b[24:], at.Sum)
		binary.LittleEndian.PutUint64(b[32:], at.Record)
		body := b[bodyAt:][:bodySize(box)]
		length := copy(body[marksSize:], record)
		record = record[length:]
		binary.LittleEndian.PutUint16(body, uint16(length))
		if len(record) == 0 {
			body[2] = 1
		}
		if at.Block == f.Start.Block {
			body[3] = 1
		}
		if box != nil {
			plain = append(plain[:0], body...)
			box.Seal(body[:0], plain, placeOf(b, salt))
		}
		at.Block, at.Sum = at.Block+1, xxh3.HashSeed(b[16:], salt)
		binary.LittleEndian.PutUint64(b[8:], at.Sum)
	}
	f.End = at
	return f
}

type block struct {
	sum, previous, record uint64
	opening, closing      bool
	payload               []byte
}

// A parser reads the blocks of one log.
type parser struct {
	box   *crypt.Box // nil unless it is encrypted
	plain []byte
}

// parse checks that b is the block with a number. Its payload lasts until the next call.
func (p *parser) parse(b []byte, number, salt uint64) (block, bool) {
	if len(b) != disk.BlockSize || string(b[:len(magic)]) != magic || binary.LittleEndian.Uint64(b[16:]) != number {
		return block{}, false
	}
	sum, body := binary.LittleEndian.Uint64(b[8:]), b[bodyAt:]
	if sum != xxh3.HashSeed(b[16:], salt) {
		return block{}, false
	}
	if p.box != nil {
		plain, err := p.box.Open(p.plain[:0], body, placeOf(b, salt))
		if err != nil {
			return block{}, false
		}
		body, p.plain = plain, plain
	}
	length := int(binary.LittleEndian.Uint16(body))
	if length > len(body)-marksSize {
		return block{}, false
	}
	return block{
		sum: sum, previous: binary.LittleEndian.Uint64(b[24:]), record: binary.LittleEndian.Uint64(b[32:]),
		closing: body[2] == 1, opening: body[3] == 1, payload: body[marksSize:][:length],
	}, true
}
