package raid

import (
	"fmt"
	"slices"

	"github.com/bits-and-blooms/bitset"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/pool"
)

// maxProblems bounds a CheckReport, since one fault may show a million times.
const maxProblems = 100

// A CheckReport says what Check went through, and what it found.
type CheckReport struct {
	Inodes  int64 `json:"inodes"`
	Entries int64 `json:"entries"`
	Extents int64 `json:"extents"`
	Stripes int64 `json:"stripes"`
	// Problems has the first hundred. There should never be any.
	Problems []string `json:"problems"`
}

// Check verifies that the namespace, link counts, extents, back-references, live
// bytes and slots all agree. It changes nothing, and reads no file's data; users
// may go on meanwhile.
func (a *Array) Check() (CheckReport, error) {
	end, err := a.jobs.Begin()
	if err != nil {
		return CheckReport{Problems: []string{}}, err
	}
	defer end()
	var report CheckReport
	err = catalog.WhileStale(func() (err error) { report, err = a.check(); return err })
	return report, err
}

func (a *Array) check() (CheckReport, error) {
	c := &checker{report: CheckReport{Problems: []string{}}}
	err := a.freeze(c)(func(tx *metadata.Tx) error {
		c.stripes(tx)
		counts := tx.Check(func(id metadata.StripeID) int {
			if s, ok := tx.Stripe(id); ok {
				return int(catalog.KindOf(s).Capacity())
			}
			return c.buffered[id]
		}, c.problem)
		c.report.Inodes, c.report.Entries, c.report.Extents = counts.Inodes, counts.Entries, counts.Extents
		return nil
	})
	for _, m := range c.members {
		if leaked := c.unexplained[m.Number].Count(); leaked > 0 {
			c.problem(fmt.Sprintf("%d slots of %s are taken, but nothing holds them", leaked, m.Path()))
		}
	}
	return c.report, err
}

// freeze stops for a moment all that may hold slots with no record, tells a checker
// which are taken, and freezes the records.
func (a *Array) freeze(c *checker) func(func(*metadata.Tx) error) error {
	defer a.mover.Pause()()
	defer a.repairer.Pause()()
	queue, resume := a.writer.Pause()
	defer resume()
	held, resume := a.committer.Pause()
	defer resume()
	sealed, waiting := a.catalog.Unsettled()
	for _, b := range sealed {
		b.Wait()
	}
	c.buffered = make(map[metadata.StripeID]int)
	for _, b := range slices.Concat(sealed, waiting, queue) {
		held, c.buffered[b.ID] = append(held, b.Places()...), b.Length
	}
	c.members, c.unexplained = a.pool.Members(), make(map[uint8]*bitset.BitSet)
	for _, m := range c.members {
		c.unexplained[m.Number] = a.catalog.Allocated(m)
	}
	c.explain("the logs or a stripe on its way", held)
	return a.committer.Store().Freeze()
}

type checker struct {
	report      CheckReport
	members     []*pool.Member
	unexplained map[uint8]*bitset.BitSet  // the taken slots that nothing has been found to hold
	buffered    map[metadata.StripeID]int // the lengths of the stripes in memory
}

func (c *checker) problem(text string) {
	if len(c.report.Problems) < maxProblems {
		c.report.Problems = append(c.report.Problems, text)
	}
}

func (c *checker) explain(holder string, places []metadata.Place) {
	for _, place := range places {
		if taken := c.unexplained[place.Disk]; taken != nil && taken.Test(uint(place.Slot)) {
			taken.Clear(uint(place.Slot))
		} else if !place.Nowhere() {
			c.problem(fmt.Sprintf("slot %d of disk %d is held by %s, but is free or held twice", place.Slot, place.Disk, holder))
		}
	}
}

func (c *checker) stripes(tx *metadata.Tx) {
	emptied := make(map[metadata.StripeID]bool)
	for _, id := range tx.Emptied() {
		emptied[id] = true
	}
	for s := range tx.Stripes(0) {
		c.report.Stripes++
		c.explain(fmt.Sprint("stripe ", s.ID), catalog.PlacesOf(s))
		var disks []uint8
		for _, place := range slices.DeleteFunc(catalog.PlacesOf(s), metadata.Place.Nowhere) {
			if slices.Contains(disks, place.Disk) {
				c.problem(fmt.Sprintf("stripe %d has two strips on disk %d", s.ID, place.Disk))
			}
			disks = append(disks, place.Disk)
		}
		if tx.Usage(s.ID).Referenced == 0 && !emptied[s.ID] {
			c.problem(fmt.Sprintf("stripe %d is dead, but would never be freed", s.ID))
		}
	}
}
