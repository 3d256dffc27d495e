package core

import (
	"fmt"
	"log/slog"
	"strings"
	"syscall"
	"testing"
	"time"

	"sxfs/raid"
)

func TestSnapshotsOnAnArrayThatHasUsedUpItsLeeway(t *testing.T) {
	r := newRig(t, 48<<20)
	var logged strings.Builder
	r.log = slog.New(slog.NewTextHandler(&logged, nil))
	read, filler := r.file("read"), r.file("filler")
	var links []Ino
	for i := range 800 { // the past of each takes 4 KiB
		n, err := r.Make(root, fmt.Sprint(i), Spec{Mode: syscall.S_IFLNK, Target: strings.Repeat("x", MaxTarget)})
		must(t, err)
		links = append(links, n.Ino)
	}
	unnamed, err := r.MakeUnnamed(root, Spec{Mode: syscall.S_IFREG})
	must(t, err)
	r.snapshot("s")
	for at, data := int64(0), make([]byte, raid.MaxWrite); errorOf(r.Write(filler, data, at, nil)) == nil; {
		at += raid.MaxWrite
	}
	for _, ino := range links {
		_, err = r.SetAttr(ino, Change{UID: new(uint32(1))})
	}
	if err == nil {
		t.Fatal("the leeway has no end")
	}

	r.machine.Tick(time.Second)
	if r.NoteAccess(read); logged.Len() > 0 {
		t.Errorf("a read is logged: %s", &logged)
	}
	r.Forget(unnamed.Ino, 1)
	must(t, r.Sweep())
	wantErrno(t, "the closed file", errorOf(r.Stat(unnamed.Ino)), syscall.ESTALE)
}

func TestLargeXattrsGoToASnapshotInSteps(t *testing.T) {
	const count = 3 * xattrBytesPerStep / MaxXattr
	r := newRig(t, roomy)
	ino := r.file("file")
	for i := range count {
		must(t, r.SetXattr(ino, fmt.Sprint("user.", i), make([]byte, MaxXattr), 0, nil))
	}
	old := r.snapshot("s")
	must(t, r.Unlink(root, "file"))
	must(t, r.finish(&steps{t.Context(), 1}, ino))
	if left, _ := r.ListXattrs(ino); len(left) != count*2/3 {
		t.Errorf("one step leaves %d of %d xattrs", len(left), count)
	}
	r = r.afterPowerCut()
	r.wantTidy(0, 0)
	if kept, err := r.ListXattrs(old + ino); len(kept) != count {
		t.Errorf("the snapshot has %d of %d xattrs: %v", len(kept), count, err)
	}
}
