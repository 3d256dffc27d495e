package raid

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"sxfs/metadata"
	"sxfs/raid/internal/disk/disktest"
)

// wantCompact checks that the stripes hold little more than some live bytes.
func (r *rig) wantCompact(live int) {
	r.t.Helper()
	if held := len(r.stripes()) * r.catalog.Layout().Capacity; held > live+live/8+2*r.catalog.Layout().Capacity {
		r.t.Errorf("stripes of %d bytes hold %d", held, live)
	}
	if total, free, err := r.Space(); err != nil || total-free != int64(live) {
		r.t.Errorf("%d bytes are said to be used, not %d: %v", total-free, live, err)
	}
}

func TestOverwritesOfANearlyFullArrayWaitForTheCleaner(t *testing.T) {
	r, rng := newRig(t, 6, true, CreateOptions{}), rand.New(rand.NewPCG(1, 1))
	ino := r.write(200) // of 236
	size := len(r.files[ino])
	for range 2 * size / 4096 {
		r.overwrite(rng, ino, rng.Int64N(int64(size/4096))*4096, 4096)
	}
	r.idle()
	r.wantCompact(size)
	must(t, r.View(func(tx *metadata.Tx) error {
		for e := range tx.Extents(ino, 0, math.MaxInt64) {
			if e.Span.Offset%4096 != 0 {
				t.Fatalf("%v is no longer aligned", e)
			}
		}
		return nil
	}))
	r.on(leaveOut(r.PowerCut(), diskName(0), diskName(1))).wantFiles()
}

func TestDeletingEverySecondFileGivesTheRoomBack(t *testing.T) {
	r := newRig(t, 8, true, CreateOptions{})
	var inodes []metadata.Ino
	for i := range 2000 {
		ino, err := r.tryWrite(1 + i*7%5000)
		must(t, err)
		inodes = append(inodes, ino)
	}
	live := 0
	for pair := range slices.Chunk(inodes, 2) {
		r.remove(pair[0])
		live += len(r.files[pair[1]])
	}
	if s := r.want(Healthy, 2); s.ReclaimableBytes < int64(live)*9/10 {
		t.Errorf("%d bytes are said to be reclaimable, beside %d live ones", s.ReclaimableBytes, live)
	}
	r.idle()
	r.wantCompact(live)
	r.wantFiles()
	if _, calls := r.count(disktest.OpWrite, r.idle); calls > 0 {
		t.Errorf("the cleaner does not stop: %d writes", calls)
	}
}

func (r *rig) clone(ino, to metadata.Ino) {
	r.files[to] = slices.Clone(r.files[ino])
	must(r.t, r.Grow(func(tx *metadata.Tx) error {
		for _, e := range slices.Collect(tx.Extents(ino, 0, math.MaxInt64)) {
			e.Ino = to
			tx.Share(e)
		}
		return nil
	}))
}

func TestCleaningKeepsSharedBytesShared(t *testing.T) {
	r, rng := newRig(t, 6, true, CreateOptions{}), rand.New(rand.NewPCG(2, 2))
	ino := r.write(30)
	size := len(r.files[ino])
	const twin, triplet = 100, 101
	r.clone(ino, twin)
	// Both let go of the same halves, which no count of references can tell.
	for at := int64(0); at < int64(size); at += 8192 {
		r.overwrite(rng, ino, at, 4096)
		r.overwrite(rng, twin, at+100, 3996)
	}
	r.clone(ino, triplet)
	r.idle()
	r.wantCompact(size + size/2)
	r.wantFiles()
}

func TestTheCleanerLosesARaceWithAnOverwrite(t *testing.T) {
	r, rng := newRig(t, 6, true, CreateOptions{}), rand.New(rand.NewPCG(3, 3))
	ino := r.write(6)
	for at := int64(0); at < int64(len(r.files[ino])); at += 8192 {
		r.overwrite(rng, ino, at, 4096)
	}
	must(t, r.Commit())
	raced := false
	r.Disks[diskName(0)].SetHook(func(op disktest.Op, _, _ int64) error {
		if op == disktest.OpWrite && !raced { // the copy is made, and nothing points at it yet
			raced = true
			r.overwrite(rng, ino, 4096+100, 200)
			r.clone(ino, 100)
		}
		return nil
	})
	if more, err := r.Reclaim(); !more || !raced || err != nil {
		t.Fatal(more, raced, err)
	}
	r.wantFiles()
	r.on(r.PowerCut()).wantFiles()
}

func TestADamagedStripeHealsOnceItsLostBytesAreOverwritten(t *testing.T) {
	r := newRig(t, 8, true, CreateOptions{})
	ino := r.write(1)
	for _, strip := range r.stripes()[0].Strips[:3] {
		r.flip(strip.Place, 1)
	}
	r.scrub()
	r.idle()
	r.want(Failed, 0)
	for at := int64(0); at < int64(r.catalog.Layout().Capacity); at += 4096 {
		if got, err := r.readRange(ino, at, at+4096); errors.Is(err, ErrDataLost) {
			r.overwrite(rand.New(rand.NewPCG(4, 4)), ino, at, 4096)
		} else if err != nil || !bytes.Equal(got, r.files[ino][at:][:4096]) {
			t.Fatal(at, err)
		}
	}
	r.idle()
	r.want(Healthy, 2)
	r.wantFiles()
}
