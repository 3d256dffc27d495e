// Package logging opens and writes a mount's log.
//
// The log never stops the filesystem. With no room in its folder it goes elsewhere,
// and while a write to it hangs, lines are dropped and counted.
package logging

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/internal/wait"
)

const (
	logName = "sxfs.log"
	// logRoom is set aside at each mount, so that the log can tell of its
	// filesystem filling up.
	logRoom = 256 << 10
)

// OpenFile opens a daemon's log in the index folder. The array can do without
// room there, so the log then goes elsewhere, and the warnings say where.
func OpenFile(folder string) (log *os.File, warnings []string, err error) {
	log, err = appendToLog(folder)
	if !noRoom(err) {
		return log, nil, err
	}
	cause := err
	log, err = os.CreateTemp("", "sxfs-*.log")
	if err != nil {
		log, err = os.OpenFile(os.DevNull, os.O_WRONLY, 0)
	}
	if err != nil {
		return nil, nil, errors.Join(cause, err)
	}
	return log, []string{fmt.Sprintf("the log goes to %s, since %s has no room for it: %v", log.Name(), folder, cause)}, nil
}

func appendToLog(folder string) (*os.File, error) {
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return nil, err
	}
	log, err := os.OpenFile(filepath.Join(folder, logName), os.O_WRONLY|os.O_APPEND|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
	if err != nil {
		return nil, err
	}
	end, err := log.Seek(0, io.SeekEnd)
	if err == nil {
		err = unix.Fallocate(int(log.Fd()), unix.FALLOC_FL_KEEP_SIZE, end, logRoom)
	}
	if noRoom(err) { // any other error means only that this file cannot set room aside
		return nil, errors.Join(err, log.Close())
	}
	return log, nil
}

func noRoom(err error) bool {
	return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) || errors.Is(err, unix.EROFS)
}

// New returns a log of what is at least as grave as level.
func New(to io.Writer, level slog.Level) *slog.Logger {
	return slog.New(slog.NewTextHandler(&lossyWriter{to: to}, &slog.HandlerOptions{Level: level}))
}

// A lossyWriter drops lines rather than have the filesystem wait for its log,
// whose disk may hang, or whose reader may have stopped.
type lossyWriter struct {
	to      io.Writer
	stuck   chan error // has the result of a write that was not waited for, or is nil
	dropped int
}

const logPatience = time.Second

// Write is not safe for concurrent use, which a slog.Handler does not need.
func (w *lossyWriter) Write(line []byte) (int, error) {
	if w.stuck != nil && len(w.stuck) == 0 {
		w.dropped++
		return len(line), nil
	}
	var text []byte
	if w.dropped > 0 {
		text = fmt.Appendf(nil, "level=WARN msg=\"the log was stuck\" lines_dropped=%d\n", w.dropped)
	}
	text, w.stuck, w.dropped = append(text, line...), nil, 0
	done := make(chan error, 1)
	write := func() {
		_, err := w.to.Write(text)
		done <- err
	}
	if !wait.For(logPatience, write) {
		w.stuck = done
		return len(line), nil
	}
	return len(line), <-done
}
