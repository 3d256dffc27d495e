package integration

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// Docker and Podman keep a container's changes in such a layer.
func TestAsRootTheUpperLayerOfAnOverlay(t *testing.T) {
	a := newRootMount(t)
	a.script(a.shell, `mkdir upper work lower lower/dir lower/emptied lower/moved
		for name in renamed deleted changed dir/replaced emptied/file moved/file; do echo $name >lower/$name; done`).exits(exitOK)
	merged := a.mkdir("merged")
	inOverlay := func(commands string) string {
		t.Helper()
		layers := fmt.Sprintf("lowerdir=%s,upperdir=%s,workdir=%s,redirect_dir=on", a.file("lower"), a.file("upper"), a.file("work"))
		check(t, unix.Mount("overlay", merged, "overlay", 0, layers))
		defer func() { check(t, unix.Unmount(merged, 0)) }()
		return a.must("sh", "-ec", `cd "$0"; `+commands+`; grep -r . | sort`, merged)
	}

	const want = "changed:changed\nchanged:more\ndir/replaced:renamed\nelsewhere/file:moved/file"
	wantEqual(t, "the overlay", inOverlay(`mv renamed dir/replaced; rm deleted; echo more >>changed
		rm -r emptied; mkdir emptied; mv moved elsewhere`), want)
	a.remount()
	wantEqual(t, "the overlay after a remount", inOverlay("true"), want)

	for _, name := range []string{"renamed", "deleted", "moved"} {
		stat := statOf(t, a.file("upper/"+name))
		wantEqual(t, "the mode and device of the whiteout "+name, [3]uint32{uint32(stat.Mode), stat.Rdev_major, stat.Rdev_minor}, [3]uint32{unix.S_IFCHR})
	}
	wantFile(t, a.file("lower/changed"), "changed\n")
	check(t, errorOf(os.Stat(a.file("lower/deleted"))))
}
