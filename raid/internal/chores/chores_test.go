package chores_test

import (
	"testing"
	"time"

	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/chores"
)

func TestNudgesNeverBlockAndCountAsOne(t *testing.T) {
	s := chores.NewSignals()
	s.Nudge()
	s.Nudge()
	Want(t, "nudges waiting", len(s.Wake), 1)
}

func TestADeadlineIsAheadOrPassedOnlyWhileItIsSet(t *testing.T) {
	var d chores.Deadline
	at := time.Unix(1e9, 0)
	d.SetUnlessSet(at)
	d.SetUnlessSet(at.Add(time.Hour))
	Want(t, "only ahead just before", d.Ahead(at.Add(-1)) && !d.Passed(at.Add(-1)), true)
	Want(t, "only passed on the dot", d.Passed(at) && !d.Ahead(at), true)
	d.Clear()
	Want(t, "either, once cleared", d.Ahead(at.Add(-1)) || d.Passed(at), false)
}
