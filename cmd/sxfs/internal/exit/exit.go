// Package exit chooses a command's exit code, and the form in which its error is shown.
//
// Scripts rely on the codes, so their numbers and meanings never change. An error
// keeps its code and its advice when it is wrapped.
package exit

import (
	"errors"
	"fmt"

	"sxfs/raid"
)

// A Code is the command's result for scripts. As an error it ends a
// command that has already said all there is to say.
type Code int

const (
	OK       Code = 0
	Failed   Code = 1
	Usage    Code = 2
	Degraded Code = 3
	Lost     Code = 4 // data lost, or too few disks
)

func (c Code) Error() string { return fmt.Sprintf("exit code %d", int(c)) }

// A Failure is an error as it is shown.
type Failure struct {
	Code    Code
	Message string // what happened, and to what
	Advice  string // whether the data is safe and what to do, if the message does not say
	cause   error
}

func (f *Failure) Error() string { return f.Message }
func (f *Failure) Unwrap() error { return f.cause }

// FailureOf returns an error as it is shown.
func FailureOf(err error) *Failure {
	f := &Failure{Code: CodeFor(err), Message: err.Error(), cause: err}
	if inner, ok := errors.AsType[*Failure](err); ok {
		f.Advice = inner.Advice
	}
	return f
}

// CodeFor chooses the exit code for a command's result.
func CodeFor(err error) Code {
	if code, ok := errors.AsType[Code](err); ok {
		return code
	}
	if f, ok := errors.AsType[*Failure](err); ok {
		return f.Code
	}
	switch {
	case err == nil:
		return OK
	case errors.Is(err, raid.ErrTooFewDisks), errors.Is(err, raid.ErrDataLost):
		return Lost
	case errors.Is(err, raid.ErrBadLayout):
		return Usage
	default:
		return Failed
	}
}

// Verdict is the result of a command that leaves an array in the given status,
// having met so many unrecoverable stripes.
func Verdict(status raid.Status, unrecoverable int64) error {
	switch {
	case status.State == raid.Failed, len(status.DamagedFiles) > 0, unrecoverable > 0:
		return Lost
	case status.State == raid.Degraded:
		return Degraded
	default:
		return nil
	}
}
