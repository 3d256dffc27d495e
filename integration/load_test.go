package integration

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	loadUsers, loadReaders = 4, 2
	keptSize               = 24 * mib
)

// A load is users and readers at work on a mount, beside a file that never changes.
type load struct {
	t       testing.TB
	bay     *bay
	kept    string
	users   []*user
	readers []func() error

	running  sync.WaitGroup
	stopping atomic.Bool
	doomed   atomic.Bool // the server is being killed, so calls may fail
	broken   atomic.Bool // a call has failed, and its caller has stopped
}

func newLoad(a *array, b *bay, seed uint64) *load {
	l := &load{t: a.t, bay: b, kept: a.file("kept")}
	check(l.t, os.WriteFile(l.kept, makeCells(0, 0, 0, keptSize), 0o644))
	for i := range uint64(loadUsers) {
		dir := a.mkdir(fmt.Sprint("mnt/user", i))
		l.users = append(l.users, &user{dir: dir, rng: rand.New(rand.NewPCG(seed, 1+i)), now: folder{}, durable: folder{}})
	}
	for i := range uint64(loadReaders) {
		rng, buffer := rand.New(rand.NewPCG(seed, 1+loadUsers+i)), pages(l.t, 256*kib)
		l.readers = append(l.readers, func() error {
			if rng.IntN(2) == 0 {
				return readCells(l.kept, keptSize, rng, buffer)
			}
			return readCells(filepath.Join(l.users[rng.IntN(loadUsers)].dir, anyName(rng)), largestFile/4, rng, buffer)
		})
	}
	check(l.t, syncAll(a))
	return l
}

func (l *load) start() {
	l.stopping.Store(false)
	l.doomed.Store(false)
	l.broken.Store(false)
	for _, u := range l.users {
		l.repeat(u.step)
	}
	for _, read := range l.readers {
		l.repeat(read)
	}
}

func (l *load) repeat(step func() error) {
	l.running.Go(func() {
		var err error
		for err == nil && !l.stopping.Load() {
			err = step()
			time.Sleep(10 * time.Millisecond) // jobs need the processors too
		}
		switch {
		case err == nil:
			return
		case errors.Is(err, errWrong):
			l.t.Error(err)
		case !l.doomed.Load():
			l.bay.blame("%v", err)
		}
		l.broken.Store(true)
	})
}

func (l *load) stop() {
	l.stopping.Store(true)
	l.running.Wait()
}

// waitForFsyncs returns when each user has had one more acknowledged, or the load is broken.
func (l *load) waitForFsyncs() {
	l.t.Helper()
	var before []int64
	for _, u := range l.users {
		before = append(before, u.fsyncs.Load())
	}
	for i, u := range l.users {
		waitFor(l.t, "an fsync in "+u.dir, func() bool { return u.fsyncs.Load() > before[i] || l.broken.Load() })
	}
}

// verify checks all files of a load that is stopped.
func (l *load) verify() {
	l.t.Helper()
	for _, u := range l.users {
		check(l.t, u.recover())
	}
	kept := readFile(l.t, l.kept)
	if !bytes.Equal(kept, makeCells(0, 0, 0, keptSize)) {
		l.t.Fatalf("a file that nobody wrote has changed:\n%v", folder{l.kept: kept})
	}
}
