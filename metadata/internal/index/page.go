package index

import (
	"encoding/binary"
	"sort"
)

// pageSize is about the most that a page holds, unless one record is larger.
const pageSize = 4 << 10

// A page is sorted records:
//
//	height  1 byte; 0 for a leaf
//	count   2 bytes
//	bounds  4 bytes each: where each key and each value begins, and where the last ends
//	the keys and values
//
// Above the leaves, each record is the first key of a page below and the link to it.
// A page is used only if its checksum is right, so it needs no other check.
type page []byte

const pageHeader = 3

var emptyPage = makePage(0, nil)

type record struct{ key, value []byte }

// size is what the record adds to a page.
func (r record) size() int { return 8 + len(r.key) + len(r.value) }

func makePage(height uint8, records []record) page {
	size := pageHeader + 4
	for _, r := range records {
		size += r.size()
	}
	p := make(page, pageHeader+8*len(records)+4, size)
	p[0] = height
	binary.LittleEndian.PutUint16(p[1:], uint16(len(records)))
	bounds := p[pageHeader:]
	for _, r := range records {
		binary.LittleEndian.PutUint32(bounds, uint32(len(p)))
		binary.LittleEndian.PutUint32(bounds[4:], uint32(len(p)+len(r.key)))
		p, bounds = append(append(p, r.key...), r.value...), bounds[8:]
	}
	binary.LittleEndian.PutUint32(bounds, uint32(len(p)))
	return p
}

func (p page) height() uint8 { return p[0] }
func (p page) count() int    { return int(binary.LittleEndian.Uint16(p[1:])) }

// end is where the last value ends.
func (p page) end() uint32 { return binary.LittleEndian.Uint32(p[pageHeader+8*p.count():]) }

func (p page) field(i int) []byte {
	bounds := p[pageHeader+4*i:]
	from, to := binary.LittleEndian.Uint32(bounds), binary.LittleEndian.Uint32(bounds[4:])
	return p[from:to:to]
}

func (p page) key(i int) []byte    { return p.field(2 * i) }
func (p page) value(i int) []byte  { return p.field(2*i + 1) }
func (p page) record(i int) record { return record{p.key(i), p.value(i)} }

// seek returns, in a leaf, the first record that is not before a key. Above the
// leaves, it returns the one that leads to where the key would be.
func (p page) seek(key string) int {
	if p.height() == 0 {
		return sort.Search(p.count(), func(i int) bool { return string(p.key(i)) >= key })
	}
	return sort.Search(p.count()-1, func(i int) bool { return string(p.key(i+1)) > key })
}

// A link names a page, and vouches for it. No number is used twice.
type link struct{ Number, Sum uint64 }

func linkIn(value []byte) link {
	return link{binary.LittleEndian.Uint64(value), binary.LittleEndian.Uint64(value[8:])}
}

func (l link) encode() []byte {
	return binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(make([]byte, 0, 16), l.Number), l.Sum)
}
