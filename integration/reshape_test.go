package integration

import (
	"strconv"
	"testing"
)

// reshape expects to end in a layout, with disks that hold little more than one
// copy of the data in it.
func (b *busyArray) reshape(to layout, data int64) {
	b.t.Helper()
	args := []any{"reshape", b.point, "--width", strconv.Itoa(to.disks), "--parity", strconv.Itoa(to.parity)}
	if r := b.change(to.parity, args...); r.BytesRead < data || r.BytesRead > data*3/2 {
		b.t.Errorf("want the %d shared bytes moved once: %+v", data, r)
	}
	s := b.status(exitOK)
	wantEqual(b.t, "the layout", layout{s.Code, s.Width, s.Parity}, to)
	if used := b.df().used; used > data+3*mib || len(s.Notes) > 0 {
		b.t.Errorf("df shows %d used for %d shared bytes, and the notes are %q", used, data, s.Notes)
	}
	wantEqual(b.t, "what a second run writes", b.change(to.parity, args...).BytesWritten, 0)
	b.survives(to.parity)
}

func TestReshapeAndBack(t *testing.T) {
	const size = 48 * mib
	b := newBusyArray(t, 6, size, "--disk-size", "256M")
	old, added := b.disks, b.paths("new", 5)
	b.change(2, "disk", "add", b.point, added)
	b.reshape(layout{"twotone", 11, 3}, size)
	b.remount()
	b.reshape(scode6, size)

	b.remount()
	for _, disk := range added {
		b.change(2, "disk", "remove", b.point, disk)
	}
	b.wantDisks(old...)
	b.survives(2)
}

func TestReshapeChangesOnlyTheCode(t *testing.T) {
	b := newBusyArray(t, 4, 8*mib)
	b.change(2, "reshape", "--code", "twotone", b.point)
	b.sxfs("reshape", b.point).exits(exitOK).prints("Reshaped to twotone, 2 data + 2 parity", "healthy")
	b.survives(2)
}

func TestReshapeToDoWithoutADeadDisk(t *testing.T) {
	b := newBusyArray(t, 6, 24*mib)
	old := b.disks
	b.unmount()
	b.remove(old[5])
	b.mount()
	b.sxfs("disk", "remove", b.point, old[5]).exits(exitFailed).complains("sxfs reshape --width 5 --parity 2 " + b.point)
	b.during(1, func() { b.sxfs("reshape", "--width", "5", "--parity", "2", b.point).exits(exitOK) })
	b.change(2, "disk", "remove", b.point, old[5])
	b.wantDisks(old[:5]...)
	b.survives(2)
}
