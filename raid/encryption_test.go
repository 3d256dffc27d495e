package raid

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/zeebo/xxh3"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
	"sxfs/raid/raidtest"
)

func testKey(n int) *Key { return &Key{byte(n)} }

func newEncryptedRig(t *testing.T, disks int, small bool) *rig {
	return newRig(t, disks, small, CreateOptions{Key: testKey(0)})
}

// openWith tells what comes of opening a copy of some disks, and fails the test if a refusal writes.
func (r *rig) openWith(m *raidtest.Machine, key *Key) error {
	r.t.Helper()
	m, changes := m.Copy(), 0
	for _, d := range m.Disks {
		d.SetHook(func(op disktest.Op, _, _ int64) error {
			if op != disktest.OpRead && op != disktest.OpProbe {
				changes++
			}
			return nil
		})
	}
	opened, err := (&rig{t: r.t, files: r.files, key: key}).tryOn(m)
	if err == nil {
		opened.wantFiles()
		must(r.t, opened.close())
	} else if changes > 0 {
		r.t.Errorf("%d changes came before: %v", changes, err)
	}
	return err
}

func wantError(t *testing.T, err, class error) {
	t.Helper()
	if !errors.Is(err, class) {
		t.Fatalf("got the error %v, want %v", err, class)
	}
}

func TestOnlyTheRightKeyOpensAnArray(t *testing.T) {
	r := newEncryptedRig(t, 4, true)
	r.write(2.5)
	must(t, r.openWith(r.Machine, testKey(0)))
	wantError(t, r.openWith(r.Machine, testKey(1)), ErrWrongKey)
	locked, ok := errors.AsType[*LockedError](r.openWith(leaveOut(r.Machine, "/d01"), nil))
	if !ok {
		t.Fatal("it opens with no key")
	}
	if s := locked.Status; !s.Locked || s.State != Degraded || s.CanLose != 1 || s.Code != "scode" || len(s.Disks) != 4 || len(s.Keys) != 1 {
		t.Errorf("the status is %+v", s)
	}
	plain := newRig(t, 4, true, CreateOptions{})
	wantError(t, plain.openWith(plain.Machine, testKey(0)), ErrNotEncrypted)
	if _, err := plain.AddKey(testKey(0)); err == nil {
		t.Error("a plain array takes a key")
	}
}

func TestThereAreOneToEightKeys(t *testing.T) {
	r := newEncryptedRig(t, 4, true)
	r.write(1.5)
	if err := r.RemoveKey(0); err == nil || !strings.Contains(err.Error(), "last key") {
		t.Fatalf("removing the last key gives %v", err)
	}
	for n := 1; n <= 8; n++ {
		if slot, err := r.AddKey(testKey(n)); n < 8 && (err != nil || slot != n) || n == 8 && err == nil {
			t.Fatalf("key %d gets slot %d and %v", n, slot, err)
		}
	}
	must(t, errors.Join(r.RemoveKey(0), r.RemoveKey(3)))
	if r.RemoveKey(3) == nil {
		t.Error("an empty slot is removed")
	}
	for _, want := range []int{0, 3} {
		if slot, err := r.AddKey(testKey(8)); slot != want || err != nil {
			t.Fatalf("got slot %d and %v, want %d", slot, err, want)
		}
	}
	if slots, err := r.SlotsOf(testKey(8)); !slices.Equal(slots, []int{0, 3}) {
		t.Errorf("the key is in %v (%v)", slots, err)
	}
	for n := range 9 {
		if err := r.openWith(r.Machine, testKey(n)); (err == nil) != (n != 0 && n != 3) {
			t.Errorf("key %d gives %v", n, err)
		}
	}
}

// cutsDuring returns the disks as a power cut could leave them, at each call that a change makes.
func (r *rig) cutsDuring(change func() error) (cuts []*raidtest.Machine) {
	for _, d := range r.Disks {
		d.SetHook(func(disktest.Op, int64, int64) error { cuts = append(cuts, r.PowerCut()); return nil })
		defer d.SetHook(nil)
	}
	must(r.t, change())
	return cuts
}

func TestAPowerCutDuringAChangeOfKeysLocksNobodyOut(t *testing.T) {
	r := newEncryptedRig(t, 4, true)
	r.write(1.5)
	for stays, change := range []func() error{
		func() error { _, err := r.AddKey(testKey(1)); return err },
		func() error { return r.RemoveKey(0) },
	} {
		cuts := r.cutsDuring(change)
		if len(cuts) < 16 {
			t.Fatalf("there were %d cuts", len(cuts))
		}
		for i, m := range cuts {
			must(t, r.openWith(m, testKey(stays)))
			must(t, r.openWith(leaveOut(m, diskName(i%4), diskName((i+1)%4)), testKey(stays)))
		}
		must(t, r.openWith(leaveOut(r.PowerCut(), "/d00", "/d03"), testKey(1)))
	}
	wantError(t, r.openWith(r.PowerCut(), testKey(0)), ErrWrongKey)
}

