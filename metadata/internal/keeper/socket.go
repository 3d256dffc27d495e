package keeper

import (
	"errors"
	"os"
	"time"
)

// A patientSocket waits in steps, and counts each as no longer than it was meant to be.
// So time during which both processes were stopped is not held against the other.
type patientSocket struct {
	*os.File
	left time.Duration
}

// allow sets how long the reads and writes that follow may take together.
func (s *patientSocket) allow(patience time.Duration) error {
	step := min(patience, time.Second)
	s.left = patience - step
	return s.SetDeadline(time.Now().Add(step))
}

// goesOn tells whether an error only ends a step, and then begins the next.
func (s *patientSocket) goesOn(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) && s.left > 0 && s.allow(s.left) == nil
}

func (s *patientSocket) Read(p []byte) (int, error) {
	for {
		if n, err := s.File.Read(p); !s.goesOn(err) {
			return n, err
		}
	}
}

func (s *patientSocket) Write(p []byte) (written int, err error) {
	for {
		n, err := s.File.Write(p[written:])
		written += n
		if !s.goesOn(err) {
			return written, err
		}
	}
}
