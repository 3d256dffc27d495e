package disk_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"sxfs/raid/internal/disk"
)

const (
	block     = disk.BlockSize
	slot      = disk.SlotSize
	mib       = 1 << 20
	imageSize = 16 * mib
	nobody    = 65534
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantError checks that err matches target, unless that is nil, and has all the words.
func wantError(t *testing.T, err, target error, words ...string) {
	t.Helper()
	if err == nil || target != nil && !errors.Is(err, target) {
		t.Fatalf("got error %v, want one like %v %q", err, target, words)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("error %q does not say %q", err, word)
		}
	}
}

func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	command := exec.Command(name, args...)
	command.Stderr = &stderr
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", name, args, err, &stderr)
	}
	return strings.TrimSpace(string(output))
}

func needRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Fatal("this test makes loop devices or mounts, so it must run as root")
	}
}

// asNobody runs action as an ordinary user, who may look into t's directories.
// The whole process changes user, so the test must not be parallel.
func asNobody(t *testing.T, action func()) {
	t.Helper()
	needRoot(t)
	must(t, os.Chmod(filepath.Dir(t.TempDir()), 0o755))
	must(t, syscall.Seteuid(nobody))
	defer func() { must(t, syscall.Seteuid(0)) }()
	action()
}

// scratch returns an empty directory with an awkward name.
func scratch(t *testing.T) string {
	t.Helper()
	return mkdir(t, t.TempDir()+"/a b,c:dé盘*")
}

func mkdir(t *testing.T, path string) string {
	t.Helper()
	must(t, os.Mkdir(path, 0o755))
	return path
}

func symlink(t *testing.T, target, path string) string {
	t.Helper()
	must(t, os.Symlink(target, path))
	return path
}

// sparseFile makes a file at path, and returns path.
func sparseFile(t *testing.T, path string, size int64) string {
	t.Helper()
	must(t, os.WriteFile(path, nil, 0o600))
	must(t, os.Truncate(path, size))
	return path
}

func patch(t *testing.T, path string, offset int64, text string) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = f.WriteAt([]byte(text), offset)
	must(t, errors.Join(err, f.Sync(), f.Close()))
}

func attach(t *testing.T, image string, options ...string) string {
	t.Helper()
	needRoot(t)
	device := run(t, "losetup", append(options, "--find", "--show", image)...)
	t.Cleanup(func() { run(t, "losetup", "--detach", device) })
	return device
}

// otherNode makes a node in directory for the device that sysfs knows by name.
func otherNode(t *testing.T, name, directory string) string {
	t.Helper()
	numbers, err := os.ReadFile("/sys/class/block/" + name + "/dev")
	must(t, err)
	major, minor, _ := strings.Cut(strings.TrimSpace(string(numbers)), ":")
	path := filepath.Join(directory, name)
	run(t, "mknod", path, "b", major, minor)
	return path
}

// partitioned returns a loop device over image, and a partition for each half.
func partitioned(t *testing.T, image string) (whole, first, second string) {
	t.Helper()
	whole = attach(t, image, "--partscan")
	half := fmt.Sprint(imageSize / 2 / 512)
	run(t, "addpart", whole, "1", "0", half)
	run(t, "addpart", whole, "2", half, half)
	nodes, name := mount(t, "tmpfs", "tmpfs", ""), filepath.Base(whole)
	return whole, otherNode(t, name+"p1", nodes), otherNode(t, name+"p2", nodes)
}

func mount(t *testing.T, kind, source, options string) string {
	t.Helper()
	return mountAt(t, scratch(t), kind, source, options)
}

func mountAt(t *testing.T, path, kind, source, options string) string {
	t.Helper()
	needRoot(t)
	must(t, syscall.Mount(source, path, kind, 0, options))
	t.Cleanup(func() { must(t, syscall.Unmount(path, syscall.MNT_DETACH)) })
	return path
}

func directoryIn(t *testing.T, parent string) string {
	t.Helper()
	return filepath.Dir(sparseFile(t, mkdir(t, parent+"/disk")+"/label", 0))
}

func newDirectory(t *testing.T) string { return directoryIn(t, scratch(t)) }
func newImage(t *testing.T) string     { return sparseFile(t, scratch(t)+"/image", imageSize) }
func newDevice(t *testing.T) string    { return attach(t, newImage(t)) }

// kinds makes a blank disk of each kind. ramfs has neither O_DIRECT nor fallocate.
var kinds = map[string]func(*testing.T) string{
	"directory":          newDirectory,
	"image":              newImage,
	"device":             newDevice,
	"4Kn device":         func(t *testing.T) string { return attach(t, newImage(t), "--sector-size=4096") },
	"directory on ramfs": func(t *testing.T) string { return directoryIn(t, mount(t, "ramfs", "ramfs", "")) },
	"image on ramfs": func(t *testing.T) string {
		return sparseFile(t, mount(t, "ramfs", "ramfs", "")+"/image", imageSize)
	},
}

func eachKind(t *testing.T, test func(t *testing.T, path string)) {
	for name, newDisk := range kinds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newDisk(t))
		})
	}
}

func open(t *testing.T, path string) disk.Disk {
	t.Helper()
	d, err := disk.Open(path, false)
	must(t, err)
	t.Cleanup(func() { must(t, d.Close()) })
	return d
}

func spaceOf(t *testing.T, d disk.Disk) disk.Space {
	t.Helper()
	space, err := d.Space()
	must(t, err)
	return space
}

func noise(seed byte, size int) []byte {
	p := disk.Buffer(size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(p) // never fails
	return p
}

func wantBytes(t *testing.T, d disk.Disk, offset int64, want []byte) {
	t.Helper()
	got := noise(255, len(want))
	must(t, d.Read(got, offset))
	if !bytes.Equal(got, want) {
		t.Errorf("wrong contents in the %d bytes at %d", len(want), offset)
	}
}

func wantNames(t *testing.T, directory string, want ...string) {
	t.Helper()
	entries, err := os.ReadDir(directory)
	must(t, err)
	var got []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s holds %q, want %q", directory, got, want)
	}
}

// snapshot describes everything under root. The times show even a directory
// that was made and removed again.
func snapshot(t *testing.T, root string) string {
	t.Helper()
	var text []byte
	must(t, filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		var contents []byte
		if info.Mode().IsRegular() {
			contents, err = os.ReadFile(path)
		}
		text = fmt.Appendf(text, "%s %v %v %x\n", path, info.Mode(), info.ModTime(), sha256.Sum256(contents))
		return err
	}))
	return string(text)
}
