package raid

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
)

// recruit has some disks take the places of absent ones. It returns warnings.
func (a *Array) recruit(onto []string, t *tally) (warnings []string, err error) {
	a.planning.Lock()
	defer a.planning.Unlock()
	fresh, former, err := a.sortTargets(onto)
	if err != nil {
		return nil, err
	}
	if len(fresh) > 0 && len(a.vacancies()) == 0 && len(a.pool.Candidates(nil)) >= a.layout().Width() {
		return nil, fmt.Errorf("no disk is missing, so there is nothing to rebuild onto %s; it was left as it is", fresh[0])
	}
	a.paths.add(onto...)
	if len(fresh) == 0 {
		return nil, a.publish()
	}
	return a.join(fresh, AddOptions{Force: former}, nil, func(m *pool.Member) {
		t.targets.Store(m, true)
		a.replaceWith(m)
	})
}

// join vets new disks and makes them members, if accept, unless it is nil, agrees.
// joined is called for each before that is published. It returns warnings.
func (a *Array) join(paths []string, o AddOptions, accept func([]ledger.NewDisk) error, joined func(*pool.Member)) ([]string, error) {
	if staying := len(a.pool.Select(func(m *pool.Member) bool { return m.Online() && !m.Leaving.Load() })); accept == nil && staying+len(paths) > maxDisks {
		return nil, fmt.Errorf("%w: an array can have at most %d disks", ErrBadLayout, maxDisks)
	}
	var members []string
	for _, m := range a.pool.Select((*pool.Member).Online) {
		members = append(members, m.Path())
	}
	size := cmp.Or(o.DiskSize, a.ledger.Published().DirectorySize)
	claimed, disks, err := claim(a.host, paths, size, disk.ClaimOptions{Members: members, Force: o.Force}, accept)
	if err != nil {
		return nil, err
	}
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	a.paths.add(paths...)
	// One by one, or a crash could leave one disk's label naming another that has none.
	for _, d := range disks {
		d.Spare = o.Spare
		m, joinErr := a.ledger.Join(d)
		if joinErr == nil {
			joined(m)
			joinErr = a.welcome()
		}
		err = errors.Join(err, joinErr)
	}
	return claimed.Warnings, err
}

// useSpares has spares take the places of the members that are given up.
func (a *Array) useSpares(givenUp func(*pool.Member) bool) error {
	a.commitMu.Lock()
	defer a.commitMu.Unlock()
	used := false
	for _, old := range slices.DeleteFunc(a.vacancies(), func(m *pool.Member) bool { return !givenUp(m) }) {
		for _, spare := range a.spares() {
			if spare.Spare.CompareAndSwap(true, false) {
				a.log.Info("a spare takes over", "spare", spare.Path(), "disk", old.Path())
				old.Leaving.Store(true)
				used = true
				break
			}
		}
	}
	if !used {
		return nil
	}
	return a.welcome()
}

// spares lists those that are online, the sick ones last.
func (a *Array) spares() []*pool.Member {
	ready := func(sick bool) []*pool.Member {
		return a.pool.Select(func(m *pool.Member) bool {
			return m.Online() && m.Spare.Load() && !m.Leaving.Load() && m.Sick() == sick
		})
	}
	return append(ready(false), ready(true)...)
}

// replaceSick has spares replace the disks that are sick, while those can still be
// read. Disks that are gone have the first claim on them.
func (a *Array) replaceSick() error {
	sick := func(m *pool.Member) bool { return m.Sick() && !m.Spare.Load() && !m.Leaving.Load() }
	if !slices.ContainsFunc(a.pool.Members(), sick) {
		return nil
	}
	a.planning.Lock()
	defer a.planning.Unlock()
	for _, old := range a.pool.Select(sick) {
		claims := len(slices.DeleteFunc(a.vacancies(), (*pool.Member).Sick))
		spares := a.spares()
		if len(spares) <= claims || spares[0].Sick() {
			break
		}
		if err := a.replaceWithSpare(old, spares[0]); err != nil {
			a.log.Warn("a spare cannot replace a sick disk", "spare", spares[0].Path(), "disk", old.Path(), "error", err)
			continue
		}
		a.log.Info("a spare takes over", "spare", spares[0].Path(), "disk", old.Path())
		if err := a.changePlan(func(*label.Plan) {}); err != nil {
			return err
		}
	}
	return nil
}

// welcome gives disks that have just become active their reserve, and publishes
// that they have. It needs commitMu.
func (a *Array) welcome() error {
	size, _ := a.store.Size()
	a.grant(size)
	return a.ledger.Publish()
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
		c := ledger.Examine(a.host, path, false, a.options.DiskTimeout)
		m, err := a.readmit(c)
		if m != nil {
			err = a.endProbation(m)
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
	for _, m := range a.pool.Select((*pool.Member).Online) {
		same := make(chan bool, 1) // a disk that hangs may keep its path from being looked at
		if a.host.Within(time.Second, func() { same <- ledger.SameFile(path, m.Path()) }) && <-same {
			return m
		}
	}
	return nil
}

// vacancies are the absent members that no disk has joined for. The first has been gone
// longest, and is the least likely to come back.
func (a *Array) vacancies() []*pool.Member {
	vacancies := a.pool.Select(func(m *pool.Member) bool { return ledger.Absent(m) && !m.Leaving.Load() })
	slices.SortStableFunc(vacancies, func(a, b *pool.Member) int { return a.OfflineSince().Compare(b.OfflineSince()) })
	return vacancies
}

// replaceWith gives a disk a vacancy, that of its own path if there is one.
func (a *Array) replaceWith(m *pool.Member) {
	if vacancies := a.vacancies(); len(vacancies) > 0 {
		i := slices.IndexFunc(vacancies, func(old *pool.Member) bool { return old.Path() == m.Path() })
		vacancies[max(0, i)].Leaving.Store(true)
	}
}
