package integration

import (
	"os"
	"slices"
	"testing"
)

// wholeDevices attaches images as devices that can have partitions.
func (s *shell) wholeDevices(images []string) (devices []string) {
	needRoot(s.t)
	for _, image := range images {
		devices = append(devices, loopDevices{s}.attach(image, "--partscan"))
	}
	return devices
}

func TestAsRootADeviceAndItsPartitionAreOneDisk(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	devices := s.wholeDevices(s.images("image", 4, 64*mib))
	a := s.create(devices[:3])
	var partitions []string
	for _, device := range devices {
		partitions = append(partitions, device+"p1")
	}
	s.run("blkid", "-p", devices[0]).exits(exitOK).prints(`PTTYPE="gpt"`)
	s.run("sh", "-c", `echo n | script -qec "mkfs.ext4 $0" /dev/null`, devices[0]).exits(1).prints("Found a gpt partition table")

	a.disks = partitions[:3]
	a.mount()
	writeNoise(t, a.file("file"), 3*mib)
	s.run("mkfs.ext4", "-F", devices[0]).exits(1).complains("in use")
	a.disks = slices.Concat(partitions[:3], devices[:3]) // as a glob gives them
	a.remount()
	wantNoise(t, a.file("file"), 3*mib)

	a.sxfs("disk", "replace", a.point, partitions[0], devices[3]).exits(exitOK)
	wantEqual(t, "what wipefs finds on the disk that has left", s.must("wipefs", "--no-act", devices[0]), "")
	a.sxfs("disk", "add", "--spare", a.point, devices[0]).exits(exitOK)
	a.disks = partitions
	a.remount()
	a.status(exitOK)
}

func TestAsRootADeviceReplacesOneWithNoTableOnAFullArray(t *testing.T) {
	t.Parallel()
	const size = 68 * 241 * blockSize // whole slots, so that the table costs one
	s := newShell(t)
	images := s.images("old", 3, size)
	a := s.create(images)
	old, fresh := s.wholeDevices(images), s.wholeDevices(s.images("new", 3, size))
	a.disks = old
	a.mount()
	filled := fillUp(t, a.file("filler"))

	a.sxfs("disk", "replace", a.point, old[0], fresh[0]).exits(exitOK)
	wantEqual(t, "what wipefs finds on an older member", s.must("wipefs", "--no-act", old[1]), "")
	a.disks = []string{fresh[0], old[2]}
	a.remount()
	a.rebuild(nil, fresh[1:2])
	a.sxfs("disk", "replace", a.point, old[2], fresh[2]).exits(exitOK)
	a.disks = fresh
	a.remount()
	wantEqual(t, "can_lose", a.status(exitOK).CanLose, 2)
	wantNoise(t, a.file("filler"), filled)

	check(t, os.Remove(a.file("filler")))
	if again := fillUp(t, a.file("filler")); again < filled-mib {
		t.Errorf("%d bytes fit where %d did", again, filled)
	}
}
