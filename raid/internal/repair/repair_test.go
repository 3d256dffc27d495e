package repair_test

import (
	"syscall"
	"testing"

	"sxfs/metadata"
	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/commit"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/repair"
)

// copied returns a change that has written the first strip to a fresh slot on its disk.
func copied(t *testing.T, a *Array, record metadata.Stripe) (*repair.Change, metadata.Place) {
	s, err := a.Repairer.Open(record, new(repair.Meter))
	Must(t, err)
	change, place := s.NewChange(), a.Pool.TakeOn(s.Member(0), pool.ForMove)
	change.Add(0, place)
	Must(t, s.Copy(change))
	return change, place
}

func TestAStripThatIsNotSyncedStaysOutOfTheRecord(t *testing.T) {
	a := New(t, Options{})
	a.Write(1)
	old := a.Stripes()[0]
	change, place := copied(t, a, old)
	Fail(a.Disk(place), disktest.OpSync, syscall.EIO)
	Must(t, a.Repairer.Install([]*repair.Change{change}))
	Want(t, "the strip", a.Stripes()[0].Strips[0], old.Strips[0])
	Want(t, "the new slot is taken", a.Taken(place), false)
}

func TestTheSecondOfTwoRepairsGivesItsSlotBack(t *testing.T) {
	a := New(t, Options{})
	f := a.Write(1)
	first, winner := copied(t, a, a.Stripes()[0])
	second, loser := copied(t, a, a.Stripes()[0])
	Must(t, a.Repairer.Install([]*repair.Change{first}))
	Must(t, a.Repairer.Install([]*repair.Change{second}))
	Want(t, "the strip's place", a.Stripes()[0].Strips[0].Place, winner)
	Want(t, "the second slot is taken", a.Taken(loser), false)
	a.WantFiles(f)
}

func TestALossIsRecordedOrElseKeptInTheCatalog(t *testing.T) {
	for _, readOnly := range []bool{false, true} {
		a := New(t, Options{})
		f := a.Write(1)
		record := a.Stripes()[0]
		for _, strip := range record.Strips[:Parity+1] {
			a.Spoil(strip.Place)
		}
		if readOnly {
			a = Load(t, a.Copy(), commit.Options{ReadOnly: true})
		}
		WantError(t, f.Check(0, a.Capacity, a.Repairer.Read), catalog.ErrDataLost)
		Want(t, "damaged stripes", a.Catalog.DamagedStripes(), 1)
		Want(t, "the loss is unrecorded", len(a.Catalog.Unrecorded.Get(record.ID)) > 0, readOnly)
	}
}
