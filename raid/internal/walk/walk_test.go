package walk_test

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"sxfs/metadata"
	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/repair"
	"sxfs/raid/internal/walk"
)

func TestAWalkTakesInGroupsTheWantedStripesThatExistWhenItStarts(t *testing.T) {
	a := New(t, Options{})
	a.Write(7)
	var groups [][]metadata.StripeID
	Must(t, a.Walker.Run(t.Context(), walk.Walk{
		From: 2, Group: 2,
		Want: func(_ *metadata.Tx, s metadata.Stripe) bool { return s.ID != 4 },
		After: func(group []metadata.Stripe, _ metadata.StripeID) error {
			var ids []metadata.StripeID
			for _, s := range group {
				ids = append(ids, s.ID)
			}
			groups = append(groups, ids)
			a.Write(1)
			return nil
		},
	}, new(walk.Stats)))
	Want(t, "the groups", fmt.Sprint(groups), "[[2 3] [5 6] [7]]")
}

func TestAStripeIsPinnedUntilItsWorkEndsEvenInAnError(t *testing.T) {
	a := New(t, Options{})
	f := a.Write(1)
	place := a.Stripes()[0].Strips[0].Place
	err := a.Walker.Run(t.Context(), walk.Walk{Work: func(*repair.Stripe) (*repair.Change, error) {
		a.Delete(f) // which would never return under the store's lock
		Must(t, a.Committer.Commit())
		Want(t, "taken during the work", a.Taken(place), true)
		return nil, syscall.EPERM
	}}, new(walk.Stats))
	WantError(t, err, syscall.EPERM)
	a.Committer.ReleaseUnpinned()
	Want(t, "taken after it", a.Taken(place), false)
}

func TestAWalkRestsAfterGroupsThatMetUsersAndEndsWithItsContext(t *testing.T) {
	a := New(t, Options{})
	a.Write(4)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	began, stats := a.Now(), new(walk.Stats)
	work := func(s *repair.Stripe) (*repair.Change, error) {
		a.Pause(time.Second)
		switch s.Record.ID {
		case 1:
			a.Signals.Requests.Add(1)
		case 3:
			cancel()
		}
		return nil, nil
	}
	WantError(t, a.Walker.Run(ctx, walk.Walk{Group: 1, Rest: time.Minute, Work: work}, stats), context.Canceled)
	Want(t, "stripes done", stats.Done, 3)
	Want(t, "the time taken", a.Now().Sub(began), 3*time.Second+time.Minute)
}

func TestASweepTakesTheStripesInTheOrderOfTheirSlots(t *testing.T) {
	a := New(t, Options{})
	first := a.Write(12)
	a.Write(2)
	a.Delete(first)
	Must(t, a.Committer.Commit())
	a.Write(16) // some of which go where the first were
	var ids []metadata.StripeID
	var slots []uint32
	Must(t, a.Walker.Sweep(t.Context(), walk.Walk{
		Group: 1,
		Want:  func(_ *metadata.Tx, s metadata.Stripe) bool { return s.ID != 13 },
		After: func(group []metadata.Stripe, _ metadata.StripeID) error {
			ids, slots = append(ids, group[0].ID), append(slots, group[0].Strips[0].Place.Slot)
			return nil
		},
	}, new(walk.Stats)))
	Want(t, "stripes visited", len(ids), 17)
	Want(t, "in the order of their slots", slices.IsSorted(slots), true)
	Want(t, "in the order of their ids", slices.IsSorted(ids), false)
}
