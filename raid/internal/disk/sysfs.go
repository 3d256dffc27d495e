package disk

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// What the kernel tells about block devices is partial: /sys may not be mounted,
// devices come and go while it is read, and the paths in it may belong to
// another mount namespace. So here what cannot be read counts as not there.

// sysfsSector is the unit of sizes and offsets, whatever a device's own.
const sysfsSector = 512

// attribute returns the text of a file in /sys or /proc.
func attribute(path ...string) string {
	text, err := os.ReadFile(strings.Join(path, "/")) // not cleaned: ".." follows links
	if err != nil {
		return ""
	}
	return strings.TrimSuffix(string(text), "\n")
}

func numericAttribute(path ...string) int64 {
	n, err := strconv.ParseInt(attribute(path...), 10, 64)
	if err != nil {
		return 0
	}
	return n
}

// entries returns the paths of what is in a directory of /sys.
func entries(directory string) []string {
	paths, err := filepath.Glob(directory + "/*")
	if err != nil {
		return nil
	}
	return paths
}

func sysfsPath(device uint64) string {
	return fmt.Sprintf("/sys/dev/block/%d:%d", unix.Major(device), unix.Minor(device))
}

// deviceAt is the inverse of sysfsPath.
func deviceAt(directory string) (device uint64, ok bool) {
	var major, minor uint32
	_, err := fmt.Sscanf(attribute(directory, "dev"), "%d:%d", &major, &minor)
	return unix.Mkdev(major, minor), err == nil
}

// deviceName returns the kernel's name for a block device, such as sda1, or "".
func deviceName(device uint64) string {
	target, err := os.Readlink(sysfsPath(device))
	if err != nil {
		return ""
	}
	return filepath.Base(target)
}

// lowerDevices returns the disk that holds a partition, or the devices that
// device-mapper or md has made this one of.
func lowerDevices(device uint64) []uint64 {
	directory := sysfsPath(device)
	candidates := entries(directory + "/slaves")
	if attribute(directory, "partition") != "" {
		candidates = append(candidates, directory+"/..")
	}
	var devices []uint64
	for _, candidate := range candidates {
		if lower, ok := deviceAt(candidate); ok {
			devices = append(devices, lower)
		}
	}
	return devices
}

// filesystemDevice returns the device of the filesystem that holds path. Where
// stat gives a made-up number, as for each subvolume of btrfs, it prefers the
// block device that was mounted.
func filesystemDevice(path string, id identity) uint64 {
	if unix.Major(id.device) != 0 {
		return id.device
	}
	resolved, err := filepath.EvalSymlinks(path)
	if err != nil {
		return id.device
	}
	mounts, err := mountinfo.GetMounts(nil)
	if err != nil {
		return id.device
	}
	var nearest mountinfo.Info
	for _, mount := range mounts {
		holds := strings.HasPrefix(resolved+"/", strings.TrimSuffix(mount.Mountpoint, "/")+"/")
		if holds && len(mount.Mountpoint) >= len(nearest.Mountpoint) {
			nearest = *mount
		}
	}
	if strings.HasPrefix(nearest.Source, "/dev/") {
		if source, err := lookUp(nearest.Source); err == nil && source.kind == unix.S_IFBLK {
			return source.device
		}
	}
	return id.device
}

// A loop is a loop device that shows the bytes from start to end of a file or
// of another device.
type loop struct {
	device      uint64
	backing     identity
	backingPath string
	start, end  int64
}

// loopOf reports whether device is an attached loop device, and to what.
func loopOf(device uint64) (loop, bool) {
	directory := sysfsPath(device)
	path := attribute(directory, "loop/backing_file")
	backing, err := lookUp(path)
	if err != nil {
		return loop{}, false
	}
	start := numericAttribute(directory, "loop/offset")
	return loop{device, backing, path, start, start + sysfsSector*numericAttribute(directory, "size")}, true
}

// declinesPartitions tells whether a device is a loop device that was attached without
// them. The kernel would keep a partition of it even after it is detached.
func declinesPartitions(device uint64) bool {
	return attribute(sysfsPath(device), "loop/partscan") == "0"
}

// loopOver names a loop device through which a disk's bytes can be changed
// without its lock, or returns "".
func loopOver(id identity) string {
	var own loop
	if id.kind == unix.S_IFBLK {
		own, _ = loopOf(id.device)
	}
	for _, directory := range entries("/sys/block") {
		device, ok := deviceAt(directory)
		if !ok || device == own.device {
			continue
		}
		other, ok := loopOf(device)
		overlaps := other.backing == own.backing && other.start < own.end && own.start < other.end
		if ok && (other.backing == id || overlaps) {
			return "/dev/" + filepath.Base(directory)
		}
	}
	return ""
}
