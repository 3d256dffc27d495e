package jobs

import (
	"context"
	"testing"
	"time"
)

func TestTheArraysOwnJobGivesWayToAUsers(t *testing.T) {
	var s Scheduler
	running := make(chan struct{})
	var why error
	go s.whenFree(t.Context(), func(ctx context.Context) {
		close(running)
		select {
		case <-ctx.Done():
		case <-time.After(10 * time.Second):
		}
		why = ctx.Err()
	})
	<-running
	if _, err := s.Begin(); err != nil || why == nil {
		t.Errorf("the user's job began with %v, after the array's ended with %v", err, why)
	}
}
