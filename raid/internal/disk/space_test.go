package disk_test

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"sxfs/raid/internal/disk"
)

func TestFullBackingStore(t *testing.T) {
	for name, newDisk := range map[string]func(*testing.T, string) string{
		"directory": directoryIn,
		"image":     func(t *testing.T, parent string) string { return sparseFile(t, parent+"/image", imageSize) },
	} {
		t.Run(name, func(t *testing.T) {
			path := newDisk(t, mount(t, "tmpfs", "tmpfs", "size=4m"))
			d, data := open(t, path), noise(1, slot)
			must(t, d.Allocate(0, slot))
			wantError(t, d.Allocate(slot, 5*slot), syscall.ENOSPC, path)
			wantError(t, d.Write(noise(2, 5*slot), slot), syscall.ENOSPC, path)
			if space := spaceOf(t, d); space.Available != 0 || space.Held != 4*mib {
				t.Errorf("a full disk has %+v", space)
			}

			must(t, errors.Join(d.Write(data, 0), d.Sync()))
			wantBytes(t, d, 0, data)

			must(t, d.Discard(slot, 5*slot))
			if space := spaceOf(t, d); space.Available != 4*mib-slot || space.Held != slot {
				t.Errorf("after a discard the disk has %+v", space)
			}
			must(t, errors.Join(d.Write(data, 8*slot), d.Sync()))
		})
	}
}

func TestSpace(t *testing.T) {
	root := mount(t, "tmpfs", "tmpfs", "size=64m")
	directory, image := open(t, directoryIn(t, root)), open(t, sparseFile(t, root+"/image", imageSize+100))
	must(t, errors.Join(directory.Allocate(0, 2*mib), image.Allocate(0, mib)))
	pool := spaceOf(t, directory).Pool
	if other := spaceOf(t, open(t, newDirectory(t))).Pool; pool == 0 || pool == other {
		t.Errorf("two filesystems are the pools %d and %d", pool, other)
	}
	for d, want := range map[disk.Disk]disk.Space{
		directory:             {Size: 64 * mib, Directory: true, Pool: pool, Available: 61 * mib, Held: 2 * mib},
		image:                 {Size: imageSize, Pool: pool, Available: 61 * mib, Held: mib},
		open(t, newDevice(t)): {Size: imageSize, Available: imageSize},
	} {
		if got := spaceOf(t, d); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}

func TestAvailableWithReservedBlocks(t *testing.T) {
	device := attach(t, sparseFile(t, scratch(t)+"/image", 128*mib))
	run(t, "mkfs.ext4", "-q", "-b", "4096", "-m", "30", device)
	path := directoryIn(t, mount(t, "ext4", device, ""))
	must(t, errors.Join(os.Chown(path, nobody, -1), os.Chown(path+"/label", nobody, -1)))
	fillUp := func() {
		d := open(t, path)
		most := spaceOf(t, d).Available - 16*block // the filesystem needs a little for itself
		must(t, d.Allocate(slot, most))
		wantError(t, d.Allocate(slot+most, 2*mib), syscall.ENOSPC)
		must(t, errors.Join(d.Discard(slot, most+2*mib), d.Sync(), d.Close()))
		run(t, "sync", "--file-system", path)
	}
	asNobody(t, fillUp)
	fillUp()
}

func TestDiscardReachesTheDevice(t *testing.T) {
	root := mount(t, "tmpfs", "tmpfs", "size=4m")
	d := open(t, attach(t, sparseFile(t, root+"/image", imageSize)))
	must(t, errors.Join(d.Write(noise(1, 3*mib), 0), d.Sync(), d.Discard(0, 2*mib)))
	if got := spaceOf(t, open(t, directoryIn(t, root))).Available; got != 3*mib {
		t.Errorf("%d bytes are free under the device, want %d", got, 3*mib)
	}
}
