package raid

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

func (a *Array) balance(ctx context.Context, t *tally) error {
	if err := a.level(ctx, t); err != nil {
		return err
	}
	return a.finishStep(t, func(p *label.Plan) { p.Balance = false })
}

var errLevel = errors.New("the disks are level")

// level moves strips until about as many more stripes fit as would if all had
// been written to the disks as they are now.
//
// For that many to fit, no disk's room past that number is of any use. So strips
// go to the disks that have more, from those that have less.
func (a *Array) level(ctx context.Context, t *tally) error {
	if err := a.Commit(); err != nil {
		return err
	}
	width := a.layout().Width()
	best, goal := a.potential()
	if a.pool.FreeStripes(width) >= goal-best/100-1 {
		return nil
	}
	l := a.newLeveller(goal)
	maps.DeleteFunc(l.surplus, func(m *pool.Member, surplus int64) bool { return m.Sick() && surplus > 0 })
	t.total = t.done + a.census.total()
	t.advance(0)
	return a.levelBy(ctx, l, time.Second, t)
}

// gatherRoom moves strips until a few more stripes fit, if there is room for them but
// on too few disks. It tells whether it got any nearer. It needs cleaner.mu.
func (a *Array) gatherRoom() (bool, error) {
	const few = 4
	free := a.pool.FreeStripes(a.layout().Width())
	_, more := a.potential()
	if more <= free {
		return false, nil
	}
	goal := min(more, free+few)
	l := a.newLeveller(goal)
	if maps.Equal(l.surplus, a.cleaner.unlevelled) && a.cleaner.levelAgain.ahead(a.host.Now()) {
		return false, nil // it would go through all stripes in vain again
	}
	before, surplus := l.shortfall(), maps.Clone(l.surplus)
	err := a.levelBy(context.Background(), l, 0, new(tally))
	if err == nil && maps.Equal(l.surplus, surplus) {
		a.cleaner.unlevelled = surplus
		a.cleaner.levelAgain.set(a.host.Now().Add(healAgainAfter)) // the cause may pass
	}
	return a.newLeveller(goal).shortfall() < before, err
}

// shareReserve moves strips until each disk has a slot left for a purpose. A move to a
// wider layout takes from more disks than it gives back to.
func (a *Array) shareReserve(purpose pool.Purpose) error {
	a.cleaner.mu.Lock()
	defer a.cleaner.mu.Unlock()
	l := a.newLeveller(int64(1 - purpose.Depth()))
	l.purpose = purpose
	if err := a.levelBy(context.Background(), l, 0, new(tally)); err != nil {
		return err
	}
	a.freeUnpinned()
	return nil
}

func (a *Array) levelBy(ctx context.Context, l *leveller, rest time.Duration, t *tally) error {
	if l.finished() != nil {
		return nil
	}
	err := a.walk(ctx, walk{
		rest: rest,
		work: func(v *visit) (*repair, error) {
			r := l.choose(v)
			if err := v.rebuildQuickly(r); err != nil {
				_, err = v.examine(nil) // and it stays where it is
				return r.ifAny(), err
			}
			return r.ifAny(), nil
		},
		after: func(metadata.StripeID) error { return errors.Join(t.interruption(), l.finished()) },
	}, t)
	if err != nil && !errors.Is(err, errLevel) {
		return err
	}
	return a.Commit()
}

// potential returns the most stripes that the active disks could hold, and how
// many more that is than there are.
func (a *Array) potential() (best, more int64) {
	width := a.layout().Width()
	var strips int64
	a.census.each(func(k kind, count int64) { strips += count * int64(k.geometry.Width) })
	best = pool.Fit(a.pool.RoomList(true), width)
	return best, best - (strips+int64(width)-1)/int64(width)
}

// shrinkToFit makes the stripes fewer until the active disks have room for them all,
// by cleaning and then by reshaping those that a new layout holds in fewer slots.
func (a *Array) shrinkToFit(ctx context.Context, lost func(*pool.Member) bool, t *tally) (err error) {
	tooMany := func() bool {
		_, more := a.potential()
		return more <= 0 && len(a.pool.Candidates(nil)) >= a.layout().Width()
	}
	for cleaned := true; cleaned && err == nil && tooMany(); {
		a.cleaner.mu.Lock()
		cleaned, err = a.cleanStep(neededShare, lost)
		a.cleaner.mu.Unlock()
		err = errors.Join(err, a.Commit(), ctx.Err())
	}
	if err == nil && a.census.count(a.looser) > 0 && tooMany() {
		return ignoreFull(a.rewrite(ctx, a.looser, lost, t))
	}
	return err
}

