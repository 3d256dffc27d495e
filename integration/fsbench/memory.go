package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"
)

// idleTime is how long a server is left alone before it counts as idle.
const idleTime = 3 * time.Second

// anonymousMiB is a process's own resident memory, without mapped files. It is 0
// for one that has exited.
func anonymousMiB(pid int) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if errors.Is(err, os.ErrNotExist) || errors.Is(err, syscall.ESRCH) {
		return 0, nil
	}
	_, rest, found := strings.Cut(string(status), "RssAnon:")
	if err != nil || !found {
		return 0, err
	}
	var kib float64
	_, err = fmt.Sscan(rest, &kib)
	return kib / 1024, err
}

func (a *array) idleMiB(ctx context.Context) (float64, error) {
	if err := sleep(ctx, idleTime); err != nil {
		return 0, err
	}
	return anonymousMiB(a.server.Pid)
}

// A memoryWatch samples servers' memory, since the kernel keeps no peak of the anonymous part.
type memoryWatch struct {
	mu   sync.Mutex
	peak float64
	err  error
}

func (w *memoryWatch) follow(s *server) {
	go func() {
		for ok := true; ok; ok = sleep(s.alive, 50*time.Millisecond) == nil {
			mib, err := anonymousMiB(s.Pid)
			w.mu.Lock()
			w.peak, w.err = max(w.peak, mib), errors.Join(w.err, err)
			w.mu.Unlock()
		}
	}()
}

// takePeak returns the most MiB seen since the last call.
func (w *memoryWatch) takePeak() (float64, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	peak := w.peak
	w.peak = 0
	return peak, w.err
}
