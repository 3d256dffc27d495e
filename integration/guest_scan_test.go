//go:build guest

package integration

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Only here may sxfs search all block devices.
func TestAsRootTheUsualPlacesAreSearched(t *testing.T) {
	needGuest(t)
	s := newShell(t)
	s.env = append(s.env, "SXFS_SEARCH=")
	s.must("modprobe", "-a", "sd_mod", "ext4", "crc32c_generic")
	s.must("modprobe", "scsi_debug", "add_host=2", "per_host_store=1", "dev_size_mb=80")
	drives := func() []string {
		paths, err := filepath.Glob("/dev/sd?")
		check(t, err)
		return paths
	}
	waitFor(t, "the drives", func() bool { return len(drives()) == 2 })
	filesystem := loopDevices{s}.attach(s.images("image", 1, 160*mib)[0])
	s.must("mkfs.ext4", "-q", filesystem)
	s.must("mount", filesystem, s.mkdir("ext4"))
	t.Cleanup(func() { s.must("umount", "ext4") })

	// With the index gone, one array is found by its devices, one filesystem's top and a label.
	// The other can only be remembered.
	a := s.create(append(drives(), s.path("ext4/sxfs"), s.path("far")), "--name", "tank")
	s.remove(s.path("index"))
	other := s.create(s.paths("other", 2), "--name", "other")
	found := s.list()
	if len(found) != 2 || !slices.Equal(found[0].disksIn("online"), other.disks) || !slices.Equal(found[1].disksIn("online"), a.disks) || len(found[1].Problems) > 0 {
		t.Fatalf("the arrays are %+v", found)
	}
	a.mountByName("tank")
	writeNoise(t, a.file("data"), 3*mib)
	old := a.status(exitOK).disk(a.disks[0])
	if old.Model != "scsi_debug" || old.Serial == "" || old.Serial == a.status(exitOK).disk(a.disks[1]).Serial {
		t.Errorf("the first drive is %+v", old)
	}

	// At boot, udev may describe a drive only after the mount.
	record := "/run/udev/data/b" + s.must("cat", "/sys/block/"+filepath.Base(a.disks[1])+"/dev")
	s.must("sh", "-c", `mkdir -p /run/udev/data && echo E:ID_SERIAL_SHORT=late >"$0"`, record)
	a.waitUntil("udev's serial number", func(s status) bool { return s.disk(a.disks[1]).Serial == "late" })

	// A drive that is still open when it is plugged in again gets a new name.
	device, err := filepath.EvalSymlinks("/sys/block/" + filepath.Base(a.disks[0]) + "/device")
	check(t, err)
	host, _, _ := strings.Cut(filepath.Base(device), ":")
	s.must("sh", "-c", `exec 3<"$0"; echo 1 >"$1/delete"; echo - - - >"/sys/class/scsi_host/host$2/scan"`, a.disks[0], device, host)
	var back diskStatus
	a.waitUntil("the drive to be taken back", func(s status) bool {
		back = s.Disks[slices.IndexFunc(s.Disks, func(d diskStatus) bool { return d.ID == old.ID })]
		return back.Path != old.Path && s.State == "healthy"
	})
	t.Logf("%s came back as %s:\n%s", old.Path, back.Path, a.sxfs("status", a.point).stdout)
	a.disks[0] = back.Path
	wantNoise(t, a.file("data"), 3*mib)
	a.unmount()
}
