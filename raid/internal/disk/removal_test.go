package disk_test

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"sync"
	"testing"

	"sxfs/raid/internal/disk"
)

func openWritten(t *testing.T, path string) disk.Disk {
	t.Helper()
	d := open(t, path)
	must(t, errors.Join(d.Write(noise(1, 3*slot), 0), d.Sync()))
	return d
}

func TestRemovalIsNoticed(t *testing.T) {
	remove := func(t *testing.T, path string) { must(t, os.RemoveAll(path)) }
	rename := func(t *testing.T, path string) { must(t, os.Rename(path, path+".old")) }
	for name, c := range map[string]struct {
		newDisk func(*testing.T) string
		spoil   func(t *testing.T, path string)
	}{
		"directory removed":  {newDirectory, remove},
		"directory renamed":  {newDirectory, rename},
		"directory replaced": {newDirectory, func(t *testing.T, path string) { remove(t, path); mkdir(t, path) }},
		"directory covered":  {newDirectory, func(t *testing.T, path string) { mountAt(t, path, "tmpfs", "tmpfs", "") }},
		"label removed":      {newDirectory, func(t *testing.T, path string) { remove(t, path+"/label") }},
		"slots replaced": {newDirectory, func(t *testing.T, path string) {
			must(t, os.Rename(sparseFile(t, path+"/new", 3*slot), path+"/slots.0"))
		}},
		"image removed":  {newImage, remove},
		"image renamed":  {newImage, rename},
		"image replaced": {newImage, func(t *testing.T, path string) { remove(t, path); sparseFile(t, path, imageSize) }},
		"device's name removed": {
			func(t *testing.T) string { return symlink(t, newDevice(t), scratch(t)+"/by-id") }, remove,
		},
	} {
		t.Run(name, func(t *testing.T) {
			path := c.newDisk(t)
			d := openWritten(t, path)
			c.spoil(t, path)
			wantError(t, d.Probe(), disk.ErrAbsent, path)
			wantError(t, d.Sync(), disk.ErrAbsent, path)
		})
	}
}

func TestNothingIsRecreated(t *testing.T) {
	path := newDirectory(t)
	d, data := openWritten(t, path), noise(2, block)
	writeEverywhere := func() {
		wantError(t, errors.Join(d.Write(data, 0), d.Write(data, slot), d.Sync()), disk.ErrAbsent)
		wantError(t, d.Write(data, slot<<18), disk.ErrAbsent)
		wantError(t, d.Allocate(slot<<18, slot), disk.ErrAbsent)
	}
	must(t, errors.Join(os.Remove(path+"/label"), os.Remove(path+"/slots.0")))
	writeEverywhere()
	wantNames(t, path)

	must(t, os.Remove(path))
	writeEverywhere()
	_, err := os.Stat(path)
	wantError(t, err, fs.ErrNotExist)

	mkdir(t, path)
	writeEverywhere()
	wantNames(t, path)
}

func TestTruncationIsNoticed(t *testing.T) {
	wantShrunk := func(t *testing.T, d disk.Disk, path string) {
		t.Helper()
		// Neither of these may hide the loss by growing the file again.
		wantError(t, d.Write(noise(2, block), imageSize-block), nil, path, "shrunk")
		wantError(t, errors.Join(d.Allocate(0, imageSize), d.Probe()), nil, path, "shrunk")
		wantError(t, d.Sync(), nil, path, "shrunk")
	}
	t.Run("directory", func(t *testing.T) {
		path := newDirectory(t)
		d := openWritten(t, path)
		must(t, os.Truncate(path+"/slots.0", 2*slot))
		wantShrunk(t, d, path)
	})
	t.Run("image", func(t *testing.T) {
		path := newImage(t)
		d := openWritten(t, path)
		must(t, os.Truncate(path, slot+1))
		wantShrunk(t, d, path)
		wantError(t, d.Read(disk.Buffer(2*slot), 0), io.ErrUnexpectedEOF, path)
	})
	t.Run("device", func(t *testing.T) {
		image := newImage(t)
		path := attach(t, image)
		d := openWritten(t, path)
		must(t, os.Truncate(image, 0))
		run(t, "losetup", "--set-capacity", path)
		wantShrunk(t, d, path)
		wantError(t, d.Read(disk.Buffer(block), 0), nil, path)
		must(t, d.Close())
		_, err := disk.Open(path, false)
		wantError(t, err, disk.ErrAbsent, path)
	})
}

func TestEverySyncReportsALostWrite(t *testing.T) {
	path := attach(t, sparseFile(t, mount(t, "tmpfs", "tmpfs", "size=1m")+"/image", imageSize))
	d := open(t, path)
	must(t, disk.UseCache(d))
	must(t, d.Write(noise(1, 4*mib), 0))
	var group sync.WaitGroup
	errs := make([]error, 8)
	for i := range errs {
		group.Go(func() { errs[i] = d.Sync() })
	}
	group.Wait()
	for _, err := range append(errs, d.Sync()) {
		wantError(t, err, nil, "sync "+path)
	}
}
