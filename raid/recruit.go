package raid

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
)

// recruit finds disks to take the places of the absent ones: those named, or if
// there are none, spares. It returns warnings.
func (a *Array) recruit(onto []string) (warnings []string, err error) {
	fresh, former, err := a.sortTargets(onto)
	if err != nil {
		return nil, err
	}
	var disks []ledger.NewDisk
	if len(fresh) > 0 {
		if len(a.vacancies()) == 0 && len(a.pool.Candidates(nil)) >= a.layout.Width() && a.census.count(a.lacks(true)) == 0 {
			return nil, fmt.Errorf("no disk is missing, so there is nothing to rebuild onto %s; it was left as it is", fresh[0])
		}
		var members []string
		for _, m := range a.pool.Select((*pool.Member).Online) {
			members = append(members, m.Path())
		}
		var claimed *disk.Claimed
		claimed, disks, err = claim(a.host, fresh, a.ledger.Published().DirectorySize, disk.ClaimOptions{Members: members, Force: former})
		if err != nil {
			return nil, err
		}
		warnings = claimed.Warnings
	}

	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	for _, d := range disks {
		m, joinErr := a.ledger.Join(d)
		if err = errors.Join(err, joinErr); joinErr == nil {
			a.replaceWith(m)
		}
	}
	for _, m := range a.pool.Select((*pool.Member).Online) {
		if len(onto) == 0 && len(a.vacancies()) > 0 && m.Spare.CompareAndSwap(true, false) {
			a.replaceWith(m)
		}
	}
	size, _ := a.store.Size()
	a.grant(size)
	return warnings, errors.Join(err, a.ledger.Publish())
}

// sortTargets takes in the disks among onto that are members, and returns the
// others. former is set if all of those have been members, so that nothing on
// them is foreign.
func (a *Array) sortTargets(onto []string) (fresh []string, former bool, err error) {
	former = true
	for _, path := range onto {
		if m := a.memberAt(path); m != nil { // a spare, or the target of a rebuild that was cut short
			if len(a.vacancies()) > 0 && m.Spare.CompareAndSwap(true, false) {
				a.replaceWith(m)
			}
			continue
		}
		c := ledger.Examine(a.host, path, false)
		if m := a.ledger.Returning(c); m != nil {
			err = a.readmit(m, c)
		} else {
			fresh = append(fresh, path)
			former = former && c.Label != nil && a.ledger.Former(c)
		}
		if err = errors.Join(err, c.Close()); err != nil {
			return nil, false, err
		}
	}
	return fresh, former, nil
}

// memberAt finds the online member that a path leads to.
func (a *Array) memberAt(path string) *pool.Member {
	info, err := os.Stat(path)
	for _, m := range a.pool.Select((*pool.Member).Online) {
		if other, otherErr := os.Stat(m.Path()); path == m.Path() || err == nil && otherErr == nil && os.SameFile(info, other) {
			return m
		}
	}
	return nil
}

func (a *Array) readmit(m *pool.Member, c *ledger.Candidate) error {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	if err := a.ledger.Readmit(m, c); err != nil {
		return err
	}
	a.log.Info("disk is back", "disk", m.Path())
	size, _ := a.store.Size()
	a.pool.Regain(m, a.reserveFor(size), true)
	a.jobs.healingDue.Store(true)
	return nil
}

// vacancies are the absent members that no disk has joined for.
func (a *Array) vacancies() []*pool.Member {
	return a.pool.Select(func(m *pool.Member) bool { return ledger.Absent(m) && !m.Leaving.Load() })
}

// replaceWith gives a disk a vacancy, that of its own path if there is one.
func (a *Array) replaceWith(m *pool.Member) {
	if vacancies := a.vacancies(); len(vacancies) > 0 {
		i := slices.IndexFunc(vacancies, func(old *pool.Member) bool { return old.Path() == m.Path() })
		vacancies[max(0, i)].Leaving.Store(true)
	}
}
