package integration

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
)

// An appender grows a file by fsynced pieces until the filesystem fails.
type appender struct {
	path   string
	piece  int64
	synced atomic.Int64 // bytes that fsync has acknowledged
}

func (w *appender) run() {
	file, err := os.Create(w.path)
	if err != nil {
		return
	}
	defer file.Close()
	data := noise(filepath.Base(w.path))
	for copyN(file, data, w.piece) == nil && file.Sync() == nil {
		w.synced.Add(w.piece)
	}
}

// verify expects all that was acknowledged, then at most more of the same.
func (w *appender) verify(t *testing.T) {
	t.Helper()
	got := readFile(t, w.path)
	if int64(len(got)) < w.synced.Load() {
		t.Errorf("%s has %d bytes, but fsync acknowledged %d", w.path, len(got), w.synced.Load())
	}
	want := make([]byte, len(got))
	_, err := io.ReadFull(noise(filepath.Base(w.path)), want)
	check(t, err)
	if !bytes.Equal(got, want) {
		t.Errorf("%s holds bytes that were not written", w.path)
	}
}

// underLoad calls stop, which must end the mount, while several appenders write.
func underLoad(t *testing.T, a *array, prefix string, stop func()) (appenders []*appender) {
	t.Helper()
	var running sync.WaitGroup
	for _, piece := range []int64{100, 4 * kib, 70_001, 300 * kib, mib + 1} {
		w := &appender{path: a.file(fmt.Sprint(prefix, "-", piece)), piece: piece}
		appenders = append(appenders, w)
		running.Go(w.run)
	}
	for _, w := range appenders {
		waitFor(t, "fsyncs of "+w.path, func() bool { return w.synced.Load() >= 10*w.piece })
	}
	stop()
	running.Wait()
	return appenders
}

func TestKillKeepsWhatFsyncAcknowledged(t *testing.T) {
	forEach(t, []layout{scode6, twotone8, twotone14}, func(t *testing.T, l layout, a *array) {
		var written []*appender
		a.mount()
		for round, afterwards := range []func(){
			func() {},
			func() { a.remove(a.path("index")) },
			func() { a.remove(a.disks[:l.parity]...) },
			func() {}, // a crash of the degraded array
		} {
			written = append(written, underLoad(t, a, fmt.Sprint("round", round), a.crash)...)
			afterwards()
			a.mount() // over the dead mount
			for _, w := range written {
				w.verify(t)
			}
		}
		if r := a.scrub(exitDegraded); r.Unrecoverable != 0 {
			t.Errorf("the scrub reports %+v", r)
		}
	})
}

// The newest data is only in the journal, so try each pair of disks as the lost one.
func TestKillThenLoseAnyTwoDisks(t *testing.T) {
	forEach(t, []layout{scode6}, func(t *testing.T, _ layout, a *array) {
		a.mount()
		written := underLoad(t, a, "file", a.crash)
		all := a.disks
		for i := range all {
			for j := range i {
				a.disks = without(all, []string{all[i], all[j]})
				a.remove(a.path("index"))
				a.mount("-o", "ro") // which leaves the disks as the crash did
				for _, w := range written {
					w.verify(t)
				}
				a.unmount()
			}
		}
	})
}
