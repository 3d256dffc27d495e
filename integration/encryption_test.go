package integration

import (
	"bytes"
	bin "encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// eachStretch visits what lies between the holes of each file under a path.
func eachStretch(t *testing.T, root string, visit func(path string, offset int64, data []byte)) {
	t.Helper()
	check(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		return eachData(file, func(start, end int64) error {
			data := make([]byte, end-start)
			_, err := file.ReadAt(data, start)
			visit(path, start, data)
			return err
		})
	}))
}

// A size is stored as a varint.
const tellingSize = 0x1234_5678_9abc

var secrets = map[string]string{
	"name": "secret-name", "link": "secret-target", "xattr name": "user.secret-key", "xattr": "secret-value",
	"small file": "secret-small", "large file": "secret-large", "size": string(bin.AppendUvarint(nil, tellingSize)),
	"snapshot": "secret-snapshot", "passphrase": passphrase,
}

// secretsUnder lists the kinds of secret that some files hold.
func secretsUnder(t *testing.T, roots ...string) string {
	var found []string
	for _, root := range roots {
		eachStretch(t, root, func(_ string, _ int64, data []byte) {
			for kind, secret := range secrets {
				if bytes.Contains(data, []byte(secret)) {
					found = append(found, kind)
				}
			}
		})
	}
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(found))), ", ")
}

// The array that is not encrypted shows that the search would find them.
func TestEncryptionLeavesNoSecretOnTheDisksOrInTheIndexOrTheLog(t *testing.T) {
	t.Parallel()
	for flag, want := range map[string][3]string{
		"--encrypt": {},
		"--yes":     {"large file, link, name, size, small file, snapshot, xattr, xattr name", "link, name, size, snapshot, xattr, xattr name", "name"},
	} {
		t.Run(flag, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 3, flag)
			id, large := a.status(exitOK).ID, a.file(secrets["name"])
			a.sxfs("mount", a.disks, a.point).exits(exitOK)
			writeFile(t, large, strings.Repeat(secrets["large file"], 3*mib/len(secrets["large file"])))
			writeFile(t, a.file("small"), secrets["small file"])
			writeFile(t, a.file("sparse"), "")
			check(t, errors.Join(
				os.Truncate(a.file("sparse"), tellingSize), os.Symlink(secrets["link"], a.file("link")),
				unix.Setxattr(large, secrets["xattr name"], []byte(secrets["xattr"]), 0),
			))
			a.sxfs("snapshot", "create", a.point, secrets["snapshot"]).exits(exitOK)
			a.sxfs("unmount", a.point).exits(exitOK)
			onDisks := secretsUnder(t, a.disks...)

			ruinFirstStripe(t, a.disks)
			a.sxfs("mount", a.disks, a.point).exits(exitOK)
			wantErrno(t, "reading a ruined file", errorOf(os.ReadFile(large)), syscall.EIO)
			a.sxfs("scrub", a.point).exits(exitLost).prints(secrets["name"])
			a.sxfs("unmount", a.point).exits(exitOK)
			if log := readFile(t, a.path("index", "sxfs.log")); !bytes.Contains(log, []byte("request failed")) {
				t.Errorf("the log does not tell of the failed read:\n%s", log)
			}
			wantEqual(t, "the secrets on the disks, in the index and in the log",
				[3]string{onDisks, secretsUnder(t, a.path("index", id)), secretsUnder(t, a.path("index", "sxfs.log"))}, want)
		})
	}
}

// A nonceHunt looks for a key and nonce that are used twice, on arrays that hold nothing but one byte
// over and over. A log's block shows its nonce. A strip does not, but would repeat its ciphertext.
type nonceHunt struct {
	t      *testing.T
	logged map[string]string // blocks, by their nonces
	stored map[string]string // where a block of a strip was first seen, by its first bytes
}

// search takes in an array's disks, and counts the blocks of strips that are new.
func (h *nonceHunt) search(a *array) (fresh int) {
	const nonceAt, nonceSize = 40, 24
	for i, disk := range a.disks {
		strips := stripsOf(h.t, disk)
		eachStretch(h.t, filepath.Join(disk, "slots.0"), func(_ string, offset int64, data []byte) {
			for block := range slices.Chunk(data, blockSize) {
				inStrip := slices.ContainsFunc(strips, func(s strip) bool { return s.offset < offset && offset < s.offset+slotSize })
				place, start, nonce := fmt.Sprint(a.dir, "/", i, "@", offset), string(block[:16]), string(block[nonceAt:][:nonceSize])
				offset += blockSize
				switch first, seen := h.stored[start]; {
				case strings.HasPrefix(start, "SXFSLOG1"):
					if other, seen := h.logged[nonce]; seen && other != string(block) {
						h.t.Fatalf("the log's block at %s has the nonce of another", place)
					}
					h.logged[nonce] = string(block)
				case !inStrip || slices.Max(block) == 0:
				case !seen:
					h.stored[start], fresh = place, fresh+1
				case first != place:
					h.t.Fatalf("the block at %s repeats that at %s", place, first)
				}
			}
		})
	}
	return fresh
}

func TestAnArrayAndItsCloneNeverShareANonce(t *testing.T) {
	t.Parallel()
	const stripeSize = 2 * stripBlocks * blockSize
	original := newArray(t, 3, "--encrypt", "--parity", "1")
	original.mount()
	writeFile(t, original.file("before"), strings.Repeat("x", stripeSize/2)) // both go on with this open stripe
	original.must("sync", original.point)
	original.crash()

	s := newShell(t)
	s.env = append(s.env, "CREDENTIALS_DIRECTORY="+original.path("credentials"))
	clone := &array{shell: s, disks: s.paths("d", 3), point: s.mkdir("mnt")}
	t.Cleanup(clone.cleanUp)
	s.must("cp", "-a", "--sparse=always", original.disks, original.path("index"), s.dir)

	hunt := &nonceHunt{t, map[string]string{}, map[string]string{}}
	for round := range 2 {
		for _, a := range []*array{original, clone} {
			a.mount()
			writeFile(t, a.file(fmt.Sprint("synced", round)), strings.Repeat("x", stripeSize))
			a.must("sync", a.point)
			writeFile(t, a.file(fmt.Sprint("lost", round)), strings.Repeat("x", 2*stripeSize)) // whose ids are given out again
			a.crash()
			if fresh := hunt.search(a); fresh < 3*(stripBlocks-10) {
				t.Fatalf("a stripe and more have left only %d new blocks", fresh)
			}
		}
	}
	if len(hunt.logged) < stripBlocks {
		t.Errorf("only %d blocks of the logs were found", len(hunt.logged))
	}
}

func TestAnEncryptedArrayIsSalvaged(t *testing.T) {
	t.Parallel()
	a := newArray(t, scode6.disks, "--encrypt")
	size := a.fill(scode6, 2)
	a.mount()
	writeFile(t, a.file("note"), "in the journal")
	a.unmount()
	found := readLabel(t, a.disks[0])
	kept := []string{filepath.Dir(found.mirrors(found.Journal)[0].file), filepath.Dir(found.mirrors(found.Checkpoint)[0].file)}
	a.disks = without(a.disks, a.remove(without(a.disks, kept)[:3]...))
	a.salvage(func() {
		wantFile(t, a.file("note"), "in the journal")
		if lost := sumOf(unreadable(t, a, "data", size, 160*kib)); lost == 0 || lost == size {
			t.Errorf("%d of %d bytes cannot be read", lost, size)
		}
	})
}
