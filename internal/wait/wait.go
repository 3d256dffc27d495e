// Package wait puts a time limit on calls that may hang in the kernel, where
// nothing can cancel them.
//
// The caller always gets control back. A task that outlasts its limit goes on
// running, so the caller must then not touch anything that the task writes.
//
// For and Call measure elapsed time. ForAwake and File leave out the time during
// which the process was stopped, so that a pause is not taken for a fault.
package wait

import (
	"fmt"
	"time"
)

// step is the most that one pause of the process counts against a limit.
const step = 250 * time.Millisecond

// For runs a task, and tells whether it ended within the limit.
func For(limit time.Duration, task func()) bool { return inSteps(limit, limit, task) }

// ForAwake is For, but counts only the time during which the process ran.
func ForAwake(limit time.Duration, task func()) bool { return inSteps(limit, step, task) }

// Call returns a task's error, or after the limit one that says what has not answered.
func Call(limit time.Duration, what string, task func() error) error {
	var err error
	if !For(limit, func() { err = task() }) {
		return fmt.Errorf("%s has not answered for %v", what, limit)
	}
	return err
}

// inSteps counts each step as no longer than it was meant to be.
func inSteps(limit, step time.Duration, task func()) bool {
	done := make(chan struct{})
	go func() {
		defer close(done)
		task()
	}()
	for ; limit > 0; limit -= step {
		select {
		case <-done:
			return true
		case <-time.After(min(limit, step)):
		}
	}
	return false
}