// labelsOf yields the first block of each copy of a disk's label, and writes it back.
func labelsOf(t *testing.T, d *raidtest.Disk, visit func(copy int, block []byte)) {
	for i, slot := range disk.LabelSlots()[:2] { // the disk is too small for the third
		block := disk.Buffer(disk.BlockSize)
		must(t, d.Read(block, int64(slot)*disk.SlotSize))
		visit(i, block)
		must(t, d.Write(block, int64(slot)*disk.SlotSize))
	}
}

func TestARemovedKeyIsErasedFromEachDiskOnceItIsThere(t *testing.T) {
	r := newEncryptedRig(t, 4, true)
	r.write(1.5)
	const slot = `"number":0,"added"`
	holders := func() (paths []string) {
		for _, path := range r.Paths() {
			labelsOf(t, r.Disks[path].Clone(), func(_ int, block []byte) {
				if bytes.Contains(block, []byte(slot)) {
					paths = append(paths, path)
				}
			})
		}
		return slices.Compact(paths)
	}
	r.unplug("/d00")
	_, err := r.AddKey(testKey(1))
	must(t, errors.Join(err, r.RemoveKey(0)))
	if paths := holders(); !slices.Equal(paths, []string{"/d00"}) {
		t.Fatalf("the key is on %v", paths)
	}
	if err := r.openWith(r.Machine, testKey(0)); !errors.Is(err, ErrWrongKey) || !strings.Contains(err.Error(), "removed") {
		t.Errorf("with the disk that was away, the old key gives %v", err)
	}
	must(t, r.openWith(r.Machine, testKey(1)))
	r.Disks["/d00"].SetHook(nil)
	r.idle()
	r.want(Healthy, 2)
	if paths := holders(); paths != nil {
		t.Errorf("the key is still on %v", paths)
	}
}

// An election passes over the mounts that have committed nothing.
func TestAChangeOfKeysOnHalfAMirrorIsNeverPassedOver(t *testing.T) {
	r := newRig(t, 2, true, CreateOptions{Parity: 1, Key: testKey(0)})
	r.write(1.5)
	changed, other := r.reopen("/d01"), r.on(leaveOut(r.Machine, "/d00"))
	_, err := changed.AddKey(testKey(1))
	must(t, errors.Join(err, changed.RemoveKey(0), changed.close()))
	both := func() *raidtest.Machine {
		must(t, other.close())
		m := changed.Copy()
		m.Disks["/d01"] = other.Copy().Disks["/d01"]
		return m
	}
	other = other.reopen()
	must(t, r.openWith(both(), testKey(1)))
	wantError(t, r.openWith(both(), testKey(0)), ErrWrongKey)

	other = other.reopen()
	other.write(0.5)
	for n := range 2 {
		if err := r.openWith(both(), testKey(n)); err == nil || !strings.Contains(err.Error(), "different histories") {
			t.Errorf("after a write to the other half, key %d gives %v", n, err)
		}
	}
}

// forgeLabel replaces text in some copies of a disk's label, under a right checksum.
func forgeLabel(t *testing.T, d *raidtest.Disk, copies int, old, new string) {
	const sumAt, versionAt, lengthAt, bodyAt = 8, 16, 20, 24
	labelsOf(t, d, func(i int, block []byte) {
		body := string(block[bodyAt:][:binary.LittleEndian.Uint32(block[lengthAt:])])
		if !strings.Contains(body, old) {
			t.Fatalf("%s is not in %s", old, body)
		}
		if i < copies {
			clear(block[bodyAt:])
			binary.LittleEndian.PutUint32(block[lengthAt:], uint32(copy(block[bodyAt:], strings.Replace(body, old, new, 1))))
			binary.LittleEndian.PutUint64(block[sumAt:], xxh3.Hash(block[versionAt:]))
		}
	})
}