type leveller struct {
	mu      sync.Mutex
	surplus map[*pool.Member]int64 // the room of each disk beyond the goal
	purpose pool.Purpose
}

// newLeveller returns one that makes room for a number of stripes.
func (a *Array) newLeveller(goal int64) *leveller {
	l := &leveller{surplus: make(map[*pool.Member]int64)}
	for m, room := range a.pool.Rooms(false) {
		l.surplus[m] = int64(room.Balance()) - goal
	}
	return l
}

// shortfall is how many slots the disks lack in all. It must not run beside choose.
func (l *leveller) shortfall() (slots int64) {
	for _, surplus := range l.surplus {
		slots += max(0, -surplus)
	}
	return slots
}

func (l *leveller) finished() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if surpluses := append(slices.Collect(maps.Values(l.surplus)), 0); slices.Max(surpluses) <= 0 || slices.Min(surpluses) >= 0 {
		return errLevel
	}
	return nil
}

// choose takes slots for the strips of one stripe that should move.
func (l *leveller) choose(v *visit) *repair {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := &repair{old: v.stripe}
	// The disks that it is not on are for the strips that it lacks. One of them may be why
	// it lacks any, and about to go again.
	if len(v.absent()) > 0 && len(v.pool.Candidates(placesOf(v.stripe))) <= len(v.absent()) {
		return r
	}
	columns := slices.SortedStableFunc(slices.Values(v.allColumns()), func(a, b int) int {
		return int(l.surplus[v.member(a)] - l.surplus[v.member(b)])
	})
	for _, column := range columns {
		from, candidates := v.member(column), v.pool.Candidates(r.taken(column))
		if l.surplus[from] >= 0 || len(candidates) == 0 {
			break
		}
		to := slices.MaxFunc(candidates, func(a, b *pool.Member) int { return int(l.surplus[a] - l.surplus[b]) })
		if l.surplus[to] <= 0 {
			break
		}
		if place := v.pool.TakeOn(to, l.purpose); !place.Nowhere() {
			r.add(column, place)
			l.surplus[from]++
			l.surplus[to]--
		}
	}
	return r
}

// checkFit fails unless the live data would fit some disks in a layout. The reserve
// has the room for moving it.
func (a *Array) checkFit(layout *stripe.Layout, rooms []pool.Room) error {
	if err := a.recount(); err != nil {
		return err
	}
	o, err := a.occupancy()
	if err != nil {
		return err
	}
	room := pool.FitDegraded(rooms, layout.Width()) * int64(layout.Capacity)
	if o.live > room {
		size := func(n int64) string { return humanize.IBytes(uint64(n)) }
		return fmt.Errorf("the files take %s, and there would be room for %s: %s too little", size(o.live), size(room), size(o.live-room))
	}
	return nil
}

// stranded returns the bytes of the disks that stripes of a geometry can never
// use, and advice if that is more than a twentieth.
func stranded(rooms []pool.Room, g metadata.Geometry) (bytes int64, advice string) {
	all := int64(pool.Usable(rooms, math.MaxInt32))
	unused := func(width int) int64 { return all - pool.Fit(rooms, width)*int64(width) }
	width, parity := int(g.Width), int(g.Parity)
	if len(rooms) < width || unused(width) <= all/20 {
		return 0, ""
	}
	holds := func(width int) string {
		return humanize.IBytes(uint64(pool.Fit(rooms, width)) * uint64(width-parity) * stripe.Blocks * stripe.BlockSize)
	}
	bytes = unused(width) * disk.SlotSize
	advice = fmt.Sprintf("%s of the largest disks cannot be used at width %d, where the array holds %s", humanize.IBytes(uint64(bytes)), width, holds(width))
	for narrower := width - 1; narrower > parity; narrower-- {
		if unused(narrower) <= all/20 {
			return bytes, advice + fmt.Sprintf("; more large disks would use it, and so would --width %d, holding %s", narrower, holds(narrower))
		}
	}
	return bytes, advice + "; no width would use it all, but more large disks would"
}

// advice is what Status says about the disks' sizes.
type advice struct {
	stranded int64
	notes    []string
}

func (a *Array) advise() {
	bytes, note := stranded(a.pool.RoomList(true), a.layout().Geometry)
	notes := []string{}
	if note != "" {
		notes = append(notes, note)
	}
	a.advice.Store(&advice{bytes, notes})
}
