package mover_test

import (
	"syscall"
	"testing"

	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/mover"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/walk"
)

// halfDead fills four stripes, and deletes half of each. It returns the files that are left.
func halfDead(t *testing.T, a *Array) (kept []File) {
	for range 4 {
		doomed := a.Write(0.5)
		kept = append(kept, a.Write(0.5))
		a.Delete(doomed)
	}
	Must(t, a.Committer.Commit())
	return kept
}

func TestOnlyAWriterThatNeedsTheRoomLowersRedundancy(t *testing.T) {
	a := New(t, Options{})
	files := halfDead(t, a)
	a.Pool.Members()[0].Fail(syscall.EIO)
	WantError(t, a.Mover.Rewrite(t.Context(), func(catalog.Kind) bool { return true }, mover.NoDisk, new(walk.Stats)), mover.ErrWeaker)
	more, err := a.Mover.Reclaim(mover.NoDisk)
	Must(t, err)
	Want(t, "room was freed by choice", more, false)
	more, err = a.Mover.Reclaim(mover.AnyDisk)
	Must(t, err)
	Want(t, "room was freed for a writer", more, true)
	a.WantFiles(files...)
}

func TestDeletingGivesRoomBackWhenEvenTheMoversReserveIsTaken(t *testing.T) {
	a := New(t, Options{})
	files := halfDead(t, a)
	for len(a.Pool.Take(Width, pool.ForMove, nil)) > 0 {
	}
	for more := true; more; {
		var err error
		more, err = a.Mover.Reclaim(mover.AnyDisk)
		Must(t, err)
	}
	Want(t, "stripes", a.Catalog.Total(), 2)
	Open(t, a.PowerCut()).WantFiles(files...)
}
