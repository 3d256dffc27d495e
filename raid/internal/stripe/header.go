package stripe

import (
	"encoding/binary"

	"github.com/google/uuid"
	"github.com/zeebo/xxh3"

	"sxfs/metadata"
)

// A Header is the first block of a strip:
//
//	0     "SXFSSTRP"
//	8     array id
//	24    stripe id
//	32    column, then the geometry
//	256   a 64-bit checksum for each block of the column
//	2176  the low half of the checksum of each data block of the next column
//	3136  the same for the column after that
//
// The last two let a header witness for its neighbours: a block that is decoded
// because its strip is gone can still be checked. A header is believed only if
// its Sum is the one in the stripe's record, so nothing in it needs parsing.
type Header []byte

// Witnesses is the number of other headers that can vouch for a column.
const Witnesses = 2

const (
	headerMagic = "SXFSSTRP"
	sumsAt      = 256
	witnessAt   = sumsAt + 8*Blocks
)

// Sum is the checksum of a block, or of a header.
func Sum(block []byte) uint64 { return xxh3.Hash(block) }

func (h Header) blockSum(block int) uint64 { return binary.LittleEndian.Uint64(h[sumsAt+8*block:]) }

func (h Header) witness(distance, block int) []byte {
	return h[witnessAt+4*((distance-1)*Blocks+block):][:4]
}

// Vouches tells whether contents are right for a block of the column that lies
// distance after the header's own. At a distance above 0 it knows only data blocks.
func (h Header) Vouches(distance, block int, contents []byte) bool {
	if distance == 0 {
		return h.blockSum(block) == Sum(contents)
	}
	return binary.LittleEndian.Uint32(h.witness(distance, block)) == uint32(Sum(contents))
}

// Witness is the column whose header knows a column from a distance.
func (l *Layout) Witness(column, distance int) int {
	return (column + l.Width()*Witnesses - distance) % l.Width()
}

// Witnessed is the column that a column's header knows from a distance.
func (l *Layout) Witnessed(column, distance int) int { return (column + distance) % l.Width() }

// sumBlocks enters the checksums of a column's data blocks, or of its parity
// blocks, in its header.
func (im *Image) sumBlocks(column int, data bool) {
	h := im.Header(column)
	for block := range im.BlockCount(column) {
		if im.isData[column][block] == data {
			binary.LittleEndian.PutUint64(h[sumsAt+8*block:], Sum(im.Block(column, block)))
		}
	}
}

// sumData starts all headers afresh with the checksums of the data blocks, and
// returns the checksum of those.
func (im *Image) sumData() uint64 {
	hash := xxh3.New()
	for column := range im.Width() {
		clear(im.Header(column))
		im.sumBlocks(column, true)
		_, _ = hash.Write(im.Header(column)[sumsAt:witnessAt]) // never fails
	}
	return hash.Sum64()
}

// finishHeader completes a header. Those of the columns that it witnesses must
// have their checksums.
func (im *Image) finishHeader(array uuid.UUID, id metadata.StripeID, column int) {
	h, g := im.Header(column), im.Geometry
	b := append(append(h[:0], headerMagic...), array[:]...)
	b = binary.LittleEndian.AppendUint64(b, uint64(id))
	b = append(b, byte(column), 0, 0, 0, g.Code, g.Width, g.Parity, g.Codewords)
	b = binary.LittleEndian.AppendUint32(b, uint32(g.Words))
	binary.LittleEndian.PutUint32(h[len(b):], uint32(g.WordSize))
	for distance := 1; distance <= Witnesses; distance++ {
		other := im.Witnessed(column, distance)
		for block, isData := range im.isData[other] {
			if isData {
				binary.LittleEndian.PutUint32(h.witness(distance, block), uint32(im.Header(other).blockSum(block)))
			}
		}
	}
}
