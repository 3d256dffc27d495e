package metadata

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"
	"time"
)

// A key is a tree, a kind, some big-endian numbers and perhaps a name. Tree 0
// describes the array, tree 1 the files, tree 3 the snapshots and tree 4 compression. Tree 2
// has the finders of past records: see history.go.
const (
	fileTree, finderTree = "\x01", "\x02"

	stripeKind  = "\x00s" // stripe → Stripe
	usageKind   = "\x00u" // stripe → referenced bytes, live bytes
	liveKind    = "\x00t" // → the live bytes of all stripes
	recountKind = "\x00q" // stripe →
	scrubKind   = "\x00c" // → Scrub
	backrefKind = "\x00r" // stripe, inode, end → offset in the stripe, length
	damageKind  = "\x00d" // stripe → lost spans

	counterKind = "\x01c" // → last inode number, inodes in use
	inodeKind   = "\x01i" // inode → Inode
	nameKind    = "\x01n" // directory, name → inode, type, cookie
	listingKind = "\x01l" // directory, cookie → inode, type, name
	parentKind  = "\x01p" // inode, directory, cookie →
	extentKind  = "\x01e" // inode, end → stripe, offset in the stripe, length
	xattrKind   = "\x01x" // inode, name → value
	orphanKind  = "\x01o" // inode →
	flaggedKind = "\x01f" // inode →

	timelineKind     = "\x03c" // → timelineRecord
	snapshotKind     = "\x03s" // snapshot → SnapshotInfo
	snapshotNameKind = "\x03n" // name → snapshot
	deletedKind      = "\x03d" // snapshot →
	scheduleKind     = "\x03k" // → Schedule

	packingKind  = "\x04c" // → packing
	unitKind     = "\x04u" // unit → Unit
	wastefulKind = "\x04w" // unit →
	draftKind    = "\x04d" // draft, end → bytes
	savedKind    = "\x04s" // inode → Inode.Saved
)

const (
	recordVersion = 1 // the first byte of a value
	datedVersion  = 2 // stands in its place if a birth follows
	maxKeySize    = 512
	maxValueSize  = 100 << 10
)

func makeKey(kind string, numbers ...uint64) string {
	key := append(make([]byte, 0, 32), kind...)
	for _, n := range numbers {
		key = binary.BigEndian.AppendUint64(key, n)
	}
	return string(key)
}

// keyNumber returns the ith number of a key.
func (tx *Tx) keyNumber(key string, i int) uint64 {
	at := len(stripeKind) + 8*i
	if len(key) < at+8 {
		tx.inconsistent("key %q is too short", key)
		return 0
	}
	return binary.BigEndian.Uint64([]byte(key[at : at+8]))
}

func newValue(numbers ...uint64) []byte {
	return appendNumbers(append(make([]byte, 0, 1+4*len(numbers)), recordVersion), numbers...)
}

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

func appendTime(b []byte, t time.Time) []byte {
	return appendNumbers(b, uint64(t.Unix()), uint64(t.Nanosecond()))
}

// A decoder reads fields in turn. After the first bad one it gives zeros.
type decoder struct {
	rest []byte
	err  error
}

func newDecoder(value []byte) *decoder {
	d := &decoder{rest: value}
	switch d.number() {
	case recordVersion:
	case datedVersion:
		d.snapshotID()
	default:
		d.malformed()
	}
	return d
}

// decode runs a record's decoding function, and fails the transaction if the
// value is malformed. A nil value is a record that does not exist.
func decode[T any](tx *Tx, value []byte, fields func(*decoder) T) (record T, ok bool) {
	if value == nil {
		return record, false
	}
	d := newDecoder(value)
	decoded := fields(d)
	if d.err != nil {
		tx.fail(d.err)
		return record, false
	}
	return decoded, true
}

func (d *decoder) malformed() {
	d.rest, d.err = nil, fmt.Errorf("%w: malformed record", ErrInconsistent)
}

func (d *decoder) number() uint64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 {
		d.malformed()
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

func (d *decoder) upTo(limit uint64) uint64 {
	n := d.number()
	if n > limit {
		d.malformed()
		return 0
	}
	return n
}

func (d *decoder) int64() int64   { return int64(d.upTo(math.MaxInt64)) }
func (d *decoder) int() int       { return int(d.upTo(math.MaxInt32)) }
func (d *decoder) uint32() uint32 { return uint32(d.upTo(math.MaxUint32)) }
func (d *decoder) uint8() uint8   { return uint8(d.upTo(math.MaxUint8)) }

func (d *decoder) time() time.Time {
	return time.Unix(int64(d.number()), int64(d.upTo(999_999_999)))
}

func (d *decoder) sum() uint64 {
	if b := d.bytes(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

func (d *decoder) bytes(n uint64) []byte {
	if n > uint64(len(d.rest)) {
		d.malformed()
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) remainder() []byte { return d.bytes(uint64(len(d.rest))) }

// keyNumbers yields the first number of each key of a kind, from one on.
func keyNumbers[T ~uint64](tx *Tx, kind string, from uint64) iter.Seq[T] {
	return func(yield func(T) bool) {
		for key := range tx.scan(kind, makeKey(kind, from)) {
			if !yield(T(tx.keyNumber(key, 0))) {
				return
			}
		}
	}
}
