package main

import (
	"testing"
	"time"
)

func TestAHangingLookDoesNotOutlastTheWait(t *testing.T) {
	t.Parallel()
	awaited, err := lookUntil(t.Context(), time.Now(), func() (string, error) {
		select {
		case <-t.Context().Done():
		case <-time.After(30 * time.Second):
		}
		return "a disk", nil
	})
	if awaited != "" || err != nil {
		t.Errorf("the look was waited for, and gave %q and %v", awaited, err)
	}
}