func TestAForgedLabelIsNeverBelieved(t *testing.T) {
	r := newEncryptedRig(t, 4, true)
	r.write(1.5)
	must(t, r.close())
	for _, forgery := range [][2]string{
		{`"generation":`, `"name":"forged","generation":99`},
		{`"features":["encryption"],`, ``},
		{`"code":129`, `"code":1`},
		{`"kib":8`, `"kib":4000000000`},
		{`,"mac":`, `,"cam":`},
	} {
		m := r.Copy()
		forgeLabel(t, m.Disks["/d00"], 1, forgery[0], forgery[1])
		forgeLabel(t, m.Disks["/d01"], 2, forgery[0], forgery[1])
		s := r.on(m.Copy()).want(Degraded, 1)
		if s.Name != "" || s.Disks[0].ChecksumErrors != 1 || !strings.Contains(s.Disks[1].Error, "fails authentication") {
			t.Errorf("with %s the status is %+v", forgery[1], s)
		}
		m = r.Copy()
		for _, d := range m.Disks {
			forgeLabel(t, d, 2, forgery[0], forgery[1])
		}
		if err := r.openWith(m, testKey(0)); !errors.Is(err, ErrWrongKey) && !errors.Is(err, ErrNotEncrypted) {
			t.Errorf("with %s on all disks, Open gives %v", forgery[1], err)
		}
	}
}

func TestAMountedArrayMendsOrRefusesAForgedLabel(t *testing.T) {
	r := newEncryptedRig(t, 4, true)
	r.write(1.5)
	r.scrub()
	forgeLabel(t, r.Disks["/d00"], 1, `"generation":`, `"generation":99`)
	if report := r.scrub(); report.Repaired != 1 {
		t.Errorf("the scrub reports %+v", report)
	}
	r.unplug("/d01")
	r.write(1)
	away := r.Disks["/d01"]
	away.SetHook(nil)
	forgeLabel(t, away, 2, `"tail":{"block":`, `"tail":{"block":0,"x":`)
	r.idle()
	if s := r.want(Degraded, 1); !strings.Contains(s.Disks[1].Error, "fails authentication") {
		t.Errorf("the disk's status is %+v", s.Disks[1])
	}
}

// The record is made to fit too, as if every checksum had been given a collision.
func TestAStripeThatIsChangedWithItsChecksumsAndParityGivesAnError(t *testing.T) {
	r := newEncryptedRig(t, 4, true)
	ino := r.write(2)
	record := r.stripes()[0]
	layout, err := stripe.LayoutOf(record.Geometry)
	must(t, err)
	image := layout.NewImage()
	for column, strip := range record.Strips {
		must(t, r.pool.At(strip.Place).Read(image.Strip(column), pool.Offset(strip.Place)))
	}
	const changed = 5000
	for _, at := range layout.Ranges(changed, 1) {
		image.Bytes(at)[0] ^= 1
	}
	forged, err := image.Seal(r.ledger.Published().Array, record.ID)
	must(t, err)
	for column, strip := range record.Strips {
		forged.Strips[column].Place = strip.Place
		must(t, r.pool.At(strip.Place).Write(image.Strip(column), pool.Offset(strip.Place)))
	}
	must(t, r.Update(func(tx *metadata.Tx) error { tx.PutStripe(forged); return nil }))
	must(t, r.close())

	for _, gone := range [][]string{nil, {"/d00", "/d01"}, {"/d02", "/d03"}} {
		next := r.on(leaveOut(r.Machine, gone...))
		_, err = next.readRange(ino, 0, int64(len(r.files[ino])))
		wantError(t, err, ErrDataLost)
		_, err = next.readRange(ino, changed, changed+1)
		wantError(t, err, ErrDataLost)
		if got, err := next.readRange(ino, 2*4080, int64(len(r.files[ino]))); err != nil || !bytes.Equal(got, r.files[ino][2*4080:]) {
			t.Errorf("the rest of the file is wrong (%v)", err)
		}
	}
	next := r.on(r.Copy())
	if report := next.scrub(); report.Unrecoverable != 1 {
		t.Errorf("the scrub reports %+v", report)
	}
	if s := next.want(Failed, 0); len(s.DamagedRanges) != 1 || s.DamagedRanges[0].Offset != 4080 || s.DamagedRanges[0].Length != 4080 {
		t.Errorf("damaged are %+v", s.DamagedRanges)
	}
}

