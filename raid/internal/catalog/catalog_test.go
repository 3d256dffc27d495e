package catalog_test

import (
	"testing"

	"sxfs/metadata"
	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/pool"
)

func TestASlotIsFreedOnlyOnceItsReleaseIsDurableAndUnpinned(t *testing.T) {
	a := New(t, Options{})
	f := a.Write(2)
	stripes := a.Stripes()
	pinned, other := stripes[0].Strips[0].Place, stripes[1].Strips[0].Place
	Must(t, a.Catalog.View(func(*metadata.Tx) error { a.Catalog.Pin(stripes[0].ID); return nil }))
	a.Delete(f)
	a.Committer.ReleaseUnpinned()
	Want(t, "taken before the commit", a.Taken(other), true)
	Must(t, a.Committer.Commit())
	a.Committer.ReleaseUnpinned()
	Want(t, "taken after the commit", a.Taken(other), false)
	Want(t, "taken while pinned", a.Taken(pinned), true)
	a.Catalog.Unpin(stripes[0].ID)
	a.Committer.ReleaseUnpinned()
	Want(t, "taken after the last reader", a.Taken(pinned), false)
}

func TestAMarginFallsAtOnceAndRisesWhenThatIsDurable(t *testing.T) {
	a := New(t, Options{})
	a.Write(1)
	sound := a.Stripes()[0]
	margin := func() int { return a.Catalog.LeastMargin(catalog.SetOf(a.Pool, (*pool.Member).Online)) }
	Want(t, "the margin of a sound stripe", margin(), Parity)
	Want(t, "the traffic of a report", a.Traffic(func() { a.Catalog.ReportBad(sound, 0) }), Traffic{})
	Want(t, "the margin once a bad strip is reported", margin(), Parity-1)
	Must(t, a.Committer.RecordBadStrips())
	Want(t, "the margin once it is recorded", margin(), Parity-1)
	bad := a.Stripes()[0]
	Must(t, a.Committer.Update(func(tx *metadata.Tx) error { a.Catalog.Replace(tx, bad, sound, nil); return nil }))
	Want(t, "the margin once it is replaced", margin(), Parity-1)
	Must(t, a.Committer.Commit())
	Want(t, "the margin after the commit", margin(), Parity)
}
