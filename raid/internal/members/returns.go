package members

import (
	"cmp"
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

// But for its path, a knownPath belongs to LookForReturns.
type knownPath struct {
	path   string
	pause  time.Duration
	lookAt time.Time
	slow   bool // the last look kept the others waiting
}

// LookAt adds to the paths at which missing disks are looked for.
func (m *Manager) LookAt(paths ...string) {
	k := &m.paths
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

// LookForReturns looks for the offline members at the paths that have no disk online.
func (m *Manager) LookForReturns() {
	m.reviseDrives()
	m.lookForRenamed()
	failed := m.ledger.Quorum() != nil
	var (
		mu       sync.Mutex
		returned []*pool.Member
	)
	due := slices.DeleteFunc(m.paths.list(), func(k *knownPath) bool { return !m.worthALook(k, failed) })
	host.All(m.host, due, func(k *knownPath) {
		if d := m.tryPath(k, failed); d != nil {
			mu.Lock()
			defer mu.Unlock()
			returned = append(returned, d)
		}
	})
	if err := m.endProbation(returned...); err != nil {
		m.host.Log.Warn("taking disks back", "error", err)
	}
}

// worthALook tells whether it is time to look at a path. While the array has failed,
// there is nothing to spare it by waiting.
func (m *Manager) worthALook(k *knownPath, failed bool) bool {
	here := m.pool.Select(func(d *pool.Member) bool { return d.Path() == k.path })
	switch {
	case slices.ContainsFunc(here, (*pool.Member).Online):
		k.pause, k.lookAt, k.slow = 0, time.Time{}, false
		return false
	case !slices.ContainsFunc(m.pool.Members(), func(d *pool.Member) bool { return !d.Online() }):
		return false
	case failed && !k.slow:
		return true
	}
	resting := func(d *pool.Member) bool { return d.OfflineFor() < min(firstPause<<min(d.Outages(), 16), longestPause) }
	return !m.host.Now().Before(k.lookAt) && !slices.ContainsFunc(here, resting)
}

// tryPath takes back the member at a path, if there is one.
func (m *Manager) tryPath(k *knownPath, failed bool) *pool.Member {
	began := m.host.Now()
	c := m.examine(k.path)
	k.slow = m.host.Now().Sub(began) >= m.options.DiskTimeout
	d, err := m.readmit(c)
	if !errors.Is(c.Err, disk.ErrBusy) { // which a disk that has failed stays, while a call to it hangs
		m.ledger.NoteAttempt(k.path, cmp.Or(c.Err, err))
	}
	if err := errors.Join(err, c.Close()); err != nil {
		m.host.Log.Warn("a disk that has come back cannot be used", "disk", k.path, "error", err)
	}
	tookIO := !errors.Is(c.Err, disk.ErrAbsent) && !errors.Is(c.Err, disk.ErrBusy)
	if d == nil && tookIO && (!failed || k.slow) {
		k.pause = min(max(firstPause, 2*k.pause), longestPathPause)
		k.lookAt = m.host.Now().Add(k.pause)
	}
	return d
}

// readmit brings a disk back online, on probation, if it is an offline member.
func (m *Manager) readmit(c *ledger.Candidate) (back *pool.Member, err error) {
	if m.ledger.Returning(c) == nil {
		return nil, nil
	}
	err = m.committer.WithLedger(func() error {
		d := m.ledger.Returning(c)
		if d == nil { // it was retired meanwhile
			return nil
		}
		d.SetProbation(true)
		if err := m.ledger.Readmit(d, c); err != nil {
			d.SetProbation(false)
			return err
		}
		back = d
		m.options.Returned()
		return nil
	})
	return back, err
}

// endProbation has disks that were readmitted write their labels, and welcomes
// back those that can.
func (m *Manager) endProbation(returned ...*pool.Member) (err error) {
	if len(returned) == 0 {
		return nil
	}
	if m.ledger.Quorum() == nil {
		err = m.committer.WithLedger(m.ledger.Publish)
	}
	for _, d := range returned {
		d.SetProbation(false)
		if !d.Online() {
			continue
		}
		m.host.Log.Info("disk is back", "event", "disk_returned", "disk", d.Path())
		if d.Leaving.Load() {
			m.reinstate(d)
		}
		m.pool.Regain(d, m.committer.Reserve(m.catalog.Layout()))
		m.signals.RetryMirrors.Clear()
		m.signals.RetryPlan.Clear()
		m.signals.HealingDue.Store(true)
	}
	for _, d := range returned {
		m.pool.Sweep(d)
	}
	return err
}

// reinstate gives its place back to a disk that has returned after another joined
// for it. If it is sick or holds nothing any more, it is released instead.
func (m *Manager) reinstate(d *pool.Member) {
	others := len(m.pool.Select(func(other *pool.Member) bool { return other != d && other.Active() }))
	if (d.Sick() || d.Used() == 0) && others >= m.catalog.Layout().Width() {
		d.Removing.Store(true)
	}
	d.Leaving.Store(d.Removing.Load())
}

// ReinstateAll reinstates the disks that have returned while the array was closed.
func (m *Manager) ReinstateAll() {
	for _, d := range m.pool.Select((*pool.Member).Online) {
		if record, _ := m.ledger.Published().Member(d.ID); record.Leaving {
			m.reinstate(d)
		}
	}
}
