package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"sxfs/raid"
	"sxfs/raid/raidtest"
)

// The encrypted specimen has stripes of a few blocks, since ciphertext does not compress.
// It is on three images, and has these keys.
const (
	encryptedSpecimen = "encrypted"
	frozenPassphrase  = "frozen for göod\n"
	frozenKeyFile     = "\x00\x01 frozen too \xff\n"
)

// With -freeze this makes the specimen, to be committed. Otherwise it makes one in a scratch directory.
func TestAsRootFreezingAnEncryptedArray(t *testing.T) {
	needRoot(t)
	t.Parallel()
	a, base := newSmallSpecimen(t, encryptedSpecimen, "first")
	a.mount(a.keyFile("first", "first")...)
	a.sxfs("key", "add", "--new-key-file", a.keyFile("text", frozenPassphrase)[1], a.point).exits(exitOK)
	a.sxfs("key", "add", "--new-key-file", a.keyFile("binary", frozenKeyFile)[1], a.point).exits(exitOK)
	a.sxfs("key", "remove", "0", a.point).exits(exitOK)
	model := a.mkdir("model")
	for _, f := range []furnisher{{a.shell, model}, {a.shell, a.point}} {
		writeNoise(t, f.at("stripe"), 7*blockSize)
		f.everyKind("journaled")
		check(t, os.Chmod(f.root, 0o777)) // for any user's test to write to
		f.setTimes()
	}
	wantSameTree(t, describeTree(t, a.point, substance), describeTree(t, model, substance))
	writeFile(t, base+".manifest", encodeManifest(manifestOf(t, model, a.point)))
	a.unmount()
	archiveSmall(a, base)
	a, files := thawSmall(t, filepath.Dir(base), encryptedSpecimen)
	a.mount(a.keyFile("key", frozenPassphrase)...)
	wantSameTree(t, manifestOf(t, a.point, a.point), files)
}

// newSmallSpecimen returns an array to furnish, and the path of its archive and manifest less their endings.
func newSmallSpecimen(t *testing.T, name, passphrase string) (a *array, base string) {
	dir := t.TempDir()
	if *freezeInto != "" {
		dir = *freezeInto
		check(t, os.MkdirAll(dir, 0o755))
	}
	base = filepath.Join(dir, name)
	if _, err := os.Stat(base + ".manifest"); err == nil {
		t.Fatalf("%s exists, and a specimen is never made again", base)
	}
	s := newShell(t)
	a = &array{shell: s, disks: s.paths("d", 3), point: s.mkdir("mnt"), ruined: true}
	t.Cleanup(a.cleanUp)
	createSmall(t, a.disks, passphrase)
	return a, base
}

func archiveSmall(a *array, base string) {
	for _, disk := range a.disks {
		a.must("fallocate", "--dig-holes", disk)
	}
	a.must("tar", "--create", "--sparse", "--numeric-owner", "--mtime=@0", "--use-compress-program=gzip -9n", "--file=archive", "d0", "d1", "d2")
	writeFile(a.t, base+".tar.gz", string(readFile(a.t, a.path("archive"))))
}

// createSmall makes images that hold an array with small stripes, which sxfs create cannot.
// It is encrypted unless the passphrase is empty.
func createSmall(t *testing.T, images []string, passphrase string) {
	m := raidtest.NewMachine(1, true)
	m.DiskSize = 64 * mib
	var key *raid.Key
	if passphrase != "" {
		var err error
		key, err = raid.ParseKey([]byte(passphrase))
		check(t, err)
	}
	check(t, errorOf(raid.Create(images, raid.CreateOptions{Parity: 1, Key: key, Host: m.Host})))
	slot := raidtest.Buffer(slotSize)
	for _, image := range images {
		check(t, errors.Join(os.WriteFile(image, nil, 0o600), os.Truncate(image, m.DiskSize)))
		for at := int64(0); at+slotSize <= m.DiskSize; at += slotSize {
			if check(t, m.Disks[image].Read(slot, at)); slices.Max(slot) > 0 {
				check(t, writeBytesAt(image, slot, at))
			}
		}
	}
}

func thawSmall(t *testing.T, dir, name string) (*array, tree) {
	base, err := filepath.Abs(filepath.Join(dir, name))
	check(t, err)
	s := newShell(t)
	s.must("tar", "--extract", "--gzip", "--no-same-owner", "--file", base+".tar.gz")
	a := &array{shell: s, disks: s.paths("d", 3), point: s.mkdir("mnt"), ruined: true} // the check needs a key
	t.Cleanup(a.cleanUp)
	return a, readManifest(t, base+".manifest")
}

func TestTheFrozenEncryptedArrayIsReadRebuiltAndWrittenTo(t *testing.T) {
	t.Parallel()
	a, files := thawSmall(t, "testdata/encryption", encryptedSpecimen)
	text, bytes := a.keyFile("text", frozenPassphrase), a.keyFile("binary", frozenKeyFile)
	mountAndCompare := func(key []string, mode string, disks []string, code int) {
		t.Helper()
		a.remove(a.path("index"))
		a.disks = disks
		a.mount(append(key, "-o", mode+",scrub_interval=0")...)
		wantSameTree(t, manifestOf(t, a.point, a.point), files)
		for _, disk := range a.status(code).Disks {
			wantEqual(t, fmt.Sprint("the errors of ", disk.Path), disk.ChecksumErrors+disk.IOErrors, 0)
		}
	}
	all := a.disks
	for _, lost := range all {
		mountAndCompare(text, "ro", without(all, []string{lost}), exitDegraded)
		a.unmount()
	}
	mountAndCompare(bytes, "rw", all[1:], exitDegraded)
	a.rebuild(nil, a.images("new", 1, 64*mib))
	if r := a.scrub(exitOK); r.Repaired != 0 || r.BytesRead < 7*blockSize {
		t.Errorf("the scrub reports %+v", r)
	}
	writeNoise(t, a.file("more"), 20*blockSize)
	a.unmount()
	a.disks = a.disks[1:]
	a.mount(text...)
	wantNoise(t, a.file("more"), 20*blockSize)
}
