package jobs

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
)

// A Scheduler lets one job run at a time. One that the array starts by itself gives
// way to one that a user asks for.
type Scheduler struct {
	running sync.Mutex
	current atomic.Pointer[Job]

	mu      sync.Mutex
	asked   bool
	stopOwn context.CancelFunc
}

var errBusy = errors.New("another job is running already; wait for it to end")

// Current is the job that is running, or nil.
func (s *Scheduler) Current() *Job { return s.current.Load() }

// Begin starts a job that a user asked for, and returns the function that ends it.
func (s *Scheduler) Begin() (end func(), err error) {
	s.mu.Lock()
	busy := s.asked
	s.asked = true
	if s.stopOwn != nil {
		s.stopOwn()
	}
	s.mu.Unlock()
	if busy {
		return nil, errBusy
	}
	s.running.Lock()
	return func() {
		s.current.Store(nil)
		s.running.Unlock()
		s.mu.Lock()
		defer s.mu.Unlock()
		s.asked = false
	}, nil
}

// whenFree runs work, unless or until a user asks for a job.
func (s *Scheduler) whenFree(ctx context.Context, work func(context.Context)) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.mu.Lock()
	free := !s.asked && s.running.TryLock()
	if free {
		s.stopOwn = cancel
	}
	s.mu.Unlock()
	if !free {
		return
	}
	defer s.running.Unlock()
	defer s.current.Store(nil)
	work(ctx)
}
