package members

import (
	"fmt"

	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// CheckLayout refuses a layout that the disks are too few or too small for. Otherwise it
// returns the room that they would have in it.
func (m *Manager) CheckLayout(target *stripe.Layout) ([]pool.Room, error) {
	layout := m.catalog.Layout()
	rooms, moreReserve := m.pool.RoomList(true), m.committer.Reserve(target)-m.committer.Reserve(layout)
	for i, room := range rooms {
		rooms[i] = room.Less(moreReserve)
	}
	if missing := target.Width() - len(rooms); missing > 0 {
		return nil, fmt.Errorf("%w: width %d needs as many working disks, and there are %d; use --width %[3]d, or first add %d with: sxfs disk add MOUNTPOINT NEW_DISK",
			stripe.ErrBadLayout, target.Width(), len(rooms), missing)
	}
	if target == layout && m.catalog.Count(m.catalog.Outdated) == 0 {
		return rooms, nil
	}
	if err := m.space.CheckFit(target, rooms); err != nil {
		return nil, fmt.Errorf("%w; free that much space, or first run: sxfs disk add MOUNTPOINT NEW_DISK", err)
	}
	return rooms, nil
}
