package integration

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
)

var scode4 = layout{"scode", 4, 2}

// A stalledRebuild replaces an array's second disk, and waits for its first.
type stalledRebuild struct {
	*array
	source *stallingDisk
	target string
	size   int64
	wait   func() result
}

func stallARebuild(t *testing.T, stripes int) stalledRebuild {
	a, source := newStallingArray(t, scode4.disks)
	r := stalledRebuild{array: a, source: source, target: a.path("new"), size: a.fill(scode4, stripes)}
	a.remove(a.disks[1])
	a.mount()
	source.ration(2 * slotSize)
	r.wait = a.start(*binary, "rebuild", "--onto", r.target, a.point)
	a.waitUntil("the rebuild", func(s status) bool { return s.Job != nil && s.Job.Name == "rebuild" })
	source.waitUntilStalled()
	a.disks[1] = r.target
	return r
}

func TestARebuildResumesAfterAKill(t *testing.T) {
	const stripes = 48
	r := stallARebuild(t, stripes)
	r.sxfs("status", r.point).exits(exitDegraded).prints("job:", "job:     rebuild [", "Wait for the rebuild")
	done := r.waitUntil("some stripes to be rebuilt", func(s status) bool {
		r.source.ration(2 * slotSize)
		return s.Job.Done > 0
	}).Job.Done
	check(t, syncAll(r.array))
	r.server.signal(syscall.SIGKILL)
	r.source.thaw()
	r.crash()
	r.wait().exits(exitFailed)

	r.mount()
	r.waitUntilHealthy()
	var written int64
	_, logged, _ := strings.Cut(r.server.log(), "bytes_written=")
	if _, err := fmt.Sscan(logged, &written); err != nil || written > (stripes-done)*slotSize {
		t.Errorf("with %d of %d stripes done, the next mount rebuilds %d bytes (%v)", done, stripes, written, err)
	}
	wantToSurviveLosing(t, r.array, r.disks[2:], r.size)
}

func TestARebuildSurvivesASecondFailure(t *testing.T) {
	r := stallARebuild(t, 12)
	second := r.remove(r.disks[2])
	r.waitUntil("the loss to show", func(s status) bool { return slices.Equal(s.disksIn("failed"), second) })
	r.source.thaw()
	r.wait().exits(exitDegraded).prints("Stripes beyond repair: 0")
	wantEqual(t, "can_lose", r.status(exitDegraded).CanLose, 1)
	wantToSurviveLosing(t, r.array, r.disks[3:], r.size)
}

func TestARebuildFailsWithItsTarget(t *testing.T) {
	r := stallARebuild(t, 12)
	r.remove(r.target)
	r.source.thaw()
	r.wait().exits(exitFailed).complains(r.target, "failed during the rebuild")
	r.status(exitDegraded)

	r.rebuild([]string{r.target}, []string{r.path("another")})
	wantToSurviveLosing(t, r.array, r.disks[1:3], r.size)
}

func TestARebuildGoesOnPastLostStripes(t *testing.T) {
	forEach(t, []layout{scode6}, func(t *testing.T, l layout, a *array) {
		a.mount()
		writeNoise(t, a.file("doomed"), l.stripes(1))
		a.unmount()
		ruinFirstStripe(t, a.disks)
		size := a.fill(l, 4)
		a.remove(a.disks[0])
		a.disks[0] = a.path("new")

		a.mount()
		r := decode[report](a.sxfs("rebuild", "--json", "--onto", a.disks[0], a.point).exits(exitLost))
		if r.Unrecoverable != 1 || !slices.Equal(r.DamagedFiles, []string{"/doomed"}) {
			t.Errorf("the rebuild reports %+v", r)
		}
		a.remove(a.file("doomed"))
		a.waitUntilHealthy()
		wantToSurviveLosing(t, a, a.disks[1:3], size)
	})
}
