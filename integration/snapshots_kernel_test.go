package integration

import (
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestASnapshotWaitsForTheHolderOfALease(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount("-o", "writeback")
	file := openFile(t, a.file("leased"), os.O_CREATE|os.O_RDWR)
	fd := file.Fd()
	_, err := unix.FcntlInt(fd, unix.F_SETLEASE, unix.F_WRLCK)
	check(t, err)
	writeAt(t, file, "cached", 0)
	yielded := make(chan error, 1)
	go func() {
		for lease := unix.F_WRLCK; lease == unix.F_WRLCK && t.Context().Err() == nil; lease, _ = unix.FcntlInt(fd, unix.F_GETLEASE, 0) {
			time.Sleep(10 * time.Millisecond)
		}
		_, err := unix.FcntlInt(fd, unix.F_SETLEASE, unix.F_UNLCK)
		yielded <- err
	}()
	wantFile(t, a.snapshot("then")+"/leased", "cached")
	check(t, <-yielded)
	check(t, file.Close())
}

func TestSnapshotsInUseAreShownAgainAfterAnEntryHasHiddenThem(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	a.script(a.shell, "mkdir mine; echo old >file").exits(exitOK)
	top := a.snapshot("then")
	inUse := openFile(t, top+"/file", os.O_RDONLY)
	check(t, unix.Rename(a.file("mine"), a.file(".snapshots")))
	check(t, unix.Rename(a.file(".snapshots"), a.file("mine")))
	wantEqual(t, "the snapshots", a.script(a.shell, "ls .snapshots").stdout, "then\n")
	wantFile(t, top+"/file", "old\n")
	check(t, inUse.Close())
}
