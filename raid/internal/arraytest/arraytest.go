// Package arraytest wires up the parts of an array on disks in memory, for the tests of
// those parts. It starts no chores, so nothing happens that a test does not ask for.
package arraytest

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/commit"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/jobs"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/members"
	"sxfs/raid/internal/mover"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/reader"
	"sxfs/raid/internal/repair"
	"sxfs/raid/internal/space"
	"sxfs/raid/internal/stripe"
	"sxfs/raid/internal/walk"
	"sxfs/raid/internal/writer"
	"sxfs/raid/raidtest"
)

// Width and Parity are those of every array's stripes.
const Width, Parity = 4, 2

// Options describe an array. The zero value has Width disks and small stripes.
type Options struct {
	Disks      int
	Seed       uint64 // arrays with the same one have the same id
	FullSize   bool   // stripes fill their slots
	Goroutines bool   // the host has no script
}

// An Array is all the parts, and the machine that they run on.
type Array struct {
	*raidtest.Machine
	jobs.Parts
	Reader   *reader.Reader
	Repairer *repair.Repairer
	Space    *space.Gauge
	Capacity int // of a stripe
	t        *testing.T
}

// New formats disks, and opens the array on them.
func New(t *testing.T, o Options) *Array {
	t.Helper()
	m := raidtest.NewMachine(o.Seed, !o.FullSize)
	m.DiskSize = 64 << 20
	for i := range cmp.Or(o.Disks, Width) {
		m.NewDisk(fmt.Sprint("/d", i))
	}
	g, err := stripe.Choose("", Width, Parity)
	Must(t, err)
	if !o.FullSize {
		g = stripe.Shrink(g)
	}
	_, disks, err := members.Claim(m.Host, m.Paths(), 0, disk.ClaimOptions{}, nil)
	Must(t, err)
	l, err := commit.Format(m.Host, disks, g, 0, nil, metadata.Inode{Links: 2, Parent: metadata.Root})
	Must(t, err)
	Must(t, l.Pool.Close())
	if o.Goroutines {
		m.Host.Script = nil
	}
	return Open(t, m)
}

// Open opens the array on a machine's disks, ready for changes.
func Open(t *testing.T, m *raidtest.Machine) *Array {
	t.Helper()
	a := Load(t, m, commit.Options{})
	Must(t, a.Committer.StartEpoch())
	return a
}

// Load is Open without the start of an epoch.
func Load(t *testing.T, m *raidtest.Machine, o commit.Options) *Array {
	t.Helper()
	l, err := ledger.Assemble(m.Host, m.Paths(), o.ReadOnly, time.Minute)
	Must(t, err)
	if s := m.Host.Script; s != nil {
		s.Watchdog = func() { l.Pool.Watch(time.Minute) }
	}
	signals := chores.NewSignals()
	committer, err := commit.Open(l, signals, o)
	Must(t, err)
	c := committer.Catalog()
	a := &Array{Machine: m, Reader: reader.New(l.Published().Array, l.Pool, c), Capacity: c.Layout().Capacity, t: t}
	a.Parts = jobs.Parts{Pool: l.Pool, Ledger: l, Catalog: c, Committer: committer, Writer: writer.New(c, committer), Signals: signals}
	a.Repairer = repair.New(l.Pool, c, committer, a.Reader, signals)
	a.Walker = walk.New(l, c, a.Repairer, signals, committer.RecordBadStrips)
	a.Space = space.New(l.Pool, c, a.Writer.Placed, committer.Recount)
	a.Mover = mover.New(l, c, committer, a.Repairer, a.Walker, a.Space)
	a.Members = members.New(l, c, committer, a.Space, signals,
		members.Options{SpareDelay: time.Minute, DiskTimeout: time.Minute, Returned: a.Repairer.ForgetLosses})
	t.Cleanup(func() {
		a.Reader.Close()
		Must(t, cmp.Or(committer.Abort(), l.Pool.Close()))
	})
	return a
}

// Must ends the test on an error.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Want ends the test unless something has the value that it should.
func Want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// WantError ends the test unless an error is of a class.
func WantError(t *testing.T, err, class error) {
	t.Helper()
	if !errors.Is(err, class) {
		t.Fatalf("got the error %v, want %v", err, class)
	}
}

// A File is some random bytes, mapped to an inode.
type File struct {
	Ino  metadata.Ino
	Data []byte
}

