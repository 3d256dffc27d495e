package ledger

import (
	"slices"
	"time"

	"sxfs/raid/internal/host"
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/scan"
)

// The methods here are safe for concurrent use.

// Drive is what a member is on, or was last seen on.
func (l *Ledger) Drive(m *pool.Member) label.Drive {
	l.notesMu.Lock()
	defer l.notesMu.Unlock()
	return l.drives[m.Number]
}

// ReviseDrive takes up a better description of an online member's drive, as of the next publication.
// The identity of a file stays, since its path may lead to a copy by now.
func (l *Ledger) ReviseDrive(m *pool.Member, drive label.Drive) {
	if drive.Serial == "" || !m.Online() {
		return
	}
	if m.Space().Pool != 0 {
		drive.Identity = l.Drive(m).Identity
	}
	l.setDrive(m, drive)
}

func (l *Ledger) setDrive(m *pool.Member, drive label.Drive) {
	l.notesMu.Lock()
	defer l.notesMu.Unlock()
	l.drives[m.Number] = drive
}

// hasMoved tells whether a disk is known to be on another drive or file than it was.
// A device that has grown has a new identity, but the same serial number.
func (c *Candidate) hasMoved(was label.Drive) bool {
	grown := c.isDrive() && c.Drive.Serial == was.Serial
	return scan.Lasts(was.Identity) && scan.Lasts(c.Drive.Identity) && c.Drive.Identity != was.Identity && !grown
}

// isDrive tells whether a disk is known by a serial number, and not as a file.
func (c *Candidate) isDrive() bool { return c.space.Pool == 0 && c.Drive.Serial != "" }

// doubtCopies has the disks that have moved verified in full, since a copy that was never
// finished has all its labels. If every disk has moved, the array as a whole has.
func doubtCopies(h *host.Host, current *label.Label, labelled []*Candidate) {
	const udevPatience, pause = 2 * time.Second, 100 * time.Millisecond
	deadline := time.Now().Add(udevPatience)
	moved := slices.DeleteFunc(slices.Clone(labelled), func(c *Candidate) bool {
		record, _ := current.Member(c.Label.Disk)
		// Until udev has asked a drive, it may go by the serial number of its USB bridge.
		for c.hasMoved(record.Drive) && c.isDrive() && scan.HasUdev() {
			c.Drive = DriveAt(h, c.Path)
			if time.Now().After(deadline) {
				break
			}
			time.Sleep(pause)
		}
		return !c.hasMoved(record.Drive)
	})
	if len(moved) >= len(current.Members) {
		return
	}
	for _, c := range moved {
		h.Log.Info("disk is on another drive or file than before, so all of it is verified", "disk", c.Path)
		c.Wiped = true
	}
}
