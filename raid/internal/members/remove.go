package members

import (
	"errors"
	"fmt"
	"slices"

	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
)

// Removing tells whether a member is being emptied, to be released.
func Removing(d *pool.Member) bool { return d.Removing.Load() }

func markRemoving(d *pool.Member) {
	d.Removing.Store(true)
	d.Leaving.Store(true)
}

// Remove plans to empty a disk. It must be part of a Change.
func (m *Manager) Remove(old *pool.Member) error {
	if err := m.checkRemoval(old, nil); err != nil {
		return err
	}
	markRemoving(old)
	return m.publishFlags()
}

// Replace is Remove with another disk to take its place, which may be a spare.
func (m *Manager) Replace(old *pool.Member, path string, o AddOptions) (warnings []string, err error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	fresh := m.at(path)
	switch {
	case fresh == nil:
		o.Spare = old.Spare.Load()
		warnings, err = m.join([]string{path}, o, func(disks []ledger.NewDisk) error {
			return m.checkRemoval(old, []pool.Room{m.ledger.NewRoom(disks[0].Space, disks[0].Slots)})
		}, func(*pool.Member) { markRemoving(old) })
	case fresh != old && fresh.Spare.Load() && !old.Spare.Load():
		err = m.replaceWithSpare(old, fresh)
	case fresh == old:
		err = fmt.Errorf("%s cannot replace itself; name a new disk or a spare", path)
	case !old.Removing.Load(): // otherwise this is the same command again
		err = fmt.Errorf("%s is one of the array's disks already; name a new disk or a spare; "+
			"if it joined to replace %s, run: sxfs disk remove MOUNTPOINT %[2]s", path, old.Path())
	}
	if err != nil {
		return warnings, err
	}
	return warnings, m.publishFlags()
}

// checkRemoval refuses to do without a member if the others, with some new ones,
// would be too few or too small.
func (m *Manager) checkRemoval(old *pool.Member, added []pool.Room) error {
	if old.Spare.Load() {
		return nil
	}
	rooms := added
	for d, room := range m.pool.Rooms(true) {
		if d != old {
			rooms = append(rooms, room)
		}
	}
	layout := m.catalog.Layout()
	if vacancies := m.Vacancies(); old.Online() && len(added) > 0 && len(rooms) < layout.Width() && len(vacancies) > 0 {
		return fmt.Errorf("that would leave %s missing, so replace that disk first: sxfs disk replace MOUNTPOINT %s NEW_DISK", vacancies[0].Path(), vacancies[0].ID)
	}
	// A replacement leaves no fewer disks than there are, even if those are too few.
	if len(rooms) < layout.Width() && len(added) == 0 {
		advice := fmt.Sprintf("replace the disk instead, with: sxfs disk replace MOUNTPOINT %s NEW_DISK", old.Path())
		if len(rooms) >= 2 {
			advice += fmt.Sprintf("; or first run: sxfs reshape --width %d --parity %d MOUNTPOINT", len(rooms), min(layout.Parity(), len(rooms)-1))
		}
		return fmt.Errorf("that would leave %d disks, but the width is %d; %s", len(rooms), layout.Width(), advice)
	}
	if len(added) > 0 && m.pool.CanTakeOver(added[0], old) {
		return nil // however full the array is, this makes it no fuller
	}
	if err := m.space.CheckFit(layout, rooms); err != nil {
		if len(added) > 0 {
			return fmt.Errorf("%w; name a larger disk, or first run: sxfs disk add MOUNTPOINT NEW_DISK", err)
		}
		return fmt.Errorf("%w; free that much space, or run: sxfs disk replace MOUNTPOINT %s NEW_DISK", err, old.Path())
	}
	return nil
}

// KeepIfNeeded stops the removal of disks that work, as far as the array is short of
// others. It waits for a disk that may come back, but not for the newest, which was to
// take over. Then the removal is cancelled, and the lost disk is rebuilt onto the old one.
func (m *Manager) KeepIfNeeded() error {
	var errs []error
	for _, d := range m.pool.Select(Removing) {
		if !d.Online() || d.Spare.Load() || m.enoughActive() {
			continue
		}
		advice := "repeat the replacement with another new disk"
		if vacancies := m.Vacancies(); len(vacancies) > 0 {
			members := m.pool.Select(func(d *pool.Member) bool { return !d.Spare.Load() })
			i := slices.IndexFunc(vacancies, func(gone *pool.Member) bool { return gone == members[len(members)-1] || m.GivenUp(gone) })
			if i < 0 {
				errs = append(errs, fmt.Errorf("%s stays, because another disk is missing; the removal goes on if %s comes back soon", d.Path(), vacancies[0].Path()))
				break
			}
			vacancies[i].Leaving.Store(true)
			advice = "the array is being rebuilt without " + vacancies[i].Path()
		}
		d.Removing.Store(false)
		d.Leaving.Store(false)
		m.signals.HealingDue.Store(true)
		errs = append(errs, fmt.Errorf("%s stays, because another disk is missing; %s", d.Path(), advice), m.committer.Publish())
	}
	return errors.Join(errs...)
}

// Retire drops those of some members that hold nothing any more, and are not
// needed to make up the width.
func (m *Manager) Retire(gone []*pool.Member) error {
	return m.committer.WithLedger(func() error {
		m.catalog.Release()
		staying := m.pool.Select(func(d *pool.Member) bool { return !d.Spare.Load() })
		surplus := len(staying) - m.catalog.Layout().Width()
		for _, leaving := range []bool{true, false} {
			for _, d := range gone {
				needed := d.Used() > 0 || d.Active() || surplus <= 0 && !d.Spare.Load()
				if d.Leaving.Load() != leaving || needed {
					continue
				}
				if err := m.ledger.Retire(d); err != nil {
					return err
				}
				m.host.Log.Info("disk has left", "disk", d.Path())
				if !d.Spare.Load() {
					surplus--
				}
			}
		}
		return nil
	})
}