// TryWrite writes a new file, and does not commit it.
func (a *Array) TryWrite(size int) (File, error) {
	f := File{Data: make([]byte, size)}
	err := a.Committer.Update(func(tx *metadata.Tx) error { f.Ino = tx.NewIno(); return nil })
	_, _ = rand.NewChaCha8([32]byte{byte(f.Ino), byte(f.Ino >> 8)}).Read(f.Data) // never fails
	for at := 0; at < size && err == nil; {
		err = a.Writer.Write(f.Data[at:min(size, at+writer.MaxWrite)], false, func(tx *metadata.Tx, spans []metadata.Span) error {
			for _, span := range spans {
				tx.Map(metadata.Extent{Ino: f.Ino, Start: int64(at), Span: span})
				at += span.Length
			}
			return nil
		})
	}
	return f, err
}

// Write writes a new file of some stripes' worth of bytes, and commits it.
func (a *Array) Write(stripes float64) File {
	a.t.Helper()
	f, err := a.TryWrite(int(stripes * float64(a.Capacity)))
	Must(a.t, cmp.Or(err, a.Committer.Commit()))
	return f
}

// Delete unmaps a file, and does not commit that.
func (a *Array) Delete(f File) {
	a.t.Helper()
	Must(a.t, a.Committer.Update(func(tx *metadata.Tx) error { tx.Unmap(f.Ino, 0, math.MaxInt64, math.MaxInt); return nil }))
}

// ErrDamaged is what Read returns where the reader finds anything wrong.
var ErrDamaged = errors.New("the reader found damage")

// Read reads part of a file with the reader alone, and fails if the bytes are wrong.
func (a *Array) Read(f File, at, length int) error {
	return f.Check(at, length, func(find func(*metadata.Tx) ([]reader.Piece, error)) error {
		return a.Reader.Read(find, func(*reader.Stripe, reader.Piece) error { return ErrDamaged })
	})
}

// Check reads part of the file with a function like a repairer's Read, and fails if the bytes are wrong.
func (f File) Check(at, length int, read func(find func(*metadata.Tx) ([]reader.Piece, error)) error) error {
	got, from, to := make([]byte, length), int64(at), int64(at+length)
	err := read(func(tx *metadata.Tx) (pieces []reader.Piece, _ error) {
		for e := range tx.Extents(f.Ino, from, to) {
			e = e.Clip(from, to)
			pieces = append(pieces, reader.Piece{Span: e.Span, Into: got[e.Start-from:][:e.Span.Length]})
		}
		return pieces, nil
	})
	if err == nil && !bytes.Equal(got, f.Data[from:to]) {
		return fmt.Errorf("file %d has wrong bytes between %d and %d", f.Ino, from, to)
	}
	return err
}

// WantFiles ends the test unless some files can be read whole, with no repair.
func (a *Array) WantFiles(files ...File) {
	a.t.Helper()
	for _, f := range files {
		Must(a.t, a.Read(f, 0, len(f.Data)))
	}
}

// Stripes lists the stripes' records.
func (a *Array) Stripes() (stripes []metadata.Stripe) {
	a.t.Helper()
	Must(a.t, a.Catalog.View(func(tx *metadata.Tx) error { stripes = slices.Collect(tx.Stripes(0)); return nil }))
	return stripes
}

// Taken tells whether a slot is in use.
func (a *Array) Taken(place metadata.Place) bool {
	return a.Pool.Taken(a.Pool.At(place)).Test(uint(place.Slot))
}

// LeaveRoomFor takes slots until only some stripes fit.
func (a *Array) LeaveRoomFor(stripes int64) {
	for range a.Pool.FreeStripes(Width) - stripes {
		a.Pool.Take(Width, pool.ForData, nil)
	}
}

// Disk is the one that a place is on.
func (a *Array) Disk(place metadata.Place) *raidtest.Disk { return a.Disks[a.Pool.At(place).Path()] }

// Spoil flips a byte in every block of a strip but its header.
func (a *Array) Spoil(place metadata.Place) {
	for block := range int64(stripe.Blocks) {
		a.Disk(place).Flip(pool.Offset(place) + (1+block)*stripe.BlockSize)
	}
}

// Fail has one kind of call to a disk fail.
func Fail(d *raidtest.Disk, failing disktest.Op, err error) {
	d.SetHook(func(op disktest.Op, _, _ int64) error {
		if op == failing {
			return err
		}
		return nil
	})
}

// Traffic is what the disks were asked to do.
type Traffic struct {
	Reads, BytesRead int
	Changes          int // writes, syncs, allocations and discards
}

// Traffic measures what the disks are asked while do runs. It needs a script, and
// replaces their hooks.
func (a *Array) Traffic(do func()) (traffic Traffic) {
	for _, d := range a.Disks {
		d.SetHook(func(op disktest.Op, _, length int64) error {
			if op == disktest.OpRead {
				traffic.Reads, traffic.BytesRead = traffic.Reads+1, traffic.BytesRead+int(length)
			} else if op != disktest.OpProbe {
				traffic.Changes++
			}
			return nil
		})
		defer d.SetHook(nil)
	}
	do()
	return traffic
}
