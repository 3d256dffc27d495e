package exit

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"sxfs/raid"
)

func TestCodeFor(t *testing.T) {
	for err, want := range map[error]Code{
		nil:                                    OK,
		os.ErrPermission:                       Failed,
		fmt.Errorf("x: %w", raid.ErrBadLayout): Usage,
		Degraded:                               Degraded,
		fmt.Errorf("x: %w", raid.ErrDataLost):  Lost,
		errors.Join(nil, raid.ErrTooFewDisks):  Lost,
		&Failure{Code: Lost}:                   Lost,
	} {
		if got := CodeFor(err); got != want {
			t.Errorf("%v gives %v, want %v", err, got, want)
		}
	}
}

func TestAWrappedFailureKeepsItsCodeAndAdvice(t *testing.T) {
	f := FailureOf(fmt.Errorf("mount: %w", &Failure{Code: Lost, Message: "no disks", Advice: "attach them"}))
	if f.Code != Lost || f.Message != "mount: no disks" || f.Advice != "attach them" {
		t.Errorf("got %#v", f)
	}
}
