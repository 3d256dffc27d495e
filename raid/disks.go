package raid

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"sxfs/raid/internal/label"
	"sxfs/raid/internal/ledger"
	"sxfs/raid/internal/pool"
)

// AddOptions describe new disks.
type AddOptions struct {
	Spare bool
	// DiskSize caps each disk that is a directory. The default is the array's cap, if any.
	DiskSize int64
	// Force accepts disks that hold something already.
	Force bool
}

func (o AddOptions) check() error {
	if o.DiskSize != 0 && o.DiskSize < minDiskSize {
		return fmt.Errorf("%w: a disk's size must be at least %s", ErrBadLayout, humanize.IBytes(minDiskSize))
	}
	return nil
}

// AddDisks makes new disks members, and moves to them as many strips as it takes
// for all their room to be usable. progress may be nil.
//
// Like RemoveDisk, ReplaceDisk and Reshape, it leaves its work to go on in the
// background if ctx ends, or the array is closed and opened again.
func (a *Array) AddDisks(ctx context.Context, paths []string, o AddOptions, progress func(Progress)) (RebuildReport, error) {
	return a.pursue(ctx, progress, func() ([]string, error) {
		if err := o.check(); err != nil {
			return nil, err
		}
		warnings, err := a.join(paths, o, nil, func(*pool.Member) {})
		if err != nil {
			return warnings, err
		}
		a.healer.due.Store(true) // a rebuild may have been waiting for it
		if _, advice := stranded(a.pool.RoomList(true), a.layout().Geometry); advice != "" {
			warnings = append(warnings, advice)
		}
		return warnings, a.changePlan(func(p *label.Plan) { p.Balance = p.Balance || !o.Spare })
	}, func() bool { return true })
}

// RemoveDisk moves everything off a disk, and releases it. The disk is named by
// its path, or by its id or the start of that. progress may be nil.
func (a *Array) RemoveDisk(ctx context.Context, name string, progress func(Progress)) (RebuildReport, error) {
	var old *pool.Member
	return a.pursue(ctx, progress, func() (_ []string, err error) {
		if old, err = a.findDisk(name); err != nil {
			return nil, err
		}
		if err := a.checkRemoval(old, nil); err != nil {
			return nil, err
		}
		markRemoving(old)
		return nil, a.changePlan(func(*label.Plan) {})
	}, func() bool { return !slices.Contains(a.pool.Members(), old) })
}

// ReplaceDisk is RemoveDisk with another disk to take its place, which may be a
// spare. Strips are copied while the old disk works, and rebuilt where it does not.
func (a *Array) ReplaceDisk(ctx context.Context, name, path string, o AddOptions, progress func(Progress)) (RebuildReport, error) {
	var old *pool.Member
	return a.pursue(ctx, progress, func() (warnings []string, err error) {
		if old, err = a.findDisk(name); err != nil {
			return nil, err
		}
		if err := o.check(); err != nil {
			return nil, err
		}
		fresh := a.memberAt(path)
		switch {
		case fresh == nil:
			o.Spare = old.Spare.Load()
			warnings, err = a.join([]string{path}, o, func(disks []ledger.NewDisk) error {
				return a.checkRemoval(old, []pool.Room{a.ledger.NewRoom(disks[0].Space, disks[0].Slots)})
			}, func(*pool.Member) { markRemoving(old) })
		case fresh != old && fresh.Spare.Load() && !old.Spare.Load():
			err = a.replaceWithSpare(old, fresh)
		case fresh == old:
			err = fmt.Errorf("%s cannot replace itself; name a new disk or a spare", path)
		case !old.Removing.Load(): // otherwise this is the same command again
			err = fmt.Errorf("%s is one of the array's disks already; name a new disk or a spare; "+
				"if it joined to replace %s, run: sxfs disk remove MOUNTPOINT %[2]s", path, old.Path())
		}
		if err != nil {
			return warnings, err
		}
		return warnings, a.changePlan(func(*label.Plan) {})
	}, func() bool { return !slices.Contains(a.pool.Members(), old) })
}

// replaceWithSpare sets a replacement up, as of the next publication.
func (a *Array) replaceWithSpare(old, spare *pool.Member) error {
	if err := a.checkRemoval(old, []pool.Room{a.ledger.NewRoom(spare.Space(), spare.Slots())}); err != nil {
		return err
	}
	spare.Spare.Store(false)
	markRemoving(old)
	return nil
}

func markRemoving(m *pool.Member) {
	m.Removing.Store(true)
	m.Leaving.Store(true)
}

