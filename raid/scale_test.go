package raid

import (
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"syscall"
	"testing"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/pool"
	"sxfs/raid/raidtest"
)

// BenchmarkScale shows how the costs of an array of 12 disks of 20 TB grow with
// its stripes, of which about 20 million would fill it. The disks are in memory,
// and serve one call at a time; the index is in a real folder.
func BenchmarkScale(b *testing.B) {
	for _, stripes := range []int{0, 10_000, 100_000, 1_000_000} {
		b.Run(fmt.Sprint("stripes=", stripes), func(b *testing.B) {
			for b.Loop() {
				measureScale(b, stripes)
			}
			b.ReportMetric(0, "ns/op") // mostly the faking
		})
	}
}

const stripesSinceMark = 100

func measureScale(b *testing.B, stripes int) {
	r := newScaleRig(b)
	defer r.stop()
	r.open()
	r.fakeStripes(stripes)
	r.stop()

	stopped := liveHeap() // which includes the disks
	b.ReportMetric(r.open().Seconds(), "open-s")
	b.ReportMetric((liveHeap()-stopped)/(1<<20), "idle-heap-MiB")
	r.wantStripes(stripes)
	r.stop()

	r.open()
	r.fakeStripes(stripesSinceMark)
	stripes += stripesSinceMark
	r.crash()
	b.ReportMetric(r.open().Seconds(), "open-crashed-s")
	r.wantStripes(stripes)
	r.stop()

	must(b, os.RemoveAll(r.index))
	b.ReportMetric(r.open().Seconds(), "open-no-index-s")
	r.wantStripes(stripes)

	start := time.Now()
	must(b, r.committer.AwaitCheckpoint(true))
	b.ReportMetric(time.Since(start).Seconds(), "checkpoint-s")
	oneMirror := r.ledger.Published().Checkpoint.End.Block * raidtest.BlockSize
	b.ReportMetric(float64(oneMirror)/(1<<20), "checkpoint-MiB")
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // a sync.Pool takes two to empty
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// A scaleRig is a large array whose stripes have records but no data.
type scaleRig struct {
	*Array  // nil while stopped
	b       *testing.B
	machine *raidtest.Machine
	index   string
}

func newScaleRig(b *testing.B) *scaleRig {
	m := raidtest.NewMachine(1, false)
	m.DiskSize = 20_000_000_000_000 / raidtest.SlotSize * raidtest.SlotSize
	var paths []string
	for i := range 12 {
		paths = append(paths, diskName(i))
	}
	_, err := Create(paths, CreateOptions{Parity: 2, Host: m.Host})
	must(b, err)
	return &scaleRig{b: b, machine: m, index: b.TempDir()}
}

func (r *scaleRig) open() time.Duration {
	start := time.Now()
	a, err := Open(r.machine.Paths(), Options{Index: r.index, Host: r.machine.Host})
	must(r.b, err)
	r.Array = a
	return time.Since(start)
}

// stop must be clean, or the next open would look for the stripes' data.
func (r *scaleRig) stop() {
	a := r.Array
	if r.Array = nil; a != nil {
		must(r.b, a.Close())
		r.machine = r.machine.Copy() // the old host's chores hold on to the array
	}
}

// crash leaves the disks and the index as they are now. The labels must know of all
// stripes, or the next open would look for their data.
func (r *scaleRig) crash() {
	must(r.b, r.committer.Publish())
	machine, index := r.machine.Copy(), copyFolder(r.b, r.index)
	r.stop()
	r.machine, r.index = machine, index
}

func (r *scaleRig) wantStripes(want int) {
	if got := r.catalog.Total(); got != int64(want) {
		r.b.Fatalf("the array has %d stripes, not %d", got, want)
	}
}

func (r *scaleRig) fakeStripes(count int) {
	const perCommit = 2000
	rng := rand.New(rand.NewPCG(1, 1))
	for ; count > 0; count -= perCommit {
		stripes := make([]metadata.Stripe, min(count, perCommit))
		for i := range stripes {
			stripes[i] = r.placeStripe(rng)
		}
		must(r.b, r.Grow(func(tx *metadata.Tx) error {
			for _, s := range stripes {
				r.putFile(tx, s)
			}
			return nil
		}))
		must(r.b, r.Commit())
		// As the background would: finish a checkpoint, and discard the logs that it frees.
		must(r.b, r.committer.AwaitCheckpoint(false))
		r.pool.Tend(false)
	}
}

func (r *scaleRig) placeStripe(rng *rand.Rand) metadata.Stripe {
	layout := r.catalog.Layout()
	places := r.pool.Take(layout.Width(), pool.ForData, nil)
	if len(places) < layout.Width() {
		r.b.Fatalf("only %d disks have room for a strip", len(places))
	}
	s := metadata.Stripe{ID: r.catalog.NewID(), Geometry: layout.Geometry, DataSum: rng.Uint64()}
	for _, i := range rng.Perm(len(places)) {
		s.Strips = append(s.Strips, metadata.Strip{Place: places[i], HeaderSum: rng.Uint64()})
	}
	return s
}

// putFile records a stripe, and a nameless file that fills it with two extents.
func (r *scaleRig) putFile(tx *metadata.Tx, s metadata.Stripe) {
	s.Commit = r.catalog.Building()
	tx.PutStripe(s)
	r.catalog.Enter(s)

	size, now := r.catalog.Layout().Capacity, r.machine.Now()
	n := metadata.Inode{
		Ino: tx.NewIno(), Mode: syscall.S_IFREG | 0o644, Links: 1, Size: int64(size), Stored: int64(size),
		Accessed: now, Modified: now, Changed: now, Born: now,
	}
	tx.PutInode(&n)
	// In their own order, the halves would be joined.
	half := size / 2
	mapSpans(tx, n.Ino, 0, []metadata.Span{{Stripe: s.ID, Offset: half, Length: size - half}, {Stripe: s.ID, Length: half}})
}
