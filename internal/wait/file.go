package wait

import (
	"errors"
	"os"
	"time"
)

// A File is a pipe or socket with a time limit that counts as ForAwake's does.
// It is not safe for concurrent use.
type File struct {
	*os.File
	left time.Duration // after the current step
}

// Allow sets how long the reads and writes that follow may take together. After
// that they return os.ErrDeadlineExceeded.
func (f *File) Allow(limit time.Duration) error {
	next := min(limit, step)
	f.left = limit - next
	return f.SetDeadline(time.Now().Add(next))
}

// goesOn tells whether an error only ends a step, and then begins the next.
func (f *File) goesOn(err error) bool {
	return errors.Is(err, os.ErrDeadlineExceeded) && f.left > 0 && f.Allow(f.left) == nil
}

func (f *File) Read(p []byte) (int, error) {
	for {
		if n, err := f.File.Read(p); !f.goesOn(err) {
			return n, err
		}
	}
}

func (f *File) Write(p []byte) (written int, err error) {
	for {
		n, err := f.File.Write(p[written:])
		written += n
		if !f.goesOn(err) {
			return written, err
		}
	}
}
