package disk_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"sxfs/raid/internal/disk"
)

func TestOpenFindsNoDisk(t *testing.T) {
	root := scratch(t)
	foreign := mkdir(t, root+"/foreign")
	for _, name := range []string{"labels", "slots.", "slots.01", "slots.-1", "slots.+1", "7"} {
		sparseFile(t, foreign+"/"+name, 1)
	}
	empty := sparseFile(t, root+"/empty", 0)
	paths := []string{root + "/none", mkdir(t, root+"/bare"), foreign, empty, empty + "/x", symlink(t, "none", root+"/link")}
	before := snapshot(t, root)
	for _, path := range paths {
		_, err := disk.Open(path, false)
		wantError(t, err, disk.ErrAbsent, path)
	}
	if snapshot(t, root) != before {
		t.Error("Open changed something")
	}
}

func TestOpenRefusesSpecialFiles(t *testing.T) {
	needRoot(t)
	for _, kind := range []uint32{syscall.S_IFIFO, syscall.S_IFCHR, syscall.S_IFSOCK} {
		directory := newDirectory(t)
		node := directory + "/slots.0"
		must(t, syscall.Mknod(node, kind|0o600, 0))
		_, err := disk.Open(node, true)
		wantError(t, err, nil, node, "cannot be a disk")
		_, err = disk.Open(directory, true)
		wantError(t, err, nil, node, "not a regular file")
	}
}

func TestReadOnly(t *testing.T) {
	eachKind(t, func(t *testing.T, path string) {
		data, writer := noise(1, 2*slot), open(t, path)
		must(t, errors.Join(writer.Write(data, 0), writer.Sync(), writer.Close()))
		d, err := disk.Open(path, true)
		must(t, err)
		defer func() { must(t, d.Close()) }()
		wantError(t, d.Write(noise(2, block), 0), syscall.EROFS, path)
		wantError(t, d.Allocate(0, block), syscall.EROFS, path)
		wantError(t, d.Discard(0, block), syscall.EROFS, path)
		must(t, d.Sync())
		wantBytes(t, d, 0, data)
	})
}

func TestUseAfterClose(t *testing.T) {
	eachKind(t, func(t *testing.T, path string) {
		d := open(t, path)
		must(t, d.Close())
		wantError(t, d.Read(disk.Buffer(block), 0), fs.ErrClosed)
		wantError(t, d.Write(disk.Buffer(block), slot), fs.ErrClosed)
		wantError(t, d.Sync(), fs.ErrClosed)
	})
}

func TestLocks(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, path string) {
		first, err := disk.Open(path, true)
		must(t, err)
		_, err = disk.Open(symlink(t, path, scratch(t)+"/link"), true)
		closed := make(chan error)
		time.AfterFunc(100*time.Millisecond, func() { closed <- first.Close() })
		wantError(t, err, disk.ErrBusy, "link")
		open(t, path) // waits for the first to let go
		must(t, <-closed)
	})
}

func TestDeviceIsLockedUnderEveryNode(t *testing.T) {
	t.Parallel()
	device := newDevice(t)
	open(t, device)
	_, err := disk.Open(otherNode(t, filepath.Base(device), mount(t, "tmpfs", "tmpfs", "")), true)
	wantError(t, err, disk.ErrBusy)
}

// udev takes a shared flock before it examines a device or its partitions.
func TestDeviceStaysOpenToUdev(t *testing.T) {
	t.Parallel()
	device := newDevice(t)
	open(t, device)
	run(t, "flock", "--shared", "--nonblock", device, "true")
}

func TestChildrenInheritNothing(t *testing.T) {
	eachKind(t, func(t *testing.T, path string) {
		must(t, open(t, path).Write(noise(1, block), slot))
		if inherited := run(t, "ls", "-l", "--literal", "/proc/self/fd/"); strings.Contains(inherited, path) {
			t.Errorf("a child has the disk open:\n%s", inherited)
		}
	})
}

func TestRelativePathOutlivesWorkingDirectory(t *testing.T) {
	t.Chdir(filepath.Dir(newDirectory(t)))
	d := open(t, "disk")
	t.Chdir(scratch(t))
	must(t, d.Probe())
}

func TestReadsReachTheDevice(t *testing.T) {
	for _, cached := range []bool{false, true} {
		image := newImage(t)
		d, data := open(t, attach(t, image)), noise(1, slot)
		if cached {
			must(t, disk.UseCache(d))
		}
		must(t, errors.Join(d.Write(data, 0), d.Sync()))
		wantBytes(t, d, 0, data)
		patch(t, image, 5000, "rot")
		copy(data[5000:], "rot")
		wantBytes(t, d, 0, data)
	}
}

func TestDirectoryLayout(t *testing.T) {
	const fileSize = slot << 18
	path := newDirectory(t)
	must(t, os.Rename(path+"/label", path+"/slots.0"))
	d, data := open(t, path), noise(1, 2*block)
	wantBytes(t, d, slot-block, make([]byte, 2*block))
	must(t, d.Discard(2*fileSize, slot))
	wantNames(t, path, "slots.0")

	must(t, errors.Join(d.Write(data, slot-block), d.Write(data, 3*fileSize-block), d.Sync(), d.Close()))
	wantNames(t, path, "label", "slots.0", "slots.2", "slots.3")
	for name, size := range map[string]int64{"label": slot, "slots.0": slot + block, "slots.2": fileSize, "slots.3": block} {
		info, err := os.Stat(path + "/" + name)
		must(t, err)
		if info.Size() != size || info.Mode() != 0o600 {
			t.Errorf("%s has %d bytes and mode %v, want %d and 0600", name, info.Size(), info.Mode(), size)
		}
	}
	wantBytes(t, open(t, path+"/slots.3"), 0, data[block:])

	must(t, os.Truncate(path+"/slots.0", slot+100))
	d = open(t, path)
	wantBytes(t, d, 3*fileSize-block, data)
	clear(data[block+100:])
	wantBytes(t, d, slot-block, data)
}
