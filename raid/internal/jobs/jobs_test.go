package jobs_test

import (
	"testing"
	"time"

	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/jobs"
	"sxfs/raid/internal/walk"
	"sxfs/raid/raidtest"
)

func TestOneJobRunsAtATime(t *testing.T) {
	a := New(t, Options{})
	r := jobs.New(a.Parts)
	end, err := r.Begin()
	Must(t, err)
	_, err = r.Begin()
	Want(t, "a second job began", err == nil, false)
	a.Signals.HealingDue.Store(true)
	r.Heal(t.Context())
	Want(t, "healing is still due during the job", a.Signals.HealingDue.Load(), true)
	end()
	r.Heal(t.Context())
	Want(t, "healing is still due after it", a.Signals.HealingDue.Load(), false)
}

func TestAScrubLetsHealingInAndResumesAfterACrash(t *testing.T) {
	const stripes = walk.GroupSize + 3
	a := New(t, Options{Disks: 2 * Width})
	a.Write(stripes)
	s, err := jobs.NewScrubber(jobs.New(a.Parts))
	Must(t, err)
	var crashed *raidtest.Machine
	_, err = s.Scrub(t.Context(), func(p jobs.Progress) {
		switch p.Done {
		case walk.GroupSize:
			a.Pause(time.Minute) // so that it records its place
			a.Signals.HealingDue.Store(true)
		case stripes:
			Want(t, "healing is still due a group later", a.Signals.HealingDue.Load(), false)
			Must(t, a.Committer.Commit())
			crashed = a.PowerCut()
		}
	})
	Must(t, err)
	s, err = jobs.NewScrubber(jobs.New(Open(t, crashed).Parts))
	Must(t, err)
	pass, progress := s.Status()
	Want(t, "the next stripe", pass.Next, walk.GroupSize+1)
	Want(t, "stripes done", progress.Done, walk.GroupSize)
}
