package raid

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/pool"
	"sxfs/raid/raidtest"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A rig is an array on disks in memory, named /d00, /d01 and so on, that holds
// files of random bytes.
type rig struct {
	*Array
	*raidtest.Machine
	t     *testing.T
	files map[metadata.Ino][]byte
	key   *Key // nil unless it is encrypted
}

func diskName(i int) string { return fmt.Sprintf("/d%02d", i) }

func newRig(t *testing.T, disks int, small bool, o CreateOptions) *rig {
	m := raidtest.NewMachine(1, small)
	var paths []string
	for i := range disks {
		paths = append(paths, diskName(i))
	}
	o.Host = m.Host
	_, err := Create(paths, o)
	must(t, err)
	return (&rig{t: t, files: map[metadata.Ino][]byte{}, key: o.Key}).on(m)
}

// tryOn opens the array of another machine, which should hold the same files.
func (r *rig) tryOn(m *raidtest.Machine) (*rig, error) {
	a, err := Open(m.Paths(), Options{Host: m.Host, Key: r.key})
	if err != nil {
		return nil, err
	}
	next := &rig{a, m, r.t, r.files, r.key}
	r.t.Cleanup(func() { _ = next.close() }) // a test that cares closes it itself
	return next, nil
}

func (r *rig) on(m *raidtest.Machine) *rig {
	r.t.Helper()
	next, err := r.tryOn(m)
	must(r.t, err)
	return next
}

func (r *rig) close() error {
	a := r.Array
	if r.Array = nil; a == nil {
		return nil
	}
	return a.Close()
}

// reopen stops the array and opens it again without some disks.
func (r *rig) reopen(without ...string) *rig {
	r.t.Helper()
	must(r.t, r.close())
	return r.on(leaveOut(r.Machine, without...))
}

func leaveOut(m *raidtest.Machine, paths ...string) *raidtest.Machine {
	m = m.Copy()
	for _, path := range paths {
		delete(m.Disks, path)
	}
	return m
}

// unplug has every call to some disks fail.
func (r *rig) unplug(paths ...string) {
	for _, path := range paths {
		r.Disks[path].SetHook(func(disktest.Op, int64, int64) error { return fmt.Errorf("%s is unplugged", path) })
	}
}

func (r *rig) tryWrite(size int) (metadata.Ino, error) {
	var ino metadata.Ino
	if err := r.Grow(func(tx *metadata.Tx) error {
		ino = tx.NewIno()
		tx.PutInode(&metadata.Inode{Ino: ino, Links: 1})
		tx.AddEntry(metadata.Root, metadata.Entry{Name: fmt.Sprint(ino), Ino: ino, Cookie: uint64(ino)})
		return nil
	}); err != nil {
		return 0, err
	}
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(ino), byte(ino >> 8)}).Read(data)
	for at := 0; at < size; at += MaxWrite {
		err := r.Write(data[at:min(size, at+MaxWrite)], false, func(tx *metadata.Tx, spans []metadata.Span) error {
			mapSpans(tx, ino, int64(at), spans)
			return nil
		})
		if err != nil {
			return ino, err
		}
	}
	r.files[ino] = data
	return ino, nil
}

// write adds a file of some stripes' worth of bytes, and commits it.
func (r *rig) write(stripes float64) metadata.Ino {
	r.t.Helper()
	ino, err := r.tryWrite(int(stripes * float64(r.catalog.Layout().Capacity)))
	must(r.t, err)
	must(r.t, r.Commit())
	return ino
}

// overwrite writes random bytes over part of a file, waiting for the cleaner if need be.
func (r *rig) overwrite(rng *rand.Rand, ino metadata.Ino, at, length int64) {
	r.t.Helper()
	data := r.files[ino][at:][:length]
	for i := range data {
		data[i] = byte(rng.Uint32())
	}
	r.store(ino, at, length)
}

// store writes part of a file as the rig has it.
func (r *rig) store(ino metadata.Ino, at, length int64) {
	r.t.Helper()
	data := r.files[ino][at:][:length]
	for more := true; ; {
		err := r.Write(data, at%4096 == 0 && length%4096 == 0, func(tx *metadata.Tx, spans []metadata.Span) error {
			tx.Unmap(ino, at, at+length, math.MaxInt)
			mapSpans(tx, ino, at, spans)
			return nil
		})
		if !pool.Full(err) || !more {
			must(r.t, err)
			return
		}
		more, err = r.Reclaim()
		must(r.t, err)
	}
}

func mapSpans(tx *metadata.Tx, ino metadata.Ino, start int64, spans []metadata.Span) {
	for _, span := range spans {
		tx.Map(metadata.Extent{Ino: ino, Start: start, Span: span})
		start += int64(span.Length)
	}
}

// idle lets the array's own work run to its end.
func (r *rig) idle() {
	for range 10 {
		r.Tick(time.Second)
	}
}

func (r *rig) remove(ino metadata.Ino) {
	r.t.Helper()
	delete(r.files, ino)
	must(r.t, r.Update(func(tx *metadata.Tx) error { tx.Unmap(ino, 0, math.MaxInt64, math.MaxInt); return nil }))
}

func (r *rig) readRange(ino metadata.Ino, from, to int64) ([]byte, error) {
	p := make([]byte, to-from)
	r.ReadAhead(ino, from, len(p))
	err := r.Read(func(tx *metadata.Tx) (pieces []Piece, _ error) {
		for e := range tx.Extents(ino, from, to) {
			e = e.Clip(from, to)
			pieces = append(pieces, Piece{e.Span, p[e.Start-from : e.End()-from]})
		}
		return pieces, nil
	})
	return p, err
}

func (r *rig) wantFiles() {
	r.t.Helper()
	for ino, want := range r.files {
		got, err := r.readRange(ino, 0, int64(len(want)))
		if must(r.t, err); !bytes.Equal(got, want) {
			r.t.Fatalf("file %d has wrong bytes", ino)
		}
	}
}

func (r *rig) want(state State, canLose int) Status {
	r.t.Helper()
	s, err := r.Status()
	if must(r.t, err); s.State != state || s.CanLose != canLose {
		r.t.Fatalf("the array is %s and can lose %d, not %s and %d: %q", s.State, s.CanLose, state, canLose, s.Problems)
	}
	return s
}

func (r *rig) scrub() ScrubReport {
	r.t.Helper()
	report, err := r.Scrub(context.Background(), nil)
	must(r.t, err)
	return report
}

func (r *rig) rebuild(onto ...string) RebuildReport {
	r.t.Helper()
	report, err := r.Rebuild(context.Background(), onto, nil)
	must(r.t, err)
	return report
}

func (r *rig) stripes() (stripes []metadata.Stripe) {
	must(r.t, r.View(func(tx *metadata.Tx) error {
		for s := range tx.Stripes(0) {
			stripes = append(stripes, s)
		}
		return nil
	}))
	return stripes
}

func (r *rig) pathOf(place metadata.Place) string { return r.pool.At(place).Path() }

// flip spoils one block of a slot.
func (r *rig) flip(place metadata.Place, block int) {
	r.Disks[r.pathOf(place)].Flip(pool.Offset(place) + int64(block)*raidtest.BlockSize + 77)
}

// count adds up the lengths of one kind of call, on all disks, while do runs.
func (r *rig) count(op disktest.Op, do func()) (bytes, calls int64) {
	for _, d := range r.Disks {
		d.SetHook(func(seen disktest.Op, _, length int64) error {
			if seen == op {
				bytes, calls = bytes+length, calls+1
			}
			return nil
		})
		defer d.SetHook(nil)
	}
	do()
	return bytes, calls
}
