package integration

import (
	"bytes"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// A longChange is a command that has much to read from an array of five disks.
type longChange struct {
	job     string
	args    []string
	canLose int // once it is done
	disks   int
}

var longChanges = map[string]longChange{
	"remove":  {job: "remove", args: []string{"disk", "remove", "mnt", "stalling/d"}, canLose: 2, disks: 4},
	"replace": {job: "remove", args: []string{"disk", "replace", "mnt", "stalling/d", "new"}, canLose: 2, disks: 5},
	"reshape": {job: "reshape", args: []string{"reshape", "mnt", "--width", "5", "--parity", "3"}, canLose: 3, disks: 5},
}

// A heldChange cannot finish until its source thaws. All the disks stall together,
// or reads would go around those that do.
type heldChange struct {
	*busyArray
	longChange longChange
	source     *stallingDisk
}

func holdChange(t *testing.T, c longChange) heldChange {
	t.Parallel()
	s := newShell(t)
	source := newStallingDisk(s)
	a := s.create(append([]string{source.path}, s.paths("stalling/d", 4)...), "--width", "4")
	h := heldChange{occupy(a, scode4.stripes(56)), c, source}
	h.remount() // so that nothing is cached
	source.ration(0)
	return h
}

// advance lets the job do a part of its work.
func (h heldChange) advance() {
	h.t.Helper()
	h.waitUntil("some progress", func(s status) bool {
		if s.Job != nil && s.Job.Name == h.longChange.job && s.Job.Done > 0 {
			return true
		}
		h.source.ration(2 * slotSize)
		return false
	})
	h.source.ration(0)
}

func (h heldChange) wantDone() {
	h.t.Helper()
	s := h.waitUntil("the job to end", func(s status) bool {
		return s.State == "healthy" && s.Job == nil && len(s.Disks) == h.longChange.disks && s.CanLose == h.longChange.canLose
	})
	h.disks = s.disksIn("online")
}

func forEachChange(t *testing.T, test func(*testing.T, heldChange)) {
	t.Parallel()
	for name, c := range longChanges {
		t.Run(name, func(t *testing.T) { test(t, holdChange(t, c)) })
	}
}

func TestAChangeResumesAfterAKill(t *testing.T) {
	forEachChange(t, func(t *testing.T, h heldChange) {
		h.during(2, func() {
			wait := h.start(*binary, h.longChange.args, "--background", "--json")
			h.advance()
			r := decode[changeReport](wait().exits(exitOK))
			wantEqual(t, "started", r.Started, true)
			h.disks = r.MountDisks
		})
		written := underLoad(t, h.array, "appended", func() {
			job := h.status(exitOK).Job
			h.server.signal(syscall.SIGKILL)
			h.source.thaw()
			h.crash()
			if job == nil || job.Done == 0 || job.Done == job.Total {
				t.Errorf("want a kill in the middle of the job, not at %+v", job)
			}
		})

		h.mount()
		// After a crash, can_lose counts only the disks that have been verified.
		h.waitUntil("the disks to be verified", func(s status) bool { return s.State == "healthy" })
		h.during(2, h.wantDone)
		h.survives(h.longChange.canLose)
		for _, w := range written {
			w.verify(t)
		}
	})
}

func TestAChangeIsCancelledAndTakenUpAgain(t *testing.T) {
	forEachChange(t, func(t *testing.T, h heldChange) {
		h.during(2, func() {
			wait := h.start(*binary, h.longChange.args)
			h.advance()
			cancel := []string{"disk", "cancel"}
			if h.longChange.job == "reshape" {
				cancel = []string{"reshape", "--cancel"}
			} else {
				h.sxfs("status", h.point).exits(exitOK).prints("online, leaving", "is being emptied", "job:     remove [")
			}
			h.disks = decode[changeReport](h.sxfs(cancel, h.point, "--json").exits(exitOK)).MountDisks
			h.source.thaw()
			wait().exits(exitFailed).complains("cancelled")
		})
		s := h.waitUntilHealthy()
		if s.disk(h.source.path).UsedBytes == 0 || slices.ContainsFunc(s.Disks, func(d diskStatus) bool { return d.Leaving }) {
			t.Errorf("after cancelling, the disks are %+v", s.Disks)
		}
		h.survives(2)

		h.remount()
		again := h.longChange.args
		if h.longChange.job == "remove" { // the new disk of a replacement has stayed
			again = longChanges["remove"].args
		}
		h.change(h.longChange.canLose, again)
		h.wantDone()
		h.survives(h.longChange.canLose)
	})
}

func TestAChangeOutlivesItsCommandAndIsJoined(t *testing.T) {
	h := holdChange(t, longChanges["reshape"])
	h.during(2, func() {
		var stderr bytes.Buffer
		first := h.command(commandTimeout, *binary, h.longChange.args)
		first.Stderr = &stderr
		check(t, first.Start())
		h.advance()
		check(t, first.Process.Signal(syscall.SIGINT))
		if err := first.Wait(); first.ProcessState.ExitCode() != exitFailed ||
			!strings.Contains(stderr.String(), "continues in the background") || !strings.Contains(stderr.String(), "sxfs disk cancel "+h.point) {
			t.Errorf("the interrupted command ends with %v, saying %q", err, &stderr)
		}

		h.sxfs(h.longChange.args, "--background").exits(exitOK).prints("Started the reshape")
		wait := h.start(*binary, h.longChange.args)
		h.source.thaw()
		wait().exits(exitOK).prints("2 data + 3 parity", "can lose any 3 disks")
	})
	h.survives(3)
}
