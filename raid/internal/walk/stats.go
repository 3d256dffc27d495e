package walk

import (
	"sync/atomic"

	"sxfs/raid/internal/repair"
)

// Stats add up what a job did. The zero value is ready for use.
type Stats struct {
	repair.Meter
	Repaired atomic.Int64 // blocks
	// These count stripes: those beyond repair, those for whose strips there was no room,
	// and those with a strip on a disk that was offline.
	Unrecoverable, Unfinished, Unverified atomic.Int64

	Done, Total int64        // stripes
	Report      func()       // may be nil; called when those change
	Interrupt   func() error // may be nil; tells whether the job must stop
}

// Interrupted is for asking between groups whether the job must stop.
func (s *Stats) Interrupted() error {
	if s.Interrupt == nil {
		return nil
	}
	return s.Interrupt()
}

// Note adds what an examination found.
func (s *Stats) Note(f repair.Finding) {
	s.Repaired.Add(f.Repaired)
	if len(f.Unread) > 0 {
		s.Unverified.Add(1)
	}
	if len(f.Lost) > 0 {
		s.Unrecoverable.Add(1)
	} else if f.Bad {
		s.Unfinished.Add(1)
	}
}

// Advance counts some stripes as done.
func (s *Stats) Advance(stripes int) {
	s.Done += int64(stripes)
	if s.Report != nil {
		s.Report()
	}
}
