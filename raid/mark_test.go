package raid

import (
	"bytes"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/journal"
	"sxfs/raid/raidtest"
)

// An indexedRig is a rig with its index in a real folder.
type indexedRig struct {
	*rig
	index string
	log   *bytes.Buffer
}

func newIndexedRig(t *testing.T, small bool) *indexedRig {
	r := newRig(t, 4, small, CreateOptions{})
	must(t, r.close())
	return r.indexedOn(r.Copy(), t.TempDir())
}

// indexedOn opens the array of another machine, with a copy of an index as it is now.
func (r *rig) indexedOn(m *raidtest.Machine, index string) *indexedRig {
	r.t.Helper()
	next := &indexedRig{&rig{nil, m, r.t, maps.Clone(r.files), r.key}, copyFolder(r.t, index), new(bytes.Buffer)}
	var err error
	next.Array, err = Open(m.Paths(), Options{Host: m.Host, Index: next.index, Log: slog.New(slog.NewTextHandler(next.log, nil))})
	must(r.t, err)
	r.t.Cleanup(func() { _ = next.close() }) // a test that cares closes it itself
	return next
}

func copyFolder(t testing.TB, dir string) string {
	copied := t.TempDir()
	must(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

// mark has the index marked at the last commit.
func (r *indexedRig) mark() { r.committer.Store().Mark(true, catalog.Revise)() }

func (r *indexedRig) wantKept(want bool) {
	r.t.Helper()
	if kept := strings.Contains(r.log.String(), "the index was kept"); kept != want {
		r.t.Errorf("the index was kept: %v\n%s", kept, r.log)
	}
	r.wantFiles()
	r.wantSlots()
	must(r.t, r.committer.AwaitCheckpoint(false))
	must(r.t, r.committer.AwaitCheckpoint(true)) // which takes the digest of all records
	if strings.Contains(r.log.String(), "rebuilding the index") {
		r.t.Errorf("the index was wrong:\n%s", r.log)
	}
}

// wantSlots expects the slots that are taken and the counts to be those of the records.
func (r *rig) wantSlots() {
	r.t.Helper()
	report, err := r.Check()
	slots := slices.DeleteFunc(report.Problems, func(p string) bool { return !strings.Contains(p, "slot") })
	if err != nil || len(slots) > 0 {
		r.t.Fatal(slots, err)
	}
	want, got := map[catalog.Kind]int64{}, map[catalog.Kind]int64{}
	for _, s := range r.stripes() {
		want[catalog.KindOf(s)]++
	}
	r.catalog.EachKind(func(k catalog.Kind, count int64) { got[k] = count })
	if !maps.Equal(got, want) {
		r.t.Fatalf("the counts are %v, not %v", got, want)
	}
}

// pad commits some megabytes of metadata, and no data.
func (r *rig) pad(megabytes int) {
	for range megabytes {
		must(r.t, r.Grow(func(tx *metadata.Tx) error {
			for range 256 {
				tx.PutInode(&metadata.Inode{Ino: tx.NewIno(), Links: 1, Target: strings.Repeat("x", 4000)})
			}
			return nil
		}))
		must(r.t, r.Commit())
	}
}

func TestAMarkCountsOnlyInItsOwnHistory(t *testing.T) {
	// Each is given an array, and returns what to mount with that array's index.
	for name, c := range map[string]struct {
		disks func(r *indexedRig) *rig
		kept  bool
	}{
		"at the mark":    {func(r *indexedRig) *rig { r.mark(); return r.rig }, true},
		"after the mark": {func(r *indexedRig) *rig { r.mark(); r.write(1.4); return r.rig }, true},
		"gone on elsewhere": {func(r *indexedRig) *rig {
			r.mark()
			elsewhere := r.indexedOn(r.Copy(), r.t.TempDir())
			elsewhere.write(0.3)
			must(r.t, elsewhere.close())
			return elsewhere.rig
		}, true},
		"rolled back": {func(r *indexedRig) *rig {
			old := &rig{nil, r.Copy(), r.t, maps.Clone(r.files), r.key}
			r.write(0.3)
			r.mark()
			return old
		}, false},
		"a clone with a commit of the same number in the same place": {func(r *indexedRig) *rig {
			ours, clone := r.indexedOn(r.Copy(), r.index), r.indexedOn(r.Copy(), r.index)
			ours.write(0.001)
			ours.mark()
			r.index = ours.index
			clone.write(0.001)
			if a, b := ours.ledger.Tail(), clone.ledger.Tail(); a.Block != b.Block || a.Record != b.Record {
				r.t.Fatalf("the tails are %v and %v", a, b)
			}
			return clone.rig
		}, false},
		"the marked commit was lost, and another epoch wrote over it": {func(r *indexedRig) *rig {
			before := &rig{nil, r.Copy(), r.t, maps.Clone(r.files), r.key}
			r.write(0.01)
			r.mark()
			next := before.indexedOn(before.Machine, r.t.TempDir())
			for range 5 {
				next.write(0.01)
			}
			return next.rig
		}, false},
		"a checkpoint has passed the mark": {func(r *indexedRig) *rig {
			r.mark()
			r.write(0.3)
			must(r.t, r.committer.AwaitCheckpoint(true))
			return r.rig
		}, false},
		"the mark has followed a checkpoint": {func(r *indexedRig) *rig {
			r.idle()
			r.write(0.3)
			must(r.t, r.committer.AwaitCheckpoint(true))
			r.idle()
			return r.rig
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newIndexedRig(t, false)
			r.write(1.2)
			other := c.disks(r)
			other.indexedOn(other.PowerCut(), r.index).wantKept(c.kept)
		})
	}
}

func TestPowerCutsWithAnIndexThatIsKept(t *testing.T) {
	r, rng, kept := newIndexedRig(t, true), rand.New(rand.NewPCG(1, 1)), 0
	for range 20 {
		for range rng.IntN(6) {
			if ino := r.write(rng.Float64() * 2); rng.IntN(2) == 0 {
				r.remove(ino)
			}
			if rng.IntN(2) == 0 {
				r.idle()
			}
		}
		next := r.indexedOn(r.PowerCut(), r.index)
		must(t, r.close())
		r = next
		r.wantFiles()
		r.wantSlots()
		r.want(Healthy, 2)
		kept += strings.Count(r.log.String(), "the index was kept")
	}
	if kept < 15 {
		t.Errorf("the index was kept %d times", kept)
	}
}

func TestTheSummaryAfterACrashHasBadAndMissingStrips(t *testing.T) {
	r := newIndexedRig(t, true)
	r.write(20)
	r.catalog.ReportBad(r.stripes()[0], 0)
	must(t, r.committer.RecordBadStrips())
	must(t, r.committer.AwaitCheckpoint(true))
	r.mark()
	r.catalog.ReportBad(r.stripes()[1], 1)
	must(t, r.committer.RecordBadStrips())
	r.unplug(diskName(3))
	r.write(2)

	m := leaveOut(r.Machine, diskName(3))
	next := r.indexedOn(m, r.index)
	if next.committer.Store().Summary(catalog.Revise) == nil {
		t.Error("there is no summary")
	}
	next.wantKept(true)
}

// Only the stripes that were given strips after the labels' tail are read, however old they are.
func TestACrashCastsDoubtOnAnOldStripeWithANewStrip(t *testing.T) {
	r := newRig(t, 4, false, CreateOptions{})
	r.write(4)
	r = r.reopen()
	if next := r.on(r.PowerCut()); next.committer.FirstDoubted() != next.catalog.NextID() {
		t.Errorf("stripe %d is in doubt", next.committer.FirstDoubted())
	}
	old := r.stripes()[1]
	r.flip(old.Strips[0].Place, 0)
	r.wantFiles() // which repairs it
	must(t, r.Commit())
	repaired := r.stripes()[1]
	if repaired.Commit <= r.ledger.Published().Tail.Record {
		t.Fatalf("the stripe is of commit %d, which the labels know of", repaired.Commit)
	}
	r.flip(repaired.Strips[0].Place, 3)
	next := r.on(r.PowerCut())
	if next.committer.FirstDoubted() != repaired.ID || next.stripes()[1].Strips[0].Place == repaired.Strips[0].Place {
		t.Errorf("stripe %d was not repaired by a mount that began at %d", repaired.ID, next.committer.FirstDoubted())
	}
}

func TestAnIdleArrayIsNotMarkedAgain(t *testing.T) {
	r := newIndexedRig(t, false)
	r.write(0.5)
	r.idle()
	marks, err := filepath.Glob(r.index + "/*/badger*/mark")
	if err != nil || len(marks) != 1 {
		t.Fatal(marks, err)
	}
	must(t, os.Remove(marks[0]))
	r.idle()
	if _, err := os.Stat(marks[0]); err == nil {
		t.Error("there is a new mark")
	}
}

func TestAMountAfterACrashReadsOnlyTheEndOfTheJournal(t *testing.T) {
	r := newIndexedRig(t, false)
	r.write(0.5) // which stays in the open stripe
	r.pad(30)
	must(t, r.committer.AwaitCheckpoint(false))
	must(t, r.committer.AwaitCheckpoint(true))
	must(t, r.close()) // so that Badger is at rest while its files are copied
	r = r.indexedOn(r.Copy(), r.index)
	r.pad(1)
	crashed := &rig{Machine: r.PowerCut()}
	var next *indexedRig
	read, _ := crashed.count(disktest.OpRead, func() { next = r.indexedOn(crashed.Machine, r.index) })
	if read > 30<<20 {
		t.Errorf("%d MiB were read, as much as one mirror of the checkpoint", read>>20)
	}
	next.wantKept(true)
}

func TestTheOpenStripeIsJournaledAgainOnceItIsFarBehind(t *testing.T) {
	r := newRig(t, 4, false, CreateOptions{})
	r.write(0.5)
	start := r.ledger.Tail()
	r.pad(36) // while the checkpoint that this begins is left waiting
	whole := 0
	must(t, r.ledger.ReplayFrom(start, func(record []byte) error {
		if journal.BlocksFor(int64(len(record))) > journal.BlocksFor(3<<19) {
			whole++
		}
		return nil
	}))
	if whole != 1 {
		t.Errorf("%d records hold the open stripe", whole)
	}
	r.on(r.PowerCut()).wantFiles()
}
