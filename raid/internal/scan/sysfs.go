package scan

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// A system is where the kernel and udev describe block devices. Either may be
// absent, and devices come and go, so what cannot be read counts as not there.
type system struct{ sys, udev string }

var machine = system{"/sys", "/run/udev/data"}

// A device is a block device's directory in /sys, with no link in its path.
type device string

func (s system) device(number uint64) device {
	return deviceAt(fmt.Sprintf("%s/dev/block/%d:%d", s.sys, unix.Major(number), unix.Minor(number)))
}

func deviceAt(link string) device {
	directory, _ := filepath.EvalSymlinks(link)
	return device(directory)
}

func (d device) text(name string) string {
	if d == "" {
		return ""
	}
	text, _ := os.ReadFile(string(d) + "/" + name)
	return strings.TrimSuffix(string(text), "\n")
}

func (d device) number(name string) int64 {
	n, _ := strconv.ParseInt(d.text(name), 10, 64)
	return n
}

// linked lists the devices in "slaves" or "holders".
func (d device) linked(kind string) (devices []device) {
	if d == "" {
		return nil
	}
	entries, _ := os.ReadDir(string(d) + "/" + kind)
	for _, entry := range entries {
		devices = append(devices, deviceAt(filepath.Join(string(d), kind, entry.Name())))
	}
	return devices
}

// whole is the device that a partition is on, or else the device itself.
func (d device) whole() device {
	if d.text("partition") != "" {
		return device(filepath.Dir(string(d)))
	}
	return d
}

// A location is where a disk's first byte lies. It is the same for all names of the disk.
type location struct {
	device        device // or else a file:
	number, inode uint64
	offset        int64
	rank          int // of the name; see betterNamed
}

func (l location) same(other location) bool {
	other.rank = l.rank
	return l == other
}

func (s system) locate(path string) location {
	const sector = 512
	info, err := os.Stat(path)
	if err != nil {
		return location{device: device(path)}
	}
	stat := info.Sys().(*syscall.Stat_t)
	if !isDevice(info) {
		return location{number: stat.Dev, inode: stat.Ino}
	}
	d := s.device(stat.Rdev)
	at := location{device: d.whole()}
	if d == "" {
		at.number = stat.Rdev
	}
	if image := d.whole().text("loop/backing_file"); image != "" && image != path {
		at = s.locate(image)
		at.offset, at.rank = at.offset+d.whole().number("loop/offset"), at.rank+2
	}
	if d != d.whole() {
		at.offset, at.rank = at.offset+sector*d.number("start"), at.rank-1
	}
	return at
}
