package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// The compressed specimens have small stripes, so that units lie across several. Each has a
// snapshot, and one is encrypted too. These are their passphrases.
var compressedSpecimens = map[string]string{"compressed": "", "all-features": frozenPassphrase}

func (s *shell) keyOf(specimen string) []string {
	if compressedSpecimens[specimen] == "" {
		return nil
	}
	return s.keyFile("key", compressedSpecimens[specimen])
}

// furnishCompressed makes every kind of record of compression. The last appends stay in drafts.
func (f furnisher) furnishCompressed() {
	var text []byte
	for i := range 6000 {
		text = fmt.Appendf(text, "line %d is %x\n", i, i*i)
	}
	check(f.t, os.WriteFile(f.at("text"), text, 0o644))
	f.share(f.at("text"), 30_000, f.at("shared"), 50_000)
	check(f.t, writeBytesAt(f.at("text"), []byte("overwritten"), 70_000))
	check(f.t, os.WriteFile(f.at("log"), text[:100], 0o644))
	for _, at := range []int64{5000, 5100} {
		check(f.t, writeBytesAt(f.at("log"), text[at:at+100], at))
	}
}

// withSnapshot is the manifest of a mount, with that of its snapshot.
func withSnapshot(t *testing.T, point string) tree {
	files, past := manifestOf(t, point, point), filepath.Join(point, ".snapshots", "first")
	for path, text := range manifestOf(t, past, past) {
		files["/.snapshots/first"+path] = text
	}
	return files
}

func withoutBlocks(files tree) tree {
	for path, text := range files {
		files[path] = regexp.MustCompile(`blocks=\d+`).ReplaceAllString(text, "")
	}
	return files
}

// With -freeze this makes the specimens, to be committed. Otherwise it makes one in a scratch directory.
func TestAsRootFreezingCompressedArrays(t *testing.T) {
	needRoot(t)
	t.Parallel()
	for name, passphrase := range compressedSpecimens {
		if *freezeInto == "" && passphrase != "" {
			continue
		}
		a, base := newSmallSpecimen(t, name, passphrase)
		a.mount(a.keyOf(name)...)
		a.sxfs("set", a.point, "compress=zstd").exits(exitOK)
		model := a.mkdir("model")
		for _, root := range []string{model, a.point} {
			f := furnisher{a.shell, root}
			f.furnishCompressed()
			writeFile(t, f.at("removed"), string(halfNoise("removed", 3000)))
			check(t, os.Chmod(root, 0o777)) // for any user's test to write to
			if root == a.point {
				a.sxfs("snapshot", "create", a.point, "first").exits(exitOK)
			}
			check(t, os.Remove(f.at("removed")))
			check(t, writeBytesAt(f.at("text"), []byte("again"), 20_000))
			f.setTimes()
		}
		wantSameTree(t, describeTree(t, a.point, substance), describeTree(t, model, substance))
		wantFile(t, a.file(".snapshots/first/removed"), string(halfNoise("removed", 3000)))
		writeFile(t, base+".manifest", encodeManifest(withSnapshot(t, a.point)))
		a.unmount()
		archiveSmall(a, base)
		a, files := thawSmall(t, filepath.Dir(base), name)
		a.mount(a.keyOf(name)...)
		wantSameTree(t, withSnapshot(t, a.point), files)
	}
}

func TestTheFrozenCompressedArraysAreReadRebuiltAndWrittenTo(t *testing.T) {
	t.Parallel()
	for name := range compressedSpecimens {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, files := thawSmall(t, "testdata/compression", name)
			a.disks = a.disks[1:]
			a.mount(append(a.keyOf(name), "-o", "scrub_interval=0")...)
			wantSameTree(t, withSnapshot(t, a.point), files)
			a.rebuild(nil, a.images("new", 1, 64*mib))
			if c := a.compression(); c.Compression != "zstd" || c.Ratio < 2 {
				t.Errorf("the status has %+v", c)
			}
			a.sxfs("set", a.point, "compress=none").exits(exitOK)
			a.sxfs("defrag", a.point).exits(exitOK)
			a.unmount()
			a.disks = a.disks[1:]
			a.mount(a.keyOf(name)...)
			wantSameTree(t, withoutBlocks(withSnapshot(t, a.point)), withoutBlocks(files))
			wantEqual(t, "the share of the text that is stored", percentStored(t, a.file("text")), 100)
			if r := decode[checkReport](a.sxfs("check", "--json", a.point)); len(r.Problems) > 0 || r.Inodes == 0 {
				t.Errorf("the check reports %+v", r)
			}
		})
	}
}
