package main

import (
	"errors"
	"fmt"

	"sxfs/raid"
)

// An exitCode is the command's result for scripts. As an error it ends a
// command that has already said all there is to say.
type exitCode int

const (
	exitOK       exitCode = 0
	exitFailed   exitCode = 1
	exitUsage    exitCode = 2
	exitDegraded exitCode = 3
	exitLost     exitCode = 4 // data lost, or too few disks
)

func (c exitCode) Error() string { return fmt.Sprintf("exit code %d", int(c)) }

// A failure is an error as it is shown.
type failure struct {
	Code    exitCode
	Message string // what happened, and to what
	Advice  string // whether the data is safe and what to do, if the message does not say
	cause   error
}

func (f *failure) Error() string { return f.Message }
func (f *failure) Unwrap() error { return f.cause }

func failureOf(err error) *failure {
	f := &failure{Code: codeFor(err), Message: err.Error(), cause: err}
	if inner, ok := errors.AsType[*failure](err); ok {
		f.Advice = inner.Advice
	}
	return f
}

// codeFor chooses the exit code for a command's result.
func codeFor(err error) exitCode {
	if code, ok := errors.AsType[exitCode](err); ok {
		return code
	}
	if f, ok := errors.AsType[*failure](err); ok {
		return f.Code
	}
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, raid.ErrTooFewDisks), errors.Is(err, raid.ErrDataLost):
		return exitLost
	case errors.Is(err, raid.ErrBadLayout):
		return exitUsage
	default:
		return exitFailed
	}
}

// verdict is the result of a command that leaves an array in the given status,
// having met so many unrecoverable stripes.
func verdict(status raid.Status, unrecoverable int64) error {
	switch {
	case status.State == raid.Failed, len(status.DamagedFiles) > 0, unrecoverable > 0:
		return exitLost
	case status.State == raid.Degraded:
		return exitDegraded
	default:
		return nil
	}
}