func TestAForgedMirrorOfTheJournalIsMended(t *testing.T) {
	r := newEncryptedRig(t, 4, true)
	r.write(0.5)
	must(t, r.Rename("published"))
	s := r.ledger.Published()
	last := s.Tail.Block - 1
	forge := func(m *raidtest.Machine, mirrors int) *raidtest.Machine {
		for _, place := range s.Journal.Segments[s.Journal.SegmentOf(last)][:mirrors] {
			d, at := m.Disks[r.pathOf(place)], pool.Offset(place)+int64(last%(stripe.Blocks+1))*disk.BlockSize
			block := disk.Buffer(disk.BlockSize)
			must(t, d.Read(block, at))
			block[100] ^= 1
			binary.LittleEndian.PutUint64(block[8:], xxh3.HashSeed(block[16:], s.JournalSalt(last)))
			must(t, d.Write(block, at))
		}
		return m
	}
	wantError(t, r.openWith(forge(r.Copy(), 3), testKey(0)), ErrDataLost)
	next := r.on(forge(r.Copy(), 2))
	next.wantFiles()
	next.scrub()
	next.want(Healthy, 2)
	for _, gone := range [][]string{{"/d00", "/d01"}, {"/d02", "/d03"}} {
		must(t, r.openWith(leaveOut(next.Machine, gone...), testKey(0)))
	}
}

// Were a record encrypted anew for its second try, a power cut could leave mirrors that do not fit together.
func TestACommitThatIsTriedAgainWritesTheSameBlocks(t *testing.T) {
	r := newEncryptedRig(t, 4, true)
	r.write(0.1)
	s, next := r.ledger.Published(), r.ledger.Tail().Block
	mirrors := s.Journal.Segments[s.Journal.SegmentOf(next)]
	blockOn := func(place metadata.Place) []byte {
		block := disk.Buffer(disk.BlockSize)
		must(t, r.pool.At(place).Read(block, pool.Offset(place)+int64(next%(stripe.Blocks+1))*disk.BlockSize))
		return block
	}
	_, err := r.tryWrite(100)
	must(t, err)
	full := r.Disks[r.pathOf(mirrors[0])]
	full.SetHook(func(op disktest.Op, offset, _ int64) error {
		if op == disktest.OpWrite && offset/disk.SlotSize == int64(mirrors[0].Slot) {
			return syscall.ENOSPC
		}
		return nil
	})
	wantError(t, r.Commit(), syscall.ENOSPC)
	first := blockOn(mirrors[1])
	full.SetHook(nil)
	must(t, r.Commit())
	if !bytes.HasPrefix(first, []byte("SXFSLOG1")) || !bytes.Equal(blockOn(mirrors[0]), first) || !bytes.Equal(blockOn(mirrors[1]), first) {
		t.Error("the second try wrote other bytes")
	}
}

func TestEncryptionAddsOneBlockToASmallReadAndNothingToAStream(t *testing.T) {
	r := newEncryptedRig(t, 6, false)
	ino := r.write(6)
	r = r.reopen()
	read := func(at, length int64) {
		if got, err := r.readRange(ino, at, at+length); err != nil || !bytes.Equal(got, r.files[ino][at:][:length]) {
			t.Fatalf("%d bytes at %d are wrong (%v)", length, at, err)
		}
	}
	read(20*disk.BlockSize, disk.BlockSize) // which gets the header
	if size, calls := r.count(disktest.OpRead, func() { read(8*disk.BlockSize, disk.BlockSize) }); size != 2*disk.BlockSize || calls != 1 {
		t.Errorf("a block takes %d reads of %d bytes", calls, size)
	}
	const step = 128 << 10
	length := int64(len(r.files[ino]))
	size, calls := r.count(disktest.OpRead, func() {
		for at := int64(0); at < length; at += step {
			read(at, min(step, length-at))
			r.Tick(time.Millisecond)
		}
	})
	if size > length+length/20 || calls > 6*6*5 {
		t.Errorf("a stream of %d bytes takes %d reads of %d", length, calls, size)
	}
}

func TestEveryStripeThatIsWrittenHasAKeyOfItsOwn(t *testing.T) {
	r := newEncryptedRig(t, 6, true)
	seen := make(map[string]metadata.StripeID)
	note := func() {
		for _, s := range r.stripes() {
			must(t, r.View(func(tx *metadata.Tx) error {
				key := string(tx.StripeKey(s.ID))
				if id, used := seen[key]; len(key) != 32 || used && id != s.ID || s.Geometry != stripe.Encrypted(s.Geometry) {
					t.Errorf("stripe %d has a key of %d bytes, which stripe %d has too", s.ID, len(key), id)
				}
				seen[key] = s.ID
				return nil
			}))
		}
	}
	r.write(5.5)
	note()
	_, err := r.Reshape(context.Background(), ReshapeOptions{Width: 5, Parity: 1}, nil)
	must(t, err)
	r.write(2)
	note()
	r.reopen("/d02").wantFiles()
	if len(seen) < 12 {
		t.Errorf("there were %d stripes", len(seen))
	}
}
