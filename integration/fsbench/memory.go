package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

// idleTime is how long a server is left alone before it counts as idle.
const idleTime = 3 * time.Second

// anonymousMiB is the resident memory of a process and its children, without mapped files.
func anonymousMiB(pid int) (float64, error) {
	total, err := ownMiB(strconv.Itoa(pid))
	lists, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", pid)) // the pattern is well formed
	for _, list := range lists {
		children, _ := os.ReadFile(list) // a thread that has ended has none
		for child := range strings.FieldsSeq(string(children)) {
			mib, childErr := ownMiB(child)
			total, err = total+mib, errors.Join(err, childErr)
		}
	}
	return total, err
}

// ownMiB is 0 for a process that has exited.
func ownMiB(pid string) (float64, error) {
	status, err := os.ReadFile("/proc/" + pid + "/status")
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
