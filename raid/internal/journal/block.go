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
package journal

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"sxfs/raid/internal/disk"
)

const (
	magic       = "SXFSLOG1"
	headerSize  = 48
	payloadSize = disk.BlockSize - headerSize

	// SegmentBlocks is the number of blocks in one slot of a log.
	SegmentBlocks = disk.SlotSize / disk.BlockSize
)

// A Position lies between two records.
type Position struct {
	Block  uint64 `json:"block"`  // the number of the next block
	Record uint64 `json:"record"` // the number of the record before
	Sum    uint64 `json:"sum"`    // the checksum of the block before
}

// BlocksFor is the number of blocks that a record of a size takes.
func BlocksFor(size int64) uint64 { return uint64(max(1, (size+payloadSize-1)/payloadSize)) }

// A Framed record is ready to be written.
type Framed struct {
	Start, End Position
	blocks     []byte
}

// Frame prepares a record to be written at a position.
func Frame(at Position, salt uint64, record []byte) Framed {
	f := Framed{Start: at, blocks: disk.Buffer(int(BlocksFor(int64(len(record)))) * disk.BlockSize)}
	at.Record++
	for rest := f.blocks; len(rest) > 0; rest = rest[disk.BlockSize:] {
		b := rest[:disk.BlockSize]
		length := copy(b[headerSize:], record)
		record = record[length:]
		copy(b, magic)
		binary.LittleEndian.PutUint64(b[16:], at.Block)
		binary.LittleEndian.PutUint64(b[24:], at.Sum)
		binary.LittleEndian.PutUint64(b[32:], at.Record)
		binary.LittleEndian.PutUint16(b[40:], uint16(length))
		if len(record) == 0 {
			b[42] = 1
		}
		if at.Block == f.Start.Block {
			b[43] = 1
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

// parse checks that b is the block with a number.
func parse(b []byte, number, salt uint64) (block, bool) {
	if len(b) != disk.BlockSize || string(b[:len(magic)]) != magic || binary.LittleEndian.Uint64(b[16:]) != number {
		return block{}, false
	}
	sum, length := binary.LittleEndian.Uint64(b[8:]), int(binary.LittleEndian.Uint16(b[40:]))
	if sum != xxh3.HashSeed(b[16:], salt) || length > payloadSize {
		return block{}, false
	}
	return block{
		sum: sum, previous: binary.LittleEndian.Uint64(b[24:]), record: binary.LittleEndian.Uint64(b[32:]),
		closing: b[42] == 1, opening: b[43] == 1, payload: b[headerSize:][:length],
	}, true
}
