package snapshots

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"sxfs/metadata"
)

// TickInterval is how often [Scheduler.Tick] is to be called.
const TickInterval = 10 * time.Second

// mostScheduled leaves room below the array's limit for the recent snapshots, which are kept as well.
const mostScheduled = 9900

// A ScheduleChange sets the counts that are not nil, and leaves the others.
type ScheduleChange struct {
	Hourly  *int `json:"hourly,omitempty"`
	Daily   *int `json:"daily,omitempty"`
	Weekly  *int `json:"weekly,omitempty"`
	Monthly *int `json:"monthly,omitempty"`
}

func (c ScheduleChange) apply(s metadata.Schedule) (metadata.Schedule, error) {
	total := 0
	for count, changed := range map[*int]*int{&s.Hourly: c.Hourly, &s.Daily: c.Daily, &s.Weekly: c.Weekly, &s.Monthly: c.Monthly} {
		if changed != nil {
			*count = *changed
		}
		if *count < 0 {
			return s, errors.New("a schedule cannot keep fewer than 0 snapshots")
		}
		total += min(*count, mostScheduled+1)
	}
	if total > mostScheduled {
		return s, fmt.Errorf("a schedule can keep at most %d snapshots in all", mostScheduled)
	}
	return s, nil
}

// A Scheduler follows the array's schedule. It acts only shortly after something else has
// changed the array, so it wakes no disk. It is safe for concurrent use.
type Scheduler struct {
	manager  *Manager
	readOnly func() bool
	log      *slog.Logger

	mu        sync.Mutex
	changes   uint64    // the array's count
	changedAt time.Time // when that was last found to have moved
	failure   string    // the last that was logged
}

// NewScheduler returns one that does nothing while readOnly says so.
func NewScheduler(m *Manager, readOnly func() bool, log *slog.Logger) *Scheduler {
	return &Scheduler{manager: m, readOnly: readOnly, log: log}
}

// Set durably changes the schedule, and follows the new one at once. featureAdded is as in [Created].
func (s *Scheduler) Set(change ScheduleChange) (schedule metadata.Schedule, featureAdded bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	array := s.manager.array
	if err := array.Writable(); err != nil {
		return schedule, false, fmt.Errorf("the schedule cannot be changed: %w", err)
	}
	var old metadata.Schedule
	if err := array.View(func(tx *metadata.Tx) error { old = tx.Schedule(); return nil }); err != nil {
		return old, false, err
	}
	schedule, err = change.apply(old)
	if err == nil && schedule != old {
		featureAdded, err = array.AllowSnapshots()
		if err == nil {
			err = array.Update(func(tx *metadata.Tx) error { tx.PutSchedule(schedule); return nil })
		}
	}
	if err == nil {
		err = array.Commit()
	}
	if err != nil {
		return old, featureAdded, err
	}
	if err := s.follow(false); err != nil {
		return schedule, featureAdded, fmt.Errorf("the schedule is set, but cannot be followed now: %w", err)
	}
	return schedule, featureAdded, nil
}

// Tick takes a snapshot if one is due, and deletes those that have expired.
func (s *Scheduler) Tick() { s.tick(false) }

// Finish is the Tick before an unmount, which gives the last changes their snapshot.
func (s *Scheduler) Finish() { s.tick(true) }

func (s *Scheduler) tick(last bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	array, now := s.manager.array, s.manager.now()
	if changes := array.Changes(); changes != s.changes {
		s.changes, s.changedAt = changes, now
	}
	quiet := now.Sub(s.changedAt)
	if quiet > awakeTime || array.Writable() != nil {
		return
	}
	switch err := s.follow(last || quiet >= settleTime); {
	case err == nil:
		s.failure = ""
	case err.Error() != s.failure:
		s.failure = err.Error()
		s.log.Warn("the schedule of snapshots cannot be followed", "error", err)
	}
}

// follow deletes also when it cannot take, since that may make room.
func (s *Scheduler) follow(goingIdle bool) error {
	schedule, taken, err := s.manager.scheduled()
	if err != nil || schedule == (metadata.Schedule{}) || s.readOnly() {
		return err
	}
	if isDue(schedule, taken, s.manager.now(), goingIdle) {
		taken, err = s.take(taken)
	}
	return errors.Join(err, s.prune(expired(schedule, taken, s.manager.now())))
}

// take adds a snapshot to those taken, unless nothing has changed since the last.
func (s *Scheduler) take(taken []metadata.SnapshotInfo) ([]metadata.SnapshotInfo, error) {
	changed := true
	if len(taken) > 0 {
		err := s.manager.array.ViewFrozen(func(tx *metadata.Tx) error { changed = tx.ChangedSince(taken[len(taken)-1].ID); return nil })
		if err != nil || !changed {
			return taken, err
		}
	}
	created, err := s.manager.Create("", true)
	if err != nil {
		return taken, err
	}
	s.log.Info("scheduled snapshot taken", "snapshot", created.ID)
	return append(taken, created.SnapshotInfo), nil
}

func (s *Scheduler) prune(old []metadata.SnapshotInfo) error {
	if len(old) == 0 {
		return nil
	}
	err := s.manager.delete(func(tx *metadata.Tx) (still []metadata.SnapshotInfo, _ error) {
		for _, snapshot := range old { // a user may have deleted one meanwhile, and used its name
			if found, _ := tx.SnapshotNamed(snapshot.Name); found.ID == snapshot.ID {
				still = append(still, snapshot)
			}
		}
		return still, nil
	})
	if err == nil {
		s.log.Info("scheduled snapshots deleted", "count", len(old))
	}
	return err
}

// scheduled returns the schedule and, unless that is off, its snapshots, oldest first.
func (m *Manager) scheduled() (schedule metadata.Schedule, taken []metadata.SnapshotInfo, err error) {
	err = m.array.View(func(tx *metadata.Tx) error {
		schedule, taken = tx.Schedule(), nil
		if schedule == (metadata.Schedule{}) {
			return nil
		}
		for s := range tx.Snapshots(0) {
			if s.Scheduled {
				taken = append(taken, s)
			}
		}
		return nil
	})
	return schedule, taken, err
}
