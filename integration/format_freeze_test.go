package integration

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

var freezeInto = flag.String("freeze", "", "make the specimens of a new format in this `directory`")

const (
	maxArchiveSize = 150 * kib
	labelBodyAt    = 24
)

// With -freeze this makes all specimens, to be committed. Otherwise it makes one in
// a scratch directory, which shows that it still can.
func TestAsRootFreezing(t *testing.T) {
	needRoot(t)
	t.Parallel()
	dir, home, chosen := t.TempDir(), filepath.Join(t.TempDir(), "disks"), specimens[1:2]
	if *freezeInto != "" {
		// The labels keep the disks' paths.
		dir, chosen = *freezeInto, specimens
		home = "/tmp/sxfs-" + strings.Replace(filepath.Base(dir), "format", "format-", 1)
		check(t, os.MkdirAll(dir, 0o755))
	}
	for _, sp := range chosen {
		if made, _ := filepath.Glob(filepath.Join(dir, sp.name+".*")); len(made) > 0 {
			t.Fatalf("%s exists, and a specimen is never made again", made[0])
		}
	}
	for _, sp := range chosen {
		t.Run(sp.name, func(t *testing.T) {
			sp.freeze(t, home, dir)
			mountHealthy(t, sp.thaw(t, dir))
		})
	}
}

// freeze makes an array in home, which must not exist, and leaves its archive and
// manifest in dir. The files are also made in a plain directory, for the manifest.
func (sp specimen) freeze(t *testing.T, home, dir string) {
	check(t, os.Mkdir(home, 0o755))
	t.Cleanup(func() { check(t, os.RemoveAll(home)) })
	var disks []string
	for i := range sp.disks {
		disks = append(disks, filepath.Join(home, fmt.Sprint("d", i)))
	}
	flags := append(sp.flags(), "--code", sp.code, "--disk-size", "1G") // which has all three labels
	if sp.wordSize != "" {
		flags = append(flags, "--word-size", sp.wordSize)
	}
	a := newShell(t).create(disks, flags...)
	model := a.mkdir("model")
	both := []furnisher{{a.shell, model}, {a.shell, a.point}}

	// The stripe's record goes into the checkpoint, or else it is left to be replayed.
	a.mount()
	for _, f := range both {
		f.everyKind("checkpointed")
		if !sp.killed {
			f.stripe(sp.stripes(1))
		}
	}
	a.unmount()
	forceCheckpoint(a)

	a.mount()
	for _, f := range both {
		if sp.killed {
			f.stripe(sp.stripes(1))
		}
		f.everyKind("journaled")
		f.revise("checkpointed")
		f.setTimes()
	}
	wantSameTree(t, describeTree(t, a.point, substance), describeTree(t, model, substance))
	manifest := encodeManifest(manifestOf(t, model, a.point))
	if sp.killed {
		orphan := openFile(t, a.file("orphan"), os.O_RDWR|os.O_CREATE)
		writeAt(t, orphan, "open, with no name", 0)
		check(t, errors.Join(os.Remove(orphan.Name()), orphan.Sync()))
		a.crash()
		abandon(t, orphan)
	} else {
		a.unmount()
	}
	if start, tail := journalSpan(t, disks[0]); start == 0 || !sp.killed && tail <= start {
		t.Fatalf("the journal holds the commits after %d, up to %d", start, tail)
	}

	a.archive(filepath.Join(dir, sp.name), disks)
	writeFile(t, filepath.Join(dir, sp.name+".manifest"), manifest)
}

// archive packs the directories of some disks, which lie side by side, into base.tar.gz.
func (s *shell) archive(base string, disks []string) {
	var names []string
	for _, disk := range disks {
		s.must("fallocate", "--dig-holes", filepath.Join(disk, "slots.0"))
		names = append(names, filepath.Base(disk))
	}
	s.must("tar", "--create", "--sparse", "--sort=name", "--numeric-owner", "--mtime=@0",
		"--use-compress-program=gzip -9n", "--file=archive", "--directory", filepath.Dir(disks[0]), names)
	archive := readFile(s.t, s.path("archive"))
	if len(archive) > maxArchiveSize {
		s.t.Fatalf("the archive has %d bytes", len(archive))
	}
	writeFile(s.t, base+".tar.gz", string(archive))
}

// forceCheckpoint opens an array until its journal spans so many epochs that it is
// cut. A journal that is cut for its length would leave megabytes on the disks.
func forceCheckpoint(a *array) {
	waitFor(a.t, "a checkpoint", func() bool {
		a.scrub(exitOK)
		start, _ := journalSpan(a.t, a.disks[0])
		return start > 0
	})
}

