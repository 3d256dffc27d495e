package metadata

import (
	"errors"
	"fmt"
	"time"

	"sxfs/metadata/internal/index"
)

// An index that is damaged within briefLife, maxEarlyFailures times in a row, is taken
// to be on a failing disk.
const (
	briefLife        = time.Minute
	maxEarlyFailures = 2
)

// retryAfter is for how long a failure to rebuild is believed: disks may return.
// It is a variable for tests.
var retryAfter = 2 * time.Second

// build makes an index from the journal: in the folder, or in memory if that
// fails. If the result is not what the journal's last commit describes, it is
// returned all the same, and the store takes no more changes.
func (s *Store) build() (x *index.Index, all totals, err error) {
	if s.folder != nil {
		if s.earlyFailures >= maxEarlyFailures {
			err = errors.New("it is damaged again and again")
		} else {
			x, err = s.folder.Fresh()
		}
		if err == nil {
			all, err = s.fill(x)
			if !errors.Is(err, index.ErrDamaged) {
				return x, all, err
			}
		}
		s.log.Warn("the index cannot be kept in its folder, and takes memory instead", "error", errors.Join(err, s.folder.Clear()))
	}
	x = index.InMemory()
	all, err = s.fill(x)
	return x, all, err
}

// mergeBatches passes write the changes of the batches that replay gives, and returns
// the totals that the last of them carries, or else those before. Small ones are
// merged, so that a page that several of them change is rewritten once.
func mergeBatches(before totals, replay func(apply func([]byte) error) error, write func(*layer) error) (totals, error) {
	const mergeUpTo = 4 << 20
	all, merged := before, new(layer)
	err := replay(func(encoded []byte) (err error) {
		all, err = decodeBatch(encoded, merged.set)
		if err != nil || merged.size < mergeUpTo {
			return err
		}
		err = write(merged)
		merged = new(layer)
		return err
	})
	if err != nil {
		return all, err
	}
	return all, write(merged)
}

// fill replays the journal into an empty index, and discards that if it fails.
func (s *Store) fill(x *index.Index) (totals, error) {
	all, err := mergeBatches(totals{}, s.journal.Replay, func(l *layer) error { return x.Apply(l.changes.Scan) })
	var found totals
	if err == nil {
		view := x.View()
		defer view.Close()
		err = view.Scan("", "", func(key string, value []byte) bool {
			found = found.plus(totalsOf(key, value))
			return true
		})
	}
	if err != nil {
		x.Discard()
		return all, fmt.Errorf("rebuild the index: %w", err)
	}
	if found != all {
		_ = s.fail(fmt.Errorf("%w: %s", ErrInconsistent, found.against(all)))
	}
	return all, nil
}

// heal replaces an index that is damaged, unless that has been done.
//
// The new one may hold the batch that is being committed, which does no harm:
// its layer hides those records, and applying it again changes nothing.
func (s *Store) heal(damaged *index.Index) error {
	s.indexMu.Lock()
	defer s.indexMu.Unlock()
	return s.healLocked(damaged)
}

func (s *Store) healLocked(damaged *index.Index) (err error) {
	if s.index.Load() != damaged {
		return nil
	}
	if s.rebuildErr != nil && time.Since(s.rebuilt) < retryAfter {
		return s.rebuildErr
	}
	s.log.Warn("rebuilding the index", "cause", damaged.Err())
	damaged.Discard()
	s.earlyFailures++
	if time.Since(s.rebuilt) > briefLife {
		s.earlyFailures = 0
	}
	defer func() { s.rebuilt = time.Now() }()
	for range 3 { // a checkpoint may free the journal under a replay
		var x *index.Index
		x, _, err = s.build()
		if err == nil {
			s.index.Store(x)
			s.rebuildErr = nil
			return nil
		}
	}
	s.rebuildErr = s.fail(errors.Join(damaged.Err(), err))
	return s.rebuildErr
}
