package disk

import (
	"errors"
	"syscall"
	"testing"
)

func TestUsedUpQuotaIsNoSpace(t *testing.T) {
	err := pathError("write", "label", syscall.EDQUOT)
	if !errors.Is(err, syscall.ENOSPC) || !errors.Is(err, syscall.EDQUOT) {
		t.Errorf("%v does not match both ENOSPC and EDQUOT", err)
	}
}

func TestInterruptedCallsAreRetried(t *testing.T) {
	results := []error{syscall.EINTR, syscall.EINTR, syscall.EIO, nil}
	err := retryInterrupted(func() (err error) {
		err, results = results[0], results[1:]
		return err
	})
	if !errors.Is(err, syscall.EIO) {
		t.Errorf("got %v, want the first error that is not EINTR", err)
	}
}
