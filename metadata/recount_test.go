package metadata

import (
	"math"
	"testing"
)

// shareAndDrop has two files share 100 bytes of stripe 1, and both let go of the first 40.
func shareAndDrop(tx *Tx) {
	tx.Map(Extent{2, 0, Span{1, 0, 100}})
	tx.Share(Extent{3, 0, Span{1, 0, 100}})
	tx.Unmap(2, 0, 40, math.MaxInt)
	tx.Unmap(3, 0, 40, math.MaxInt)
}

func TestARecountHoldsNoLockWhileItCounts(t *testing.T) {
	for name, c := range map[string]struct {
		meanwhile  func(*Tx)
		live       int64
		miscounted bool
		exact      int64
	}{
		"nothing":     {func(*Tx) {}, 60, false, 60},
		"more bytes":  {func(tx *Tx) { tx.Map(Extent{4, 0, Span{1, 100, 25}}) }, 85, true, 85},
		"fewer bytes": {func(tx *Tx) { tx.Unmap(2, 40, 50, 9); tx.Unmap(3, 40, 50, 9) }, 60, true, 50},
		"no bytes":    {func(tx *Tx) { tx.Unmap(2, 0, 100, 9); tx.Unmap(3, 0, 100, 9) }, 0, false, 0},
	} {
		f := newFixture(t)
		f.change(shareAndDrop)
		must(t, f.Recount([]StripeID{1}, func(store func(*Tx) error) error {
			f.change(c.meanwhile)
			return f.Update(store)
		}))
		want := func(live int64, miscounted bool) {
			f.look(func(tx *Tx) {
				if u, due := tx.Usage(1), tx.Miscounted(9); u.Live != live || tx.LiveBytes() != live || (len(due) > 0) != miscounted {
					t.Errorf("%s meanwhile: %+v, and %v are miscounted", name, u, due)
				}
			})
		}
		want(c.live, c.miscounted)
		must(t, f.Recount([]StripeID{1}, f.Update))
		want(c.exact, false)
	}
}
