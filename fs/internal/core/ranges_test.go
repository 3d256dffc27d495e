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
	if must(t, errors.Join(holeErr, nextErr)); hole != blockSize || next != end/blockSize*blockSize {
		t.Errorf("the hole is from %d to %d, want the whole blocks from 15 to %d", hole, next, end)
	}
}

func TestHolesAreWholeBlocks(t *testing.T) {
	const b, size, none = blockSize, 9*blockSize + 100, -1
	r := newRig(t, roomy)
	ino := r.file("file")
	for _, at := range []int64{b + 10, b + 500, 3*b - 1, 5 * b, 7*b + 1} {
		must(t, errorOf(r.Write(ino, []byte{1}, at, nil)))
	}
	want := func(from, data, hole int64) {
		t.Helper()
		gotData, err := r.Seek(ino, from, false)
		if err == syscall.ENXIO {
			gotData, err = none, nil
		}
		gotHole, holeErr := r.Seek(ino, from, true)
		if must(t, errors.Join(err, holeErr)); gotData != data || gotHole != hole {
			t.Errorf("from %d there is data at %d and a hole at %d, want %d and %d", from, gotData, gotHole, data, hole)
		}
	}
	want(7*b, 7*b, 7*b+2) // the file ends within the block
	r.truncate(ino, size)
	want(0, b, 0)
	want(b-1, b, b-1)
	want(b, b, 3*b)
	want(b+600, b+600, 3*b)
	want(3*b, 5*b, 3*b)
	want(6*b-1, 6*b-1, 6*b)
	want(8*b-1, 8*b-1, 8*b)
	want(8*b, none, 8*b)
	want(size-1, none, size-1)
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
