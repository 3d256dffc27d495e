package core

import (
	"errors"
	"slices"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

const punchHole = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_KEEP_SIZE

func TestPunchingManyExtents(t *testing.T) {
	r := newRig(t, roomy)
	ino, data := r.shredded("file", manyExtents)
	end := int64(len(data) - 15)
	must(t, r.Allocate(ino, 15, end-15, punchHole))
	clear(data[15:end])
	r.wantContents(ino, data)
	r.wantTidy(1, 30)

	hole, holeErr := r.Seek(ino, 0, true)
	next, nextErr := r.Seek(ino, hole, false)
	if must(t, errors.Join(holeErr, nextErr)); hole != 15 || next != end {
		t.Errorf("the hole is from %d to %d, want 15 to %d", hole, next, end)
	}
}

func TestCopyingManyExtentsOverManyExtents(t *testing.T) {
	r := newRig(t, roomy)
	from, source := r.shredded("from", manyExtents)
	to, target := r.shredded("to", manyExtents)
	must(t, r.Allocate(from, 1003, 15_000, punchHole))
	clear(source[1003:][:15_000])

	copied, err := r.Copy(from, 3, to, 507, MaxFileSize)
	if must(t, err); copied != int64(len(source)-3) {
		t.Errorf("%d bytes of %d were copied", copied, len(source)-3)
	}
	want := slices.Concat(target[:507], source[3:])
	if stored := r.stat(to).Stored; stored != int64(len(want)-15_000) {
		t.Errorf("the copy stores %d bytes, want %d", stored, len(want)-15_000)
	}
	r.wantContents(from, source)
	must(t, r.Unlink(root, "from"))
	must(t, r.Sweep())
	r.afterPowerCut().wantContents(to, want)
	wantErrno(t, "an overlapping copy", errorOf(r.Copy(to, 0, to, 5, 10)), syscall.EINVAL)
}

// fill writes a new file until there is no room.
func (r *rig) fill(name string) (ino Ino, size int64) {
	r.t.Helper()
	ino = r.file(name)
	for data := noise(1 << 20); ; {
		n, err := r.Write(ino, data, size, nil)
		if size += int64(n); errors.Is(err, syscall.ENOSPC) {
			return ino, size
		}
		must(r.t, err)
	}
}

func TestTheRoomOfADeletedFileCanBeUsedAtOnce(t *testing.T) {
	r := newRig(t, 64<<20)
	_, size := r.fill("first")
	other := r.file("other")
	wantErrno(t, "fallocate on a full array", r.Allocate(other, 0, size/2, 0), syscall.ENOSPC)
	must(t, r.Unlink(root, "first"))
	must(t, r.Allocate(other, 0, size/2, 0))

	r.fill("second")
	must(t, r.Unlink(root, "second"))
	if _, again := r.fill("third"); again < size-1<<20 {
		t.Errorf("%d bytes fit where %d did", again, size)
	}
}

func TestPunchingCannotUseUpTheReserve(t *testing.T) {
	r := newRig(t, 64<<20)
	ino, size := r.fill("file")
	var err error
	for at := int64(1); err == nil && at < 1_000_000; at += 2 {
		err = r.Allocate(ino, at, 1, punchHole)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("cutting up a file on a full array ends with %v", err)
	}
	must(t, r.Allocate(ino, 0, size, punchHole))
	r.afterPowerCut().wantTidy(1, 0)
}
