package members

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/scan"
	"sxfs/raid/internal/space"
	"sxfs/raid/internal/stripe"
)

// AddOptions describe new disks. DiskSize caps directories, and Force accepts disks that
// hold something already.
type AddOptions struct {
	Spare    bool
	DiskSize int64
	Force    bool
}

func (o AddOptions) check() error {
	if err := CheckSize(o.DiskSize); err != nil {
		return fmt.Errorf("%w: %w", stripe.ErrBadLayout, err)
	}
	return nil
}

// Add makes new disks members, and plans to move strips to them. It must be part of a Change.
func (m *Manager) Add(paths []string, o AddOptions) (warnings []string, err error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	warnings, err = m.join(paths, o, nil, func(*pool.Member) {})
	if err != nil {
		return warnings, err
	}
	m.signals.HealingDue.Store(true) // a rebuild may have been waiting for it
	_, advice := space.Stranded(m.pool.RoomList(true), m.catalog.Layout().Geometry)
	return append(warnings, advice...), m.committer.Replan(func(p *label.Plan) { p.Balance = p.Balance || !o.Spare })
}

// Overwrite lets FillVacancies take some disks whatever they hold, until done is called.
func (m *Manager) Overwrite(paths []string) (done func()) {
	m.forced.Store(&paths, paths)
	return func() { m.forced.Delete(&paths) }
}

func (m *Manager) mayOverwrite(fresh []string) bool {
	for _, paths := range m.forced.Range {
		if !slices.ContainsFunc(fresh, func(path string) bool { return !slices.Contains(paths.([]string), path) }) {
			return true
		}
	}
	return false
}

// FillVacancies has some disks take the places of absent ones, and calls joined for each
// that is new to the array.
func (m *Manager) FillVacancies(onto []string, joined func(*pool.Member)) (warnings []string, err error) {
	m.changing.Lock()
	defer m.changing.Unlock()
	fresh, former, err := m.sortTargets(onto)
	if err != nil {
		return nil, err
	}
	if len(fresh) > 0 && len(m.Vacancies()) == 0 && m.enoughActive() {
		return nil, fmt.Errorf("no disk is missing, so %s was not used; to swap a working disk, use sxfs disk replace, and to get more space, sxfs disk add", fresh[0])
	}
	// The others are looked at only once they have been vetted.
	m.LookAt(slices.DeleteFunc(slices.Clone(onto), func(path string) bool { return slices.Contains(fresh, path) })...)
	if len(fresh) == 0 {
		return nil, m.committer.Publish()
	}
	return m.join(fresh, AddOptions{Force: former || m.mayOverwrite(fresh)}, nil, func(d *pool.Member) {
		joined(d)
		m.fillVacancy(d)
	})
}

// sortTargets takes in the disks among onto that are members, and returns the
// others. former is set if all of those have been members and nothing else since, so
// that nothing on them is foreign.
func (m *Manager) sortTargets(onto []string) (fresh []string, former bool, err error) {
	former = true
	for _, path := range onto {
		if d := m.at(path); d != nil { // a spare, or the target of a rebuild that was cut short
			if len(m.Vacancies()) > 0 && d.Spare.CompareAndSwap(true, false) {
				m.fillVacancy(d)
			}
			continue
		}
		c := m.ledger.Examine(nil, path, m.options.DiskTimeout)
		d, err := m.readmitTarget(c)
		if d != nil {
			err = m.endProbation(d)
		} else {
			fresh = append(fresh, path)
			former = former && c.Label != nil && m.ledger.Former(c) && c.Intact()
		}
		if err := errors.Join(err, c.Close()); err != nil {
			return nil, false, err
		}
	}
	return fresh, former, nil
}

// readmitTarget is readmit, but not for a member that has been formatted, unless that is forced.
func (m *Manager) readmitTarget(c *ledger.Candidate) (*pool.Member, error) {
	doubtful := m.ledger.Returning(c) != nil && slices.Contains(c.Bad, 0) && !m.mayOverwrite([]string{c.Path})
	if doubtful && m.host.Script == nil && scan.CheckStart(c.Path) != nil { // which forgives a bad sector
		if foreign, err := disk.HasSignature(c.Disk); foreign || err != nil {
			return nil, err
		}
	}
	return m.readmit(c)
}

// fillVacancy gives a disk a vacancy, that of its own path if there is one.
func (m *Manager) fillVacancy(d *pool.Member) {
	if vacancies := m.Vacancies(); len(vacancies) > 0 {
		i := slices.IndexFunc(vacancies, func(old *pool.Member) bool { return old.Path() == d.Path() })
		vacancies[max(0, i)].Leaving.Store(true)
	}
}

// join vets new disks and makes them members, if accept, unless it is nil, agrees.
// joined is called for each before that is published.
func (m *Manager) join(paths []string, o AddOptions, accept func([]ledger.NewDisk) error, joined func(*pool.Member)) (warnings []string, err error) {
	staying := m.pool.Select(func(d *pool.Member) bool { return d.Online() && !d.Leaving.Load() })
	if accept == nil && len(staying)+len(paths) > MaxDisks {
		return nil, fmt.Errorf("%w: an array can have at most %d disks", stripe.ErrBadLayout, MaxDisks)
	}
	var online []string
	for _, d := range m.pool.Select((*pool.Member).Online) {
		online = append(online, d.Path())
	}
	size := cmp.Or(o.DiskSize, m.ledger.Published().DirectorySize)
	claimed, disks, err := Claim(m.host, paths, size, disk.ClaimOptions{Members: online, Force: o.Force}, accept)
	if err != nil {
		return nil, err
	}
	return claimed.Warnings, m.committer.WithLedger(func() (errs error) {
		m.LookAt(paths...)
		for _, path := range paths {
			m.ledger.NoteAttempt(path, nil)
		}
		// One by one, or a crash could leave one disk's label naming another that has none.
		for _, fresh := range disks {
			fresh.Spare = o.Spare
			d, err := m.ledger.Join(fresh)
			if err == nil {
				joined(d)
				err = m.activate()
			}
			errs = errors.Join(errs, err)
		}
		return errs
	})
}

// activate gives disks that have just become active their reserve, and publishes
// that they have. It must be called in WithLedger.
func (m *Manager) activate() error {
	m.committer.FitReserve()
	return m.ledger.Publish()
}
