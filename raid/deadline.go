package raid

import (
	"sync/atomic"
	"time"
)

// A deadline is a time that may be unset. It is safe for concurrent use.
type deadline struct{ at atomic.Pointer[time.Time] }

func (d *deadline) set(at time.Time) { d.at.Store(&at) }

func (d *deadline) setUnlessSet(at time.Time) { d.at.CompareAndSwap(nil, &at) }

func (d *deadline) clear() { d.at.Store(nil) }

// ahead tells whether it is set and still to come.
func (d *deadline) ahead(now time.Time) bool {
	at := d.at.Load()
	return at != nil && now.Before(*at)
}

// passed tells whether it is set and has come.
func (d *deadline) passed(now time.Time) bool {
	at := d.at.Load()
	return at != nil && !now.Before(*at)
}
