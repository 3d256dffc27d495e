package daemon

import (
	"bytes"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sxfs/cmd/sxfs/internal/exit"
)

// As a daemon, the test binary meets the fate that its argument names.
func TestMain(m *testing.M) {
	if !IsChild() {
		m.Run()
		return
	}
	err := Run(slog.Default(), func(_ *slog.Logger, started func([]string, error)) error {
		var err error
		switch os.Args[1] {
		case "crash":
			panic("on purpose")
		case "fail":
			err = &exit.Failure{Code: exit.Lost, Message: "no disks", Advice: "attach them"}
		}
		started([]string{"degraded"}, err)
		return err
	})
	os.Exit(int(exit.CodeFor(err)))
}

func TestStartPassesOnWarnings(t *testing.T) {
	warnings, err := Start([]string{"sxfs", "mount"}, t.TempDir(), nil)
	if err != nil || !slices.Equal(warnings, []string{"degraded"}) {
		t.Errorf("got %q (%v)", warnings, err)
	}
}

func TestStartPassesOnAFailureWhole(t *testing.T) {
	_, err := Start([]string{"sxfs", "fail"}, t.TempDir(), nil)
	f, ok := errors.AsType[*exit.Failure](err)
	if !ok || *f != (exit.Failure{Code: exit.Lost, Message: "no disks", Advice: "attach them"}) {
		t.Errorf("got %#v", err)
	}
}

func TestACrashLeavesItsTraceInTheLog(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, "sxfs.log")
	if _, err := Start([]string{"sxfs", "crash"}, folder, nil); err == nil || !strings.HasSuffix(err.Error(), "see "+path) {
		t.Errorf("got %v", err)
	}
	if log, err := os.ReadFile(path); !bytes.Contains(log, []byte("panic: on purpose")) {
		t.Errorf("the log has %q (%v)", log, err)
	}
}
