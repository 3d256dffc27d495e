package raid

import (
	"context"
	"errors"
	"testing"

	"sxfs/metadata"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/raidtest"
)

// withLongLogs returns an array whose checkpoint has many segments.
func withLongLogs(t *testing.T) *rig {
	r := newRig(t, 4, true, CreateOptions{Parity: 1})
	r.write(2)
	for ino := range metadata.Ino(200) {
		must(t, r.Grow(func(tx *metadata.Tx) error {
			tx.PutInode(&metadata.Inode{Ino: 1000 + ino, Links: 1, Target: string(make([]byte, 60<<10))})
			return nil
		}))
	}
	must(t, r.Commit())
	r.idle()
	if segments := len(r.ledger.Published().Checkpoint.Segments); segments < 12 {
		t.Fatalf("the checkpoint has %d segments", segments)
	}
	return r
}

// longestHold is the most bytes that are read while the committer's lock is held once, and all that are.
func (r *rig) longestHold(do func()) (longest, all int64) {
	var held int64
	r.Host.Script.Yield = func() { held = 0 }
	for _, path := range r.Paths() {
		if r.disk(path).State == Faulted {
			continue
		}
		r.Disks[path].SetHook(func(op disktest.Op, _, length int64) error {
			if !r.committer.Busy() {
				held = 0
			} else if op == disktest.OpRead {
				held, all = held+length, all+length
				longest = max(longest, held)
			}
			return nil
		})
		defer r.plugIn(path)
	}
	do()
	return longest, all
}

func TestCommitsDoNotWaitForAllOfTheLogs(t *testing.T) {
	for name, c := range map[string]struct{ before, during func(*rig) }{
		"a scrub": {func(*rig) {}, func(r *rig) { r.scrub() }},
		"a disk that goes": {
			func(r *rig) { r.unplug(r.pathOf(r.ledger.Published().Checkpoint.Segments[0][0])); r.pool.Probe() },
			(*rig).idle,
		},
		"a disk that comes back": {func(r *rig) { r.unplug(diskName(0)); r.idle(); r.plugIn(diskName(0)) }, (*rig).idle},
	} {
		r := withLongLogs(t)
		c.before(r)
		longest, all := r.longestHold(func() { c.during(r) })
		if longest > 4*raidtest.SlotSize || all < 2*longest {
			t.Errorf("%s: %d bytes of %d were read while commits waited", name, longest, all)
		}
		if copies := r.ledger.SoundCopies(); copies != 2 {
			t.Errorf("%s: the logs are left with %d mirrors", name, copies)
		}
	}
}

func TestTheJournalDropsAMissingMirrorThatALowerParityDoesNotNeed(t *testing.T) {
	r := newRig(t, 5, true, CreateOptions{Parity: 2})
	r.done(r.Reshape(context.Background(), ReshapeOptions{Parity: 1}, nil))
	mirrors := r.ledger.Published().Journal.Segments[0]
	if len(mirrors) != 3 {
		t.Fatalf("the journal has the mirrors %v", mirrors)
	}
	must(t, r.close())
	for _, path := range r.Paths() {
		without := r.on(leaveOut(r.Machine, path))
		_, err := without.tryWrite(100)
		must(t, errors.Join(err, without.Commit()))
	}
}

func TestACommitSaysThatDisksAreLackingWhenAllMirrorsOfTheJournalAreGone(t *testing.T) {
	r := newRig(t, 4, true, CreateOptions{Parity: 2})
	r.unplug(diskName(0), diskName(1))
	r.write(0.1) // to the two mirrors that are left
	r.unplug(diskName(2), diskName(3))
	r.pool.Probe()
	r.plugIn(diskName(0))
	r.plugIn(diskName(1))
	r.members.LookForReturns() // and no checkpoint has been written to them yet
	_, err := r.tryWrite(100)
	must(t, err)
	if err := r.Commit(); !errors.Is(err, ErrTooFewDisks) {
		t.Errorf("the commit gave %v", err)
	}
	r.plugIn(diskName(2))
	r.plugIn(diskName(3))
	r.hours()
	must(t, r.Commit())
	r.want(Healthy, 2)
	r.wantFiles()
}

func TestOldDamageInTheLogsIsMendedSoonAfterACrash(t *testing.T) {
	r := newRig(t, 4, true, CreateOptions{})
	r.write(1)
	r.flip(r.ledger.Published().Checkpoint.Segments[0][2], 0)
	r = r.on(r.PowerCut())
	r.idle()
	if report := r.scrub(); report.Repaired != 0 {
		t.Errorf("%d blocks were left for a scrub", report.Repaired)
	}
}
