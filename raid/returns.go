package raid

import (
	"errors"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
)

const (
	// A disk that has failed is looked for after a pause, which doubles with each of
	// its outages, so that one that fails whenever it is used does not keep the array busy.
	firstPause, longestPause = 2 * time.Second, 10 * time.Minute
	// The pause also doubles with each look that finds something unusable at a path.
	longestPathPause = time.Minute
)

// knownPaths are all that the array was given. Missing disks are looked for there.
type knownPaths struct {
	mu    sync.Mutex
	paths []*knownPath
}

// But for its path, a knownPath belongs to lookForReturns.
type knownPath struct {
	path   string
	pause  time.Duration
	lookAt time.Time
	slow   bool // the last look kept the others waiting
}

func (k *knownPaths) add(paths ...string) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, path := range paths {
		path, err := filepath.Abs(path)
		if err == nil && !slices.ContainsFunc(k.paths, func(known *knownPath) bool { return known.path == path }) {
			k.paths = append(k.paths, &knownPath{path: path})
		}
	}
}

func (k *knownPaths) list() []*knownPath {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.Clone(k.paths)
}

// lookForReturns looks for the offline members at the paths that have no disk online.
func (a *Array) lookForReturns() {
	failed := a.ledger.Quorum() != nil
	var (
		mu       sync.Mutex
		returned []*pool.Member
	)
	due := slices.DeleteFunc(a.paths.list(), func(k *knownPath) bool { return !a.worthALook(k, failed) })
	host.All(a.host, due, func(k *knownPath) {
		if m := a.lookAt(k, failed); m != nil {
			mu.Lock()
			defer mu.Unlock()
			returned = append(returned, m)
		}
	})
	if err := a.endProbation(returned...); err != nil {
		a.log.Warn("taking disks back", "error", err)
	}
}

// worthALook tells whether it is time to look at a path. While the array has failed,
// there is nothing to spare it by waiting.
func (a *Array) worthALook(k *knownPath, failed bool) bool {
	here := a.pool.Select(func(m *pool.Member) bool { return m.Path() == k.path })
	switch {
	case slices.ContainsFunc(here, (*pool.Member).Online):
		k.pause, k.lookAt, k.slow = 0, time.Time{}, false
		return false
	case !slices.ContainsFunc(a.pool.Members(), func(m *pool.Member) bool { return !m.Online() }):
		return false
	case failed && !k.slow:
		return true
	}
	resting := func(m *pool.Member) bool { return m.OfflineFor() < min(firstPause<<min(m.Outages(), 16), longestPause) }
	return !a.host.Now().Before(k.lookAt) && !slices.ContainsFunc(here, resting)
}

// lookAt takes back the member at a path, if there is one.
func (a *Array) lookAt(k *knownPath, failed bool) *pool.Member {
	began := a.host.Now()
	c := ledger.Examine(a.host, k.path, false, a.options.DiskTimeout)
	k.slow = a.host.Now().Sub(began) >= a.options.DiskTimeout
	m, err := a.readmit(c)
	if err = errors.Join(err, c.Close()); err != nil {
		a.log.Warn("a disk that has come back cannot be used", "disk", k.path, "error", err)
	}
	tookIO := !errors.Is(c.Err, disk.ErrAbsent) && !errors.Is(c.Err, disk.ErrBusy)
	if m == nil && tookIO && (!failed || k.slow) {
		k.pause = min(max(firstPause, 2*k.pause), longestPathPause)
		k.lookAt = a.host.Now().Add(k.pause)
	}
	return m
}

// readmit brings a disk back online, on probation, if it is an offline member.
func (a *Array) readmit(c *ledger.Candidate) (*pool.Member, error) {
	if a.ledger.Returning(c) == nil {
		return nil, nil
	}
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	m := a.ledger.Returning(c)
	if m == nil { // it was retired meanwhile
		return nil, nil
	}
	m.SetProbation(true)
	if err := a.ledger.Readmit(m, c); err != nil {
		m.SetProbation(false)
		return nil, err
	}
	a.losses.Purge()
	return m, nil
}

// endProbation has disks that were readmitted write their labels, and welcomes
// back those that can.
func (a *Array) endProbation(returned ...*pool.Member) (err error) {
	if len(returned) == 0 {
		return nil
	}
	if a.ledger.Quorum() == nil {
		err = a.publishOnce()
	}
	size, _ := a.store.Size()
	for _, m := range returned {
		m.SetProbation(false)
		if !m.Online() {
			continue
		}
		a.log.Info("disk is back", "event", "disk_returned", "disk", m.Path())
		if m.Leaving.Load() {
			a.reinstate(m)
		}
		a.pool.Regain(m, a.reserveFor(size))
		a.healer.mirrorAgain.clear()
		a.healer.planAgain.clear()
		a.healer.due.Store(true)
	}
	for _, m := range returned {
		a.pool.Sweep(m)
	}
	return err
}

// reinstate gives its place back to a disk that has returned after another joined
// for it. If it is sick or holds nothing any more, it is released instead.
func (a *Array) reinstate(m *pool.Member) {
	others := len(a.pool.Select(func(other *pool.Member) bool { return other != m && other.Active() }))
	if (m.Sick() || m.Used() == 0) && others >= a.layout().Width() {
		m.Removing.Store(true)
	}
	m.Leaving.Store(m.Removing.Load())
}
