package members

import (
	"errors"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/scan"
	"sxfs/raid/internal/space"
)

// A disk that returns under a new name is known by its drive's identity, and not by its label
// alone. A copy has that label too, from its first second, and whatever is making the copy
// would write over what the array has put there.

var errNotOriginal = errors.New("it is not the drive or file that was in use before, and may be an unfinished copy; if it is complete, mount the array again")

// A search is the looking for such disks. But for running, it belongs to the one look that is.
type search struct {
	running atomic.Bool
	pause   time.Duration
	lookAt  time.Time
}

// udevPatience is how long after a boot's mount udev may still be asking the drives who they are.
const udevPatience = time.Minute

// reviseDrives describes the drives again in that time. Those behind a USB bridge would otherwise not
// be known when they return.
func (m *Manager) reviseDrives() {
	if m.host.Script != nil || time.Since(m.began) > udevPatience || !scan.HasUdev() {
		return
	}
	m.host.Within(space.Patience, func() {
		for _, d := range m.pool.Select((*pool.Member).Online) {
			m.ledger.ReviseDrive(d, scan.Describe(d.Path()))
		}
	})
}

// lookForRenamed has the offline members looked for at their new paths too. It does not
// wait for a path that hangs.
func (m *Manager) lookForRenamed() {
	s := &m.search
	offline := m.pool.Select(func(d *pool.Member) bool { return !d.Online() && m.ledger.Drive(d).Identity != "" })
	if m.options.Search == nil || len(offline) == 0 || s.running.Swap(true) {
		return
	}
	m.host.Within(time.Second, func() {
		defer s.running.Store(false)
		paths := slices.DeleteFunc(m.options.Search(), func(path string) bool { return !m.mayBeOneOf(offline, path) })
		if len(paths) == 0 {
			s.pause, s.lookAt = 0, time.Time{}
		} else if !m.host.Now().Before(s.lookAt) { // only this reads a disk, which may have been wiped
			m.lookAtOriginals(offline, paths)
			s.pause = min(max(time.Second, 2*s.pause), longestPathPause)
			s.lookAt = m.host.Now().Add(s.pause)
		}
	})
}

func (m *Manager) mayBeOneOf(offline []*pool.Member, path string) bool {
	if slices.ContainsFunc(m.paths.list(), func(k *knownPath) bool { return k.path == path }) {
		return false
	}
	identity := scan.Describe(path).Identity
	return slices.ContainsFunc(offline, func(d *pool.Member) bool { return m.ledger.Drive(d).Identity == identity })
}

func (m *Manager) lookAtOriginals(offline []*pool.Member, paths []string) {
	for _, known := range m.paths.list() { // a new name may only be another for one of these
		if slices.ContainsFunc(offline, func(d *pool.Member) bool { return d.Path() == known.path }) {
			paths = append(paths, known.path)
		}
	}
	seen, errs := scan.Look(paths)
	for _, err := range errs {
		m.host.Log.Warn("a disk that has come back cannot be used", "error", err)
	}
	for _, d := range offline {
		matches := slices.DeleteFunc(slices.Clone(seen), func(s scan.Sighting) bool {
			return s.Label.Disk != d.ID || s.Drive.Identity != m.ledger.Drive(d).Identity
		})
		if len(matches) == 1 { // some enclosures give all their drives one serial number
			m.LookAt(matches[0].Path)
		}
	}
}

// examine opens the disk at a path. If only originals are wanted it looks first, and leaves
// alone all that is not one of them.
func (m *Manager) examine(path string) *ledger.Candidate {
	if m.options.OnlyOriginals {
		if err := m.checkOriginal(path); err != nil {
			return &ledger.Candidate{Path: path, Err: err}
		}
	}
	return m.ledger.Examine(m.options.Matched, path, m.options.DiskTimeout)
}

func (m *Manager) checkOriginal(path string) error {
	seen, errs := scan.Look([]string{path})
	if len(errs) > 0 {
		return errs[0]
	}
	if len(seen) == 0 {
		if info, err := os.Stat(path); err != nil || info.IsDir() {
			return disk.ErrAbsent
		}
		return ledger.ErrUnlabelled
	}
	d := m.ledger.Returning(&ledger.Candidate{Found: label.Found{Label: seen[0].Label}})
	if d == nil {
		return ledger.ErrUnlabelled
	}
	if identity := m.ledger.Drive(d).Identity; identity != "" && identity != seen[0].Drive.Identity {
		return errNotOriginal
	}
	return nil
}