// findDisk finds a member by its path, or by its id or at least four characters of that.
func (a *Array) findDisk(name string) (*pool.Member, error) {
	found := a.pool.Select(func(m *pool.Member) bool {
		return m.Path() == name || len(name) >= 4 && strings.HasPrefix(m.ID.String(), strings.ToLower(name))
	})
	// A new disk may be where a dead one was.
	if i := slices.IndexFunc(found, func(m *pool.Member) bool { return m.Online() && m.Path() == name }); i >= 0 {
		return found[i], nil
	}
	switch len(found) {
	case 0:
		if m := a.memberAt(name); m != nil {
			return m, nil
		}
		return nil, fmt.Errorf("%s is neither the path nor the id of one of the array's disks; sxfs status lists them", name)
	case 1:
		return found[0], nil
	}
	return nil, fmt.Errorf("%s could be any of %d disks; give the whole id that sxfs status shows", name, len(found))
}

// checkRemoval refuses to do without a member if the others, with some new ones,
// would be too few or too small.
func (a *Array) checkRemoval(old *pool.Member, added []pool.Room) error {
	if old.Spare.Load() {
		return nil
	}
	rooms := added
	for m, room := range a.pool.Rooms(true) {
		if m != old {
			rooms = append(rooms, room)
		}
	}
	layout := a.layout()
	if vacancies := a.vacancies(); old.Online() && len(added) > 0 && len(rooms) < layout.Width() && len(vacancies) > 0 {
		return fmt.Errorf("that would leave %s missing, which comes first: sxfs disk replace MOUNTPOINT %s NEW_DISK", vacancies[0].Path(), vacancies[0].ID)
	}
	// A replacement leaves no fewer disks than there are, even if those are too few.
	if len(rooms) < layout.Width() && len(added) == 0 {
		advice := fmt.Sprintf("replace it instead, with: sxfs disk replace MOUNTPOINT %s NEW_DISK", old.Path())
		if len(rooms) >= 2 {
			advice += fmt.Sprintf("; or first run: sxfs reshape --width %d --parity %d MOUNTPOINT", len(rooms), min(layout.Parity(), len(rooms)-1))
		}
		return fmt.Errorf("that would leave %d disks for stripes that are %d wide; %s", len(rooms), layout.Width(), advice)
	}
	if len(added) > 0 && a.pool.CanTakeOver(added[0], old) {
		return nil // however full the array is, this makes it no fuller
	}
	if err := a.checkFit(layout, rooms); err != nil {
		if len(added) > 0 {
			return fmt.Errorf("%w; name a larger disk, or first run: sxfs disk add MOUNTPOINT NEW_DISK", err)
		}
		return fmt.Errorf("%w; free that much, or run: sxfs disk replace MOUNTPOINT %s NEW_DISK", err, old.Path())
	}
	return nil
}

// drain empties the disks that are being removed, and releases them.
func (a *Array) drain(ctx context.Context, t *tally) error {
	before := a.pool.Select(removing)
	if err := a.keepIfNeeded(); err != nil {
		return err
	}
	err := a.rebuildWithout(ctx, removing, t)
	if kept := a.keepIfNeeded(); kept != nil {
		return kept
	}
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(a.pool.Select(removing), func(m *pool.Member) bool { return slices.Contains(before, m) }) {
		return a.changePlan(func(p *label.Plan) { p.Balance = true })
	}
	if err := t.interruption(); err != nil {
		return err
	}
	if a.damagedStripes() > 0 {
		return fmt.Errorf("%w: damaged files keep %s from being emptied; delete or restore them", ErrDataLost, before[0].Path())
	}
	if slices.ContainsFunc(before, func(m *pool.Member) bool { return m.Online() && m.Used() > 0 }) && t.patience() {
		return errReplan // reads may still be holding its last strips
	}
	return fmt.Errorf("%s cannot be released while other disks are missing or full", before[0].Path())
}

// keepIfNeeded stops the removal of disks that work, as far as the array is short of
// others. It waits for a disk that may come back, but not for the newest, which was to
// take over. Then the removal is cancelled, and the lost disk is rebuilt onto the old one.
func (a *Array) keepIfNeeded() error {
	var errs []error
	for _, m := range a.pool.Select(removing) {
		if !m.Online() || m.Spare.Load() || len(a.pool.Candidates(nil)) >= a.layout().Width() {
			continue
		}
		advice := "replace it again with another disk"
		if vacancies := a.vacancies(); len(vacancies) > 0 {
			members := a.pool.Select(func(m *pool.Member) bool { return !m.Spare.Load() })
			i := slices.IndexFunc(vacancies, func(gone *pool.Member) bool { return gone == members[len(members)-1] || a.givenUp(gone) })
			if i < 0 {
				errs = append(errs, fmt.Errorf("%s stays, because another disk is missing; its removal goes on if %s comes back soon", m.Path(), vacancies[0].Path()))
				break
			}
			vacancies[i].Leaving.Store(true)
			advice = "the array is being rebuilt without " + vacancies[i].Path()
		}
		m.Removing.Store(false)
		m.Leaving.Store(false)
		a.healer.due.Store(true)
		errs = append(errs, fmt.Errorf("%s stays, because another disk is missing; %s", m.Path(), advice), a.publish())
	}
	return errors.Join(errs...)
}
