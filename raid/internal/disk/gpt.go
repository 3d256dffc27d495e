package disk

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"

	"github.com/google/uuid"
)

// The partition lies at the same bytes whatever the size of a sector, so that it
// is found without its table, and in an enclosure that reports another size. It
// starts as early as it can, since a device should lose no slot to the table.
const (
	partitionStart = 6 * BlockSize // an MBR, a header and the entries, in the largest sectors
	backupSize     = 5 * BlockSize // the entries and a header
	leastSector    = 512
)

func partitionEnd(length int64) int64 { return (length - backupSize) / BlockSize * BlockSize }

var partitionType = guidOf(uuid.MustParse("cace5953-c1e6-4142-9a1b-c52d7c08de70"))

// A guid is a UUID with its first three fields little-endian.
type guid [16]byte

func guidOf(id uuid.UUID) guid {
	slices.Reverse(id[0:4])
	slices.Reverse(id[4:6])
	slices.Reverse(id[6:8])
	return guid(id)
}

// These are as chapter 5 of the UEFI specification has them.
const (
	gptMagic      = "EFI PART"
	gptRevision   = 1 << 16
	gptHeaderSize = 92
	gptSumAt      = 16
	gptEntries    = 128
	gptEntrySize  = 128

	mbrMagic      = "\x55\xaa"
	mbrMagicAt    = 510
	mbrEntriesAt  = 446
	mbrEntrySize  = 16
	mbrTypeAt     = 4
	mbrProtective = 0xee
)

type gptHeader struct {
	Magic                          [8]byte
	Revision, Size, Sum, _         uint32
	At, OtherAt                    int64 // in sectors, like all places
	FirstUsable, LastUsable        int64
	Disk                           guid
	EntriesAt                      int64
	Entries, EntrySize, EntriesSum uint32
}

type gptEntry struct {
	Type, ID    guid
	First, Last int64
	Attributes  uint64
	Name        [36]uint16
}

type mbrEntry struct {
	Boot, FirstHead, FirstSector, FirstCylinder byte
	Type                                        byte
	LastHeadSectorCylinder                      [3]byte
	First, Sectors                              uint32
}

// A table is a GPT, as far as sxfs cares.
type table struct {
	sector int64
	length int64 // of the device that it was written for
	disk   guid
	entry  gptEntry // of sxfs's partition, or zero if there is none
	others bool     // there are other partitions
}

func newTable() table {
	entry := gptEntry{Type: partitionType, ID: guidOf(uuid.New()), Name: [36]uint16{'s', 'x', 'f', 's'}}
	return table{disk: guidOf(uuid.New()), entry: entry}
}

// fitted returns the table with its partition filling a device.
func (t table) fitted(sector, length int64) table {
	t.sector, t.length = sector, length/sector*sector
	t.entry.First, t.entry.Last = partitionStart/sector, partitionEnd(length)/sector-1
	return t
}

// end is the offset just past sxfs's partition.
func (t table) end() int64 { return (t.entry.Last + 1) * t.sector }

// isAsWritten tells whether nobody has added a partition or resized sxfs's.
func (t table) isAsWritten() bool { return !t.others && t == t.fitted(t.sector, t.length) }

// encode returns all the bytes around the partition, in the order in which they must
// become durable: no header before its entries, and the backup before the primary.
func (t table) encode() []edge {
	entries := make([]byte, gptEntries*gptEntrySize)
	put(entries, t.entry)
	last, span := t.length/t.sector-1, int64(len(entries))/t.sector
	header := func(p []byte, at, otherAt, entriesAt int64) {
		h := gptHeader{
			Magic: [8]byte([]byte(gptMagic)), Revision: gptRevision, Size: gptHeaderSize,
			At: at, OtherAt: otherAt, FirstUsable: 2 + span, LastUsable: last - span - 1, Disk: t.disk,
			EntriesAt: entriesAt, Entries: gptEntries, EntrySize: gptEntrySize, EntriesSum: crc32.ChecksumIEEE(entries),
		}
		put(p, h)
		put(p[gptSumAt:], crc32.ChecksumIEEE(p[:gptHeaderSize]))
	}

	end := partitionEnd(t.length)
	backupEntries, backupHeader, primary := Buffer(int(last*t.sector-end)), Buffer(int(t.sector)), Buffer(partitionStart)
	copy(backupEntries[len(backupEntries)-len(entries):], entries)
	header(backupHeader, last, 1, last-span)
	put(primary[mbrEntriesAt:], mbrEntry{
		FirstSector: 2, Type: mbrProtective, LastHeadSectorCylinder: [3]byte{0xff, 0xff, 0xff},
		First: 1, Sectors: uint32(min(last, math.MaxUint32)),
	})
	copy(primary[mbrMagicAt:], mbrMagic)
	header(primary[t.sector:], 1, last, 2)
	copy(primary[2*t.sector:], entries)
	return []edge{{end, backupEntries}, {last * t.sector, backupHeader}, {0, primary}}
}

// put and get are for fields of a fixed size, and bytes that are enough for them.
func put(p []byte, fields any) {
	if _, err := binary.Encode(p, binary.LittleEndian, fields); err != nil {
		panic(err)
	}
}

func get[T any](p []byte) (fields T) {
	if _, err := binary.Decode(p, binary.LittleEndian, &fields); err != nil {
		panic(err)
	}
	return fields
}

// findTable looks for a sound table in an edge, with sectors of any size. headerAt
// gives the number of the header's sector.
func findTable(e edge, headerAt func(sector int64) int64) (t table, found bool) {
	for sector := int64(leastSector); sector <= BlockSize && !found; sector *= 2 {
		t, found = decodeTable(e, sector, headerAt(sector))
	}
	return t, found
}

func decodeTable(e edge, sector, at int64) (table, bool) {
	raw := slices.Clone(e.part(at*sector, sector))
	if !bytes.HasPrefix(raw, []byte(gptMagic)) {
		return table{}, false
	}
	h := get[gptHeader](raw)
	put(raw[gptSumAt:], uint32(0))
	if h.At != at || h.Size < gptHeaderSize || int64(h.Size) > sector || h.Sum != crc32.ChecksumIEEE(raw[:h.Size]) {
		return table{}, false
	}
	t := table{sector: sector, length: (max(h.At, h.OtherAt) + 1) * sector, disk: h.Disk}
	entries := e.part(h.EntriesAt*sector, int64(h.Entries)*gptEntrySize)
	if entries == nil || h.EntrySize != gptEntrySize { // they would not leave room for sxfs's partition
		return t, true
	}
	for raw := range slices.Chunk(entries, gptEntrySize) {
		entry := get[gptEntry](raw)
		if entry.Type == partitionType && entry.First == partitionStart/sector && entry.Last > entry.First {
			t.entry = entry
		} else if entry.Type != (guid{}) {
			t.others = true
		}
	}
	return t, h.EntriesSum == crc32.ChecksumIEEE(entries)
}

// readMBR tells whether a disk starts with an MBR, and whether that stands for a GPT.
func readMBR(head edge) (found, protective bool) {
	for at := int64(mbrEntriesAt); at < mbrMagicAt; at += mbrEntrySize {
		protective = protective || head.has(string([]byte{mbrProtective}), at+mbrTypeAt)
	}
	found = head.has(mbrMagic, mbrMagicAt)
	return found, found && protective
}
