package integration

import (
	"bytes"
	bin "encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/zeebo/xxh3"
)

// A labelCopy is the place of one copy of a label, which takes one block in a new array.
type labelCopy struct {
	file   string
	offset int64
}

func labelCopies(t *testing.T, disks ...string) (copies []labelCopy) {
	for _, disk := range disks {
		first, others := disk, disk
		if statOf(t, disk).Mode&syscall.S_IFMT == syscall.S_IFDIR {
			first, others = filepath.Join(disk, "label"), filepath.Join(disk, "slots.0")
		}
		copies = append(copies, labelCopy{first, 0}, labelCopy{others, 32 * slotSize}, labelCopy{others, 1024 * slotSize})
	}
	return copies
}

// forge gives the copy a version and more fields, under a right checksum. It
// returns the function that undoes that.
func (c labelCopy) forge(t *testing.T, version uint32, fields string) (undo func()) {
	const sumAt, versionAt, lengthAt = 8, 16, 20
	old := make([]byte, blockSize)
	check(t, errorOf(openFile(t, c.file, os.O_RDONLY).ReadAt(old, c.offset)))
	body := old[labelBodyAt:][:bin.LittleEndian.Uint32(old[lengthAt:])]
	body = slices.Concat(bytes.TrimSuffix(body, []byte("}")), []byte(fields+"}"))
	forged := slices.Clone(old)
	copy(forged[labelBodyAt:], body)
	bin.LittleEndian.PutUint32(forged[versionAt:], version)
	bin.LittleEndian.PutUint32(forged[lengthAt:], uint32(len(body)))
	bin.LittleEndian.PutUint64(forged[sumAt:], xxh3.Hash(forged[versionAt:]))
	check(t, writeBytesAt(c.file, forged, c.offset))
	return func() { check(t, writeBytesAt(c.file, old, c.offset)) }
}

// everyByte describes a sparse file by its blocks that are not zero. Which of the
// others count as holes depends on the kernel's cache.
func everyByte(path string, info fs.FileInfo) (string, error) {
	if !info.Mode().IsRegular() {
		return info.Mode().String(), nil
	}
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	var sum uint64
	block, zeros := make([]byte, blockSize), make([]byte, blockSize)
	err = eachData(file, func(start, end int64) error {
		for at := start; at < end; at += blockSize {
			n, err := file.ReadAt(block, at)
			if err != nil && !errors.Is(err, io.EOF) {
				return err
			}
			if !bytes.Equal(block[:n], zeros[:n]) {
				sum += xxh3.HashSeed(block[:n], uint64(at))
			}
		}
		return nil
	})
	return fmt.Sprintf("%d bytes, sum %x", info.Size(), sum), err
}

func TestNewerFormatsAreRefused(t *testing.T) {
	t.Parallel()
	for medium, makeDisks := range map[string]func(*shell) []string{
		"directories": func(s *shell) []string { return s.paths("disks/d", 3) },
		"images":      func(s *shell) []string { return s.images("disks/d", 3, 1024*mib) },
	} {
		t.Run(medium, func(t *testing.T) {
			t.Parallel()
			s := newShell(t)
			s.mkdir("disks")
			a := s.create(makeDisks(s))
			last := a.disks[2] // which the others could do without
			for _, where := range []struct {
				named  string
				copies []labelCopy
			}{
				{a.disks[0], labelCopies(t, a.disks...)},
				{last, labelCopies(t, last)},
				{last, labelCopies(t, last)[:1]},
				{last, labelCopies(t, last)[2:]},
			} {
				for _, newer := range []struct {
					version        uint32
					fields, reason string
				}{
					{2, "", "its format is version 2, and this sxfs reads only version 1"},
					// A feature may also change the form of a field.
					{1, `,"features":["time travel"],"plan":[]`, `it uses the features ["time travel"], which this sxfs does not know`},
				} {
					var undo []func()
					for _, c := range where.copies {
						undo = append(undo, c.forge(t, newer.version, newer.fields))
					}
					wantRefusedAsNewer(a, where.named, newer.reason)
					for _, f := range undo {
						f()
					}
				}
			}
			a.status(exitOK)
		})
	}
}

func TestAScrubLeavesANewerLabelAlone(t *testing.T) {
	t.Parallel()
	a := newArray(t, 3)
	a.mount()
	a.scrub(exitOK) // after which nothing is left to publish
	labelCopies(t, a.disks[2])[0].forge(t, 2, "")
	before := readFile(t, a.disks[2]+"/label")
	a.scrub(exitDegraded)
	a.unmount()
	if !bytes.Equal(readFile(t, a.disks[2]+"/label"), before) {
		t.Error("the label was overwritten")
	}
	a.remove(a.disks[2])
}

func wantRefusedAsNewer(a *array, disk, reason string) {
	a.t.Helper()
	before := describeTree(a.t, a.path("disks"), everyByte)
	message := disk + ": written by a newer sxfs: " + reason + "; nothing was changed; use a newer sxfs"
	for _, options := range [][]string{nil, {"--foreground"}, {"-o", "ro,salvage"}} {
		a.refuses(exitFailed, "mount", options, a.disks, a.point).complains(message)
	}
	for _, command := range [][]string{{"status"}, {"scrub"}, {"check"}, {"rebuild", "--onto", "new"}} {
		a.refuses(exitFailed, command, a.disks).complains(message)
	}
	a.refuses(exitFailed, "create", "new", disk).complains(disk+" is a disk of an sxfs array", "--force")
	wantSameTree(a.t, describeTree(a.t, a.path("disks"), everyByte), before)
}
