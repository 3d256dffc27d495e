package writer_test

import (
	"syscall"
	"testing"

	"sxfs/metadata"
	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/writer"
)

func TestAFullArrayRefusesAWriteAndKeepsThoseThatItAccepted(t *testing.T) {
	a := New(t, Options{})
	Must(t, a.Committer.Admit(true))
	a.LeaveRoomFor(2)
	first, err := a.TryWrite(a.Capacity + 1)
	Must(t, err)
	_, err = a.TryWrite(a.Capacity)
	WantError(t, err, syscall.ENOSPC)
	last, err := a.TryWrite(a.Capacity - 1)
	Must(t, err)
	Must(t, a.Committer.Commit())
	Open(t, a.PowerCut()).WantFiles(first, last)
}

func TestAWriteWhoseTransactionFailsLeavesNothing(t *testing.T) {
	a := New(t, Options{})
	first := a.Write(0.5)
	refuse := func(*metadata.Tx, []metadata.Span) error { return syscall.EPERM }
	WantError(t, a.Writer.Write(make([]byte, 2*a.Capacity), false, refuse), syscall.EPERM)
	WantError(t, a.Writer.Write(nil, false, refuse), syscall.EINVAL)
	WantError(t, a.Writer.Write(make([]byte, writer.MaxWrite+1), false, refuse), syscall.EINVAL)
	o, err := a.Catalog.Occupancy()
	Must(t, err)
	Want(t, "the occupancy", o, catalog.Occupancy{Live: int64(len(first.Data)), Open: int64(len(first.Data))})
	a.WantFiles(first, a.Write(1))
}
