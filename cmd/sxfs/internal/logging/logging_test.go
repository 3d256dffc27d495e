package logging

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachMountAppendsToTheLog(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "new")
	for _, line := range []string{"one\n", "two\n"} {
		log, warnings, err := OpenFile(folder)
		if err != nil || warnings != nil {
			t.Fatal(warnings, err)
		}
		_, err = log.WriteString(line)
		if err := errors.Join(err, log.Close()); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := os.ReadFile(filepath.Join(folder, logName)); string(got) != "one\ntwo\n" {
		t.Errorf("the log has %q (%v)", got, err)
	}
}

// A gatedWriter hangs until its gate is closed.
type gatedWriter struct {
	gate chan struct{}
	text strings.Builder
}

func (w *gatedWriter) Write(p []byte) (int, error) {
	<-w.gate
	return w.text.Write(p)
}

func TestAHungLogCostsOneWaitAndCountsWhatItDrops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := &gatedWriter{gate: make(chan struct{})}
		log, start := New(w, slog.LevelInfo), time.Now()
		for _, message := range []string{"late", "lost", "lost"} {
			log.Info(message)
		}
		if waited := time.Since(start); waited != logPatience {
			t.Errorf("logging took %v", waited)
		}
		close(w.gate)
		synctest.Wait()
		log.Info("again")
		for text, want := range map[string]bool{"msg=late": true, "msg=lost": false, "lines_dropped=2": true, "msg=again": true} {
			if strings.Contains(w.text.String(), text) != want {
				t.Errorf("%q is logged: %v, in\n%s", text, !want, &w.text)
			}
		}
	})
}
