package metadata

import "slices"

// A recount notes what happens to a stripe while its extents are being counted.
type recount struct {
	stripe  StripeID
	live    int64 // as counted
	changed bool
	added   int64 // the bytes that have become live meanwhile
}

// Recount is Tx.Recount for those of some stripes that are Miscounted, while others
// go on using the store: any number of files may share a stripe. It stores the
// results through update. A stripe that changes meanwhile stays Miscounted.
func (s *Store) Recount(stripes []StripeID, update func(func(*Tx) error) error) error {
	for stripes := range slices.Chunk(stripes, 64) {
		if err := s.recount(stripes, update); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) recount(stripes []StripeID, update func(func(*Tx) error) error) error {
	var all, due []*recount
	for _, id := range stripes {
		all = append(all, &recount{stripe: id})
	}
	s.mu.Lock()
	s.recounts = append(s.recounts, all...)
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.recounts = slices.DeleteFunc(s.recounts, func(r *recount) bool { return slices.Contains(all, r) })
	}()

	err := s.Freeze()(func(tx *Tx) error {
		for _, r := range all {
			if tx.get(makeKey(recountKind, uint64(r.stripe))) != nil {
				r.live, due = tx.countLive(r.stripe), append(due, r)
			}
		}
		return nil
	})
	if err != nil || len(due) == 0 {
		return err
	}
	return update(func(tx *Tx) error {
		for _, r := range due {
			if !r.changed {
				tx.put(makeKey(recountKind, uint64(r.stripe)), nil)
			}
			old := tx.Usage(r.stripe)
			if live := r.live + r.added; live < old.Live {
				tx.putUsage(old, Usage{r.stripe, old.Referenced, live})
			}
		}
		return nil
	})
}

// noteUsage tells the recounts under way of a change. It needs the store's lock.
func (s *Store) noteUsage(old, u Usage) {
	for _, r := range s.recounts {
		if r.stripe == u.Stripe {
			r.changed, r.added = true, r.added+max(0, u.Live-old.Live)
		}
	}
}
