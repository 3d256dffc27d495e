package members_test

import (
	"syscall"
	"testing"
	"time"

	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/members"
	"sxfs/raid/internal/pool"
	"sxfs/raid/raidtest"
)

func TestNoDiskGoesThatTheArrayCannotDoWithout(t *testing.T) {
	a := New(t, Options{Disks: Width + 1})
	a.Write(1)
	strips := a.Stripes()[0].Strips
	first, second := a.Pool.At(strips[0].Place), a.Pool.At(strips[1].Place)
	remove := func(d *pool.Member) error { return a.Members.Change(func() error { return a.Members.Remove(d) }) }
	Must(t, remove(first))
	Want(t, "a disk that the width needs may go", remove(second) == nil || members.Removing(second), false)
	Must(t, a.Members.Retire(a.Pool.Members()))
	Want(t, "members, while the leaving one holds a strip", len(a.Pool.Members()), Width+1)
}

func TestADiskIsTakenBackButAStrangerAtItsPathIsNotTouched(t *testing.T) {
	a := New(t, Options{})
	gone := a.Pool.Members()[0]
	path, own := gone.Path(), a.Disks[gone.Path()]
	gone.Fail(syscall.EIO)
	a.Members.LookAt(path)
	look := func() { a.Tick(time.Hour); a.Members.LookForReturns() }
	for _, stranger := range []*raidtest.Disk{a.NewDisk(path), New(t, Options{Seed: 1}).Disks[path]} {
		a.Disks[path] = stranger
		traffic := a.Traffic(look)
		Want(t, "the path was looked at", traffic.Reads > 0, true)
		Want(t, "changes to the disks", traffic.Changes, 0)
		Want(t, "online", gone.Online(), false)
	}
	a.Disks[path] = own
	look()
	Want(t, "online", gone.Online(), true)
}