// journalSpan returns the commit that a label's checkpoint was cut at, and the last that it knows.
func journalSpan(t testing.TB, disk string) (start, tail int) {
	var l struct {
		Journal struct{ Start struct{ Record int } }
		Tail    struct{ Record int }
	}
	check(t, json.NewDecoder(bytes.NewReader(readFile(t, filepath.Join(disk, "label"))[labelBodyAt:])).Decode(&l))
	return l.Journal.Start.Record, l.Tail.Record
}

// A furnisher puts a specimen's files into a directory. Any user can read them all.
type furnisher struct {
	*shell
	root string
}

func (f furnisher) at(names ...string) string { return filepath.Join(f.root, filepath.Join(names...)) }

func (f furnisher) script(dir, commands string) {
	f.t.Helper()
	f.must("sh", "-ec", `umask 022; mkdir -p "$0"; cd "$0"`+commands, f.at(dir))
}

// everyKind makes a directory that takes every kind of record of the files' tree.
func (f furnisher) everyKind(dir string) {
	f.script(dir, `
		mkdir -p deep/er empty inheriting
		echo "one file with two names" >linked
		ln linked deep/er/link
		ln -s deep/er/link symlink
		ln -s "$(printf '/no/such/\377')" dangling
		echo "not UTF-8" >"$(printf 'caf\351\n\377')"
		touch "$(printf '%0255d' 7)" attributed
		mkfifo fifo
		mknod character c 1 3
		mknod block b 259 70000
		echo "owned by another" >owned
		chown 1234:4000000000 owned
		chmod 6755 owned
		chmod 1755 empty
		setfattr -n user.text -v value attributed
		setfattr -n user.bytes -v 0x00ff00 attributed
		setfattr -n user.empty attributed
		setfattr -n user.removed -v soon attributed
		setfattr -n security.note -v "on a directory" deep
		setfacl -m u:1234:rw,g:5678:r attributed
		setfacl -d -m u:1234:rwx inheriting
		echo "has its directory's ACL" >inheriting/heir
		for name in removed renamed truncated overwritten; do echo "to be $name" >$name; done
		truncate -s 6G sparse`)
	for _, offset := range []int64{blockSize, 5 << 30} {
		check(f.t, writeBytesAt(f.at(dir, "sparse"), markedBlocks(fmt.Sprint(dir, offset), blockSize), offset))
	}
	f.share(f.at(dir, "sparse"), blockSize+100, f.at(dir, "shared"), 3000)
}

// revise changes what everyKind made, so that records are replaced and deleted.
func (f furnisher) revise(dir string) {
	f.script(dir, `
		rm removed
		mv renamed deep/moved
		truncate -s 5 truncated
		printf TO | dd of=overwritten conv=notrunc status=none
		setfattr -x user.removed attributed`)
}

// stripe writes a file that fills a stripe, and a directory for any user to change.
func (f furnisher) stripe(size int64) {
	f.script("scratch", `
		touch ../stripe copy spent
		chmod 777 .
		chmod 666 copy`)
	check(f.t, writeBytesAt(f.at("stripe"), markedBlocks("stripe", size), 0))
	f.share(f.at("stripe"), mib-12345, f.at("scratch", "copy"), 50_000)
}

func (f furnisher) share(from string, offset int64, to string, length int) {
	source, target := openFile(f.t, from, os.O_RDONLY), openFile(f.t, to, os.O_WRONLY|os.O_CREATE)
	copied, err := unix.CopyFileRange(fdOf(source), &offset, fdOf(target), nil, length, 0)
	check(f.t, errors.Join(err, source.Close(), target.Close()))
	wantEqual(f.t, "the length of the copy", copied, length)
}

// setTimes gives each file times of its own. Some are before 1970, and the access
// times are so late that no read moves them.
func (f furnisher) setTimes() {
	n := int64(0)
	check(f.t, filepath.WalkDir(f.root, func(path string, _ fs.DirEntry, err error) error {
		n++
		times := []unix.Timespec{{Sec: 1<<33 + n, Nsec: 999_999_999 - n}, {Sec: (n - 10) * 40_000_001, Nsec: 123_456_000 + n}}
		return errors.Join(err, unix.UtimesNanoAt(unix.AT_FDCWD, path, times, unix.AT_SYMLINK_NOFOLLOW))
	}))
}

// markedBlocks returns data that compresses well, but on which a wrong shift,
// coefficient or order of columns shows: each block is one byte that is not zero,
// repeated, with a random mark at a random place.
func markedBlocks(seed string, size int64) []byte {
	const markSize = 2
	var data []byte
	for block := range size / blockSize {
		random := sha256.Sum256(fmt.Append(nil, seed, "/", block))
		filled := slices.Repeat([]byte{1 + random[0]%255}, blockSize)
		at := (int(random[1])<<8 | int(random[2])) % (blockSize - markSize + 1)
		for i := range markSize {
			filled[at+i] ^= 1 + random[3+i]%255
		}
		data = append(data, filled...)
	}
	return data
}
