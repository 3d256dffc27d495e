package integration

import (
	"os"
	"strings"
)

// A medium makes disks of one kind, and destroys them while they are in use.
type medium interface {
	make(prefix string, n int) []string
	destroy(disks []string)
}

type directories struct{ *shell }

func (d directories) make(prefix string, n int) []string { return d.paths(prefix, n) }
func (d directories) destroy(disks []string)             { d.remove(disks...) }

type loopDevices struct{ *shell }

func (l loopDevices) make(prefix string, n int) (devices []string) {
	for _, image := range l.images(prefix, n, 512*mib) {
		devices = append(devices, l.attach(image))
	}
	return devices
}

func (l loopDevices) attach(image string, options ...string) (device string) {
	device = l.must("losetup", "--find", "--show", options, image)
	l.t.Cleanup(func() { l.must("losetup", "--detach", device) })
	return device
}

// destroy shrinks each device to nothing, so that all I/O on it fails.
func (l loopDevices) destroy(devices []string) {
	for _, device := range devices {
		image := l.must("losetup", "--noheadings", "--output", "BACK-FILE", device)
		if !strings.HasPrefix(image, l.dir+"/") {
			l.t.Fatalf("%s is backed by %s, which is not this test's", device, image)
		}
		check(l.t, os.Truncate(image, 0))
		l.must("losetup", "--set-capacity", device)
	}
}

// images makes n sparse image files.
func (s *shell) images(prefix string, n int, size int64) []string {
	paths := s.paths(prefix, n)
	for _, path := range paths {
		writeFile(s.t, path, "")
		check(s.t, os.Truncate(path, size))
	}
	return paths
}

// newExt4 mounts a filesystem of the test's own, to freeze or fill.
func (s *shell) newExt4(name string, size int64) (point string) {
	image, point := s.images(name+"-image", 1, size), s.mkdir(name)
	s.must("mkfs.ext4", "-q", "-b", "4096", "-m", "0", image)
	s.must("mount", "-o", "loop", image, point)
	s.t.Cleanup(func() { s.must("umount", "--lazy", point) })
	return point
}

// unplug moves directories away, and returns the function that puts them back.
func (s *shell) unplug(dirs ...string) (plugIn func()) {
	for _, dir := range dirs {
		check(s.t, os.Rename(dir, dir+".away"))
	}
	return func() {
		for _, dir := range dirs {
			check(s.t, os.Rename(dir+".away", dir))
		}
	}
}
