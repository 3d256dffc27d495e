package disk_test

import (
	"errors"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"sxfs/raid/internal/disk"
)

func claim(t *testing.T, options disk.ClaimOptions, paths ...string) *disk.Claimed {
	t.Helper()
	c, err := disk.Claim(paths, options)
	must(t, err)
	t.Cleanup(func() { must(t, c.Abandon()) })
	return c
}

func TestClaimAndPrepare(t *testing.T) {
	b := newBench(t)
	t.Chdir(b.root)
	b.link(b.dir("empty"), "link")
	b.dir("empty/lost+found")
	device := newDevice(t)
	c := claim(t, b.options, "./new/", "empty/../link", b.image("image"), device)
	if want := []string{b.at("new"), b.at("link"), b.at("image"), device}; !slices.Equal(c.Paths, want) {
		t.Errorf("got the paths %q, want %q", c.Paths, want)
	}
	info, err := os.Stat("new")
	must(t, err)
	if info.Mode() != os.ModeDir|0o700 {
		t.Errorf("the new directory has mode %v", info.Mode())
	}
	wantNames(t, "new")
	_, err = disk.Claim([]string{"new"}, b.options)
	wantError(t, err, disk.ErrBusy)

	must(t, c.Prepare())
	wantNames(t, "new", "label")
	wantNames(t, "empty", "label", "lost+found")
	for i, d := range c.Disks {
		if held := spaceOf(t, d).Held; held != 0 {
			t.Errorf("blank %s takes up %d bytes", c.Paths[i], held)
		}
		data := noise(byte(i), 2*slot)
		must(t, errors.Join(d.Write(data, 0), d.Sync(), d.Close()))
		wantBytes(t, open(t, c.Paths[i]), 0, data)
	}
}

func TestImagesAreMadePrivate(t *testing.T) {
	image := newImage(t)
	must(t, os.Chmod(image, 0o664))
	want := func(c *disk.Claimed, mode os.FileMode, warning string) {
		t.Helper()
		info, err := os.Stat(image)
		must(t, err)
		if told := strings.Join(c.Warnings, "\n"); info.Mode() != mode || !strings.Contains(told, warning) || (told == "") != (warning == "") {
			t.Errorf("the mode is %v and the warning %q, want %v and %q", info.Mode(), told, mode, warning)
		}
		must(t, c.Abandon())
	}
	want(claim(t, disk.ClaimOptions{DryRun: true}, image), 0o664, "would be set to 600")
	want(claim(t, disk.ClaimOptions{}, image), 0o664, "")

	c := claim(t, disk.ClaimOptions{}, image)
	asNobody(t, func() { must(t, c.Prepare()) })
	want(c, 0o664, "still can")

	for _, warning := range []string{"(mode 664), so its mode is now 600", ""} {
		c := claim(t, disk.ClaimOptions{}, image)
		must(t, c.Prepare())
		want(c, 0o600, warning)
	}
}

func TestPrepareRemovesOnlyADisksFiles(t *testing.T) {
	path := newDirectory(t)
	must(t, openWritten(t, path).Close())
	sparseFile(t, path+"/slots.12", block)
	sparseFile(t, path+"/slots.0.bak", block)
	directoryIn(t, path)
	before, inner := snapshot(t, path), snapshot(t, path+"/disk")

	c := claim(t, disk.ClaimOptions{Force: true}, path)
	if snapshot(t, path) != before {
		t.Error("Claim changed the directory")
	}
	must(t, c.Prepare())
	wantBytes(t, c.Disks[0], 0, make([]byte, 3*slot))
	wantNames(t, path, "disk", "label", "slots.0.bak")
	if snapshot(t, path+"/disk") != inner {
		t.Error("Prepare changed a subdirectory")
	}
}

func TestAbandon(t *testing.T) {
	b := newBench(t)
	c := claim(t, b.options, b.at("open"), b.at("closed"), b.at("shared"), b.at("gone"), b.dir("old"), b.image("image"))
	must(t, c.Prepare())
	for _, d := range c.Disks {
		must(t, d.Write(noise(1, block), slot))
	}
	must(t, errors.Join(c.Disks[1].Close(), os.RemoveAll(b.at("gone"))))
	b.image("shared/precious")

	wantError(t, c.Abandon(), syscall.ENOTEMPTY, b.at("shared"))
	wantNames(t, b.root, "image", "old", "shared")
	wantNames(t, b.at("shared"), "precious")
	open(t, b.at("image"))
}

func TestClaimTakesBackDirectoriesIfOneCannotBeMade(t *testing.T) {
	root := mount(t, "tmpfs", "tmpfs", "nr_inodes=2")
	_, err := disk.Claim([]string{root + "/first", root + "/second"}, disk.ClaimOptions{})
	wantError(t, err, syscall.ENOSPC, "second")
	wantNames(t, root)
}

func TestBrokenMemberDoesNotStopAClaim(t *testing.T) {
	b := newBench(t)
	claim(t, b.with("", b.link("circle", "circle"), b.at("gone/disk")).options, b.at("new"))
	wantNames(t, b.root, "circle", "new")
}

func TestSharingWarnings(t *testing.T) {
	one, two, three := mount(t, "tmpfs", "tmpfs", ""), mount(t, "tmpfs", "tmpfs", ""), mount(t, "tmpfs", "tmpfs", "")
	_, first, second := partitioned(t, sparseFile(t, two+"/image", imageSize))
	run(t, "mkfs.ext4", "-q", second)
	onSecond := mount(t, "ext4", second, "") + "/d"
	halved := sparseFile(t, three+"/image", 2*mib)
	low, high := attach(t, halved, "--sizelimit=1M"), attach(t, halved, "--offset=1M")
	a, b, c := one+"/a", one+"/b", one+"/c"

	for _, test := range []struct{ members, paths, want []string }{
		{nil, []string{a, first, low}, nil},
		{nil, []string{a, b, low, c}, []string{a + ", " + b + " and " + c}},
		{nil, []string{first, low, onSecond, high}, []string{first + " and " + onSecond, low + " and " + high}},
		{[]string{a}, []string{b}, []string{a + " and " + b}},
		{[]string{a, b}, []string{first}, nil},
	} {
		claimed := claim(t, disk.ClaimOptions{Members: test.members}, test.paths...)
		must(t, claimed.Abandon())
		names := func(warning, group string) bool { return strings.HasPrefix(warning, group+" share ") }
		if !slices.EqualFunc(claimed.Warnings, test.want, names) {
			t.Errorf("got the warnings %q, want them for %q", claimed.Warnings, test.want)
		}
	}
}
