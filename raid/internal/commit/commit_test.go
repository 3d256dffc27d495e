package commit_test

import (
	"syscall"
	"testing"

	"sxfs/metadata"
	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/commit"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/raidtest"
)

func TestAPowerCutLeavesAPrefixOfTheTransactionsWithAllTheirData(t *testing.T) {
	a := New(t, Options{})
	var cuts []*raidtest.Machine
	for _, d := range a.Disks {
		d.SetHook(func(disktest.Op, int64, int64) error { cuts = append(cuts, a.PowerCut()); return nil })
	}
	files := []File{a.Write(0.5), a.Write(1), a.Write(0.75)}
	kept := 0
	for _, m := range append(cuts, a.PowerCut()) {
		after := Open(t, m)
		o, err := after.Catalog.Occupancy()
		Must(t, err)
		for kept = 0; o.Live > 0; kept++ {
			after.WantFiles(files[kept])
			o.Live -= int64(len(files[kept].Data))
		}
	}
	Want(t, "files after the last commit", kept, len(files))
}

func TestOpenWritesNothingEvenAfterACrash(t *testing.T) {
	a := New(t, Options{})
	f := a.Write(1.5)
	a.Machine = a.PowerCut()
	traffic := a.Traffic(func() { Load(t, a.Machine, commit.Options{}).WantFiles(f) })
	Want(t, "changes to the disks", traffic.Changes, 0)
}

func TestAllThatAFullArrayAdmitsCanBeCommitted(t *testing.T) {
	a := New(t, Options{})
	Must(t, a.Committer.Admit(true))
	a.LeaveRoomFor(0)
	grow := func(tx *metadata.Tx) error {
		tx.PutXattr(&metadata.Inode{Ino: tx.NewIno()}, "user.a", make([]byte, 60_000))
		return nil
	}
	for i := 0; a.Committer.Admit(true) == nil; i++ {
		Want(t, "growth goes on without end", i > 100, false)
		Must(t, a.Committer.Apply(grow))
	}
	WantError(t, a.Committer.Admit(true), syscall.ENOSPC)
	Must(t, a.Committer.Admit(false))
	Must(t, a.Committer.Commit())
}
