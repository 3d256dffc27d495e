package ledger

import (
	"sxfs/raid/internal/label"
	"sxfs/raid/internal/pool"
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
