package integration

import (
	"slices"
	"strings"
	"testing"
	"time"
)

// wantNeverFailed expects the server to have kept drives online all along.
func wantNeverFailed(a *array, b *bay, drives ...*drive) {
	a.t.Helper()
	for line := range strings.Lines(a.server.log()) {
		named := func(d *drive) bool { return slices.Contains(strings.Fields(line), "disk="+d.path) }
		if strings.Contains(line, "event=disk_failed") && slices.ContainsFunc(drives, named) {
			b.blame("a disk that works was failed: %s", line)
		}
	}
}

// wantScrubToHeal expects one scrub to be all that it takes for an array to
// be healthy, though it has bad sectors.
func wantScrubToHeal(a *array, b *bay, scratched *drive) {
	a.t.Helper()
	r := a.sxfs("scrub", a.point)
	if r.code != exitOK && r.code != exitDegraded {
		b.blame("the scrub gave up:\n%s", r)
		a.waitUntilHealthy()
		a.sxfs("scrub", a.point)
	}
	s := a.waitUntilHealthy()
	if s.CanLose != 2 || s.disk(scratched.path).State != "online" || s.disk(scratched.path).IOErrors == 0 {
		a.t.Errorf("the status is %+v", s)
	}
}

func TestAScrubMovesDataOffABadPatch(t *testing.T) {
	t.Parallel()
	a, bay, drives := newShell(t).newBayArray(scode6)
	size := a.fill(scode6, 12)
	for _, strip := range drives[0].strips()[2:10] {
		drives[0].scratch(strip, slotSize)
	}
	a.mount()
	wantScrubToHeal(a, bay, drives[0])
	wantNeverFailed(a, bay, drives...)
	wantToSurviveLosing(t, a, a.disks[1:3], size)
}

func TestASectorThatIsSlowToFailIsReadOnce(t *testing.T) {
	t.Parallel()
	for name, serial := range map[string]bool{"the drive goes on": false, "the whole drive waits": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, bay, drives := newShell(t).newBayArray(scode6)
			size, slow := a.fill(scode6, 6), drives[0]
			slow.scratch(slow.strips()[3]+17*blockSize, blockSize)
			// That is long enough for a call that starts late to time out too.
			slow.retryFor(2*shortTimeout+time.Second, serial)

			a.mount(withShortTimeout...)
			wantScrubToHeal(a, bay, slow)
			wantNeverFailed(a, bay, drives[1:]...)
			if !serial {
				wantNeverFailed(a, bay, slow)
			}
			wantToSurviveLosing(t, a, a.disks[1:3], size)
			reads := slow.count().badReads
			if reads != 1 {
				bay.blame("the sector was read %d times", reads)
			}
		})
	}
}

func TestARebuildLosesOnlyTheBlocksThatHaveNoSource(t *testing.T) {
	t.Parallel()
	const stripes, patch, few = 9, 4, 3
	l := layout{"twotone", 4, 1}
	a, bay, drives := newShell(t).newBayArray(l)
	size, scratched := a.fill(l, stripes), drives[0]
	strips := scratched.strips()
	for _, strip := range strips[2:][:patch] {
		scratched.scratch(strip, slotSize)
	}
	scratched.scratch(strips[stripes-2]+17*blockSize, few*blockSize)
	drives[1].set(unplugged)

	a.mount()
	fresh := bay.insert("new")
	r := decode[report](a.sxfs("rebuild", "--json", "--onto", fresh.path, a.point).exits(exitLost))
	a.disks = append(a.disks, fresh.path)
	wantEqual(t, "the number of stripes beyond repair", r.Unrecoverable, patch+1)
	wantNeverFailed(a, bay, scratched)

	// A bad block costs at most itself, and the dead disk's block beside it.
	lost := unreadable(t, a, "data", size, blockSize)
	inPatch := slices.DeleteFunc(slices.Clone(lost), func(r damagedRange) bool { return r.Offset >= l.stripes(2+patch) })
	beside := sumOf(lost) - sumOf(inPatch)
	if sumOf(inPatch) > 2*patch*stripBlocks*blockSize || beside == 0 || beside > 2*few*blockSize {
		t.Errorf("these ranges cannot be read: %v", lost)
	}
	listed := a.status(exitLost).DamagedRanges
	if !slices.Equal(listed, lost) {
		t.Errorf("the status lists %v, want %v", listed, lost)
	}

	// The other stripes have their parity again. The dead disk stays a member for the
	// sake of the damaged ones, so it takes a salvage to do without one more.
	a.unmount()
	all := a.disks
	a.disks = without(all, []string{scratched.path})
	a.mount("-o", "ro,salvage")
	want := []damagedRange{{"/data", l.stripes(2), l.stripes(patch)}, {"/data", l.stripes(stripes - 2), l.stripes(1)}}
	got := unreadable(t, a, "data", size, l.stripes(1))
	if !slices.Equal(got, want) {
		t.Errorf("without the scratched disk, %v cannot be read; want %v", got, want)
	}
	a.disks = all

	a.remount()
	writeNoise(t, a.file("data"), size)
	a.sxfs("rebuild", a.point).exits(exitOK)
	wantToSurviveLosing(t, a, a.disks[2:3], size)
}
