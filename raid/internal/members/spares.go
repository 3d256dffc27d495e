package members

import (
	"slices"

	"sxfs/raid/internal/pool"
)

// UseSpares has spares take the places of the members that are given up.
func (m *Manager) UseSpares(givenUp func(*pool.Member) bool) error {
	return m.committer.WithLedger(func() error {
		used := false
		for _, old := range slices.DeleteFunc(m.Vacancies(), func(d *pool.Member) bool { return !givenUp(d) }) {
			for _, spare := range m.spares() {
				if spare.Spare.CompareAndSwap(true, false) {
					m.host.Log.Info("a spare takes over", "spare", spare.Path(), "disk", old.Path())
					old.Leaving.Store(true)
					used = true
					break
				}
			}
		}
		if !used {
			return nil
		}
		return m.activate()
	})
}

// spares lists those that are online, the sick ones last.
func (m *Manager) spares() []*pool.Member {
	ready := func(sick bool) []*pool.Member {
		return m.pool.Select(func(d *pool.Member) bool {
			return d.Online() && d.Spare.Load() && !d.Leaving.Load() && d.Sick() == sick
		})
	}
	return append(ready(false), ready(true)...)
}

// ReplaceSick has spares replace the disks that are sick, while those can still be
// read. Disks that are gone have the first claim on them.
func (m *Manager) ReplaceSick() error {
	sick := func(d *pool.Member) bool { return d.Sick() && !d.Spare.Load() && !d.Leaving.Load() }
	if !slices.ContainsFunc(m.pool.Members(), sick) {
		return nil
	}
	m.changing.Lock()
	defer m.changing.Unlock()
	for _, old := range m.pool.Select(sick) {
		claims := len(slices.DeleteFunc(m.Vacancies(), (*pool.Member).Sick))
		spares := m.spares()
		if len(spares) <= claims || spares[0].Sick() {
			break
		}
		if err := m.replaceWithSpare(old, spares[0]); err != nil {
			m.host.Log.Warn("a spare cannot replace a sick disk", "spare", spares[0].Path(), "disk", old.Path(), "error", err)
			continue
		}
		m.host.Log.Info("a spare takes over", "spare", spares[0].Path(), "disk", old.Path())
		if err := m.publishFlags(); err != nil {
			return err
		}
	}
	return nil
}

// replaceWithSpare sets a replacement up, as of the next publication.
func (m *Manager) replaceWithSpare(old, spare *pool.Member) error {
	if err := m.checkRemoval(old, []pool.Room{m.ledger.NewRoom(spare.Space(), spare.Slots())}); err != nil {
		return err
	}
	spare.Spare.Store(false)
	markRemoving(old)
	return nil
}
