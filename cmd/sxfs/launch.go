package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"sxfs/cmd/sxfs/internal/daemon"
	"sxfs/cmd/sxfs/internal/events"
	"sxfs/cmd/sxfs/internal/mountpoint"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

// lookPause is the time between two looks for the disks that a mount waits for.
const lookPause = 500 * time.Millisecond

// leastLook is the time that one look has, however little of the wait is left.
const leastLook = time.Second

// A launch is what the mount command does before and after a service starts, in whichever process.
type launch struct {
	service
	out     *terminal.Console
	log     *slog.Logger
	retried bool // systemd tries again after a failure

	endProtection func(keep bool) error // may be nil
}

// prepare keeps writers out of the bare mount point, and waits for the disks.
func (l *launch) prepare() (err error) {
	if l.array == "" {
		l.Disks, _, err = expandDisks(l.names)
		if err != nil {
			return err
		}
	}
	if err := l.Validate(); err != nil { // before the log is made in the index folder
		return explainOpen(err, l.Disks, true)
	}
	if l.protect {
		l.endProtection, err = mountpoint.Protect(l.MountPoint)
	}
	if err != nil {
		l.out.Note("warning: programs can write into %s while the array is not mounted, since it cannot be made immutable: %v", l.MountPoint, err)
	}
	if l.wait == 0 {
		return nil
	}
	return l.awaitDisks()
}

// awaitDisks returns when all disks are there or the time is up. The mount then says what is missing.
func (l *launch) awaitDisks() error {
	ctx, stop := daemon.UntilSignal()
	defer stop()
	deadline, told := time.Now().Add(l.wait), ""
	for {
		awaited, err := lookUntil(ctx, deadline, l.awaited)
		if err != nil || awaited == "" {
			return err
		}
		if l.endProtection == nil {
			l.endProtection, _ = mountpoint.Protect(l.MountPoint) // only root can, and the mount warns of what gets in
		}
		if awaited != told {
			l.out.Note("waiting up to %v in all for %s", l.wait, awaited)
			told = awaited
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("stopped while waiting for %s; nothing was mounted", awaited)
		case <-time.After(min(lookPause, time.Until(deadline))):
		}
		if !time.Now().Before(deadline) {
			return nil
		}
	}
}

// lookUntil gives up on a look that a hanging disk holds up, and then says that nothing is awaited.
func lookUntil(ctx context.Context, deadline time.Time, look func() (string, error)) (string, error) {
	var (
		awaited string
		err     error
	)
	done := make(chan struct{})
	go func() {
		defer close(done)
		awaited, err = look()
	}()
	select {
	case <-done:
		return awaited, err
	case <-ctx.Done():
		return "", errors.New("stopped while waiting for the disks; nothing was mounted")
	case <-time.After(max(time.Until(deadline), leastLook)):
		return "", nil
	}
}

// awaited says what is not there yet, or returns "".
func (l *launch) awaited() (string, error) {
	found, err := searchFor(l.names, l.Index)
	if err != nil {
		return "", err
	}
	var array raid.Found
	switch {
	case l.array != "":
		array, err = found.choose(l.array)
		if errors.Is(err, errNotFound) {
			return "the array " + l.array, nil
		}
	case len(found.arrays) == 0:
		return strings.Join(l.names, ", "), nil
	default:
		array = found.arrays[0]
	}
	return strings.Join(array.Awaited, ", "), err
}

// end follows the start of the service, or the failure to start it.
func (l *launch) end(warnings []string, failure error) {
	l.out.Warn(warnings)
	if l.endProtection != nil {
		if err := l.endProtection(l.protect); err != nil {
			l.out.Note("warning: the directory under the mount %s may still be immutable: %v", l.MountPoint, err)
		}
	}
	if news := l.noteOutcome(failure); news && failure != nil && l.Program != "" {
		events.Tell(l.Program, l.MountPoint, l.log, "mount_failed", failure)
	}
}

// noteOutcome tells whether an outcome differs from that of the unit's last try, which
// comes every few seconds. systemd keeps the unit's runtime directory between them.
func (l *launch) noteOutcome(failure error) (news bool) {
	folder := os.Getenv("RUNTIME_DIRECTORY")
	if !l.retried || folder == "" {
		return true
	}
	file, outcome := filepath.Join(folder, "outcome"), fmt.Sprint(failure)
	last, _ := os.ReadFile(file) // there is none at the first try
	if err := os.WriteFile(file, []byte(outcome), 0o600); err != nil {
		l.log.Warn("on_event may be told of one failure again and again", "error", err)
	}
	return string(last) != outcome
}
