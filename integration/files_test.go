package integration

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/zeebo/xxh3"
)

// noise returns an endless stream of random bytes that depends only on seed.
func noise(seed string) io.Reader { return rand.NewChaCha8(sha256.Sum256([]byte(seed))) }

// writeNoise fills and fsyncs a new file with the noise of its own name.
func writeNoise(t testing.TB, path string, size int64) {
	t.Helper()
	file, err := os.Create(path)
	check(t, err)
	check(t, errors.Join(copyN(file, noise(filepath.Base(path)), size), file.Sync(), file.Close()))
}

// wantNoise checks that a file is what writeNoise made.
func wantNoise(t testing.TB, path string, size int64) {
	t.Helper()
	want := xxh3.New()
	check(t, copyN(want, noise(filepath.Base(path)), size))
	got, err := hashFile(path)
	check(t, err)
	if got != want.Sum64() {
		t.Fatalf("%s does not hold the %d bytes that were written", path, size)
	}
}

// copyN is io.CopyN in pieces of 1 MiB.
func copyN(w io.Writer, r io.Reader, n int64) error {
	_, err := io.CopyBuffer(struct{ io.Writer }{w}, io.LimitReader(r, n), make([]byte, min(max(n, 1), mib)))
	return err
}

func hashFile(path string) (uint64, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	hash := xxh3.New()
	_, err = io.Copy(hash, file)
	return hash.Sum64(), errors.Join(err, file.Close())
}

func readFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	check(t, err)
	return data
}

func writeFile(t testing.TB, path, text string) {
	t.Helper()
	check(t, os.WriteFile(path, []byte(text), 0o644))
}

func wantFile(t testing.TB, path, text string) {
	t.Helper()
	if got := readFile(t, path); !bytes.Equal(got, []byte(text)) {
		t.Errorf("%s holds %.100q, want %.100q", path, got, text)
	}
}

// A tree describes each file under a directory, by its relative path.
type tree map[string]string

// describeTree applies describe to everything under root, except what is named
// in skip.
func describeTree(t testing.TB, root string, describe func(string, fs.FileInfo) (string, error), skip ...string) tree {
	t.Helper()
	files := tree{}
	check(t, filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		switch {
		case slices.Contains(skip, path):
			return filepath.SkipDir
		case err == nil && path != root:
			files[strings.TrimPrefix(path, root)], err = describe(path, info)
		}
		return err
	}))
	return files
}

// contents describes a file by what a faithful copy would keep.
func contents(path string, info fs.FileInfo) (string, error) {
	switch {
	case info.Mode().IsRegular():
		hash, err := hashFile(path)
		links := info.Sys().(*syscall.Stat_t).Nlink
		return fmt.Sprintf("%v, %d bytes, %d links, hash %x", info.Mode(), info.Size(), links, hash), err
	case info.Mode().Type() == fs.ModeSymlink:
		return os.Readlink(path)
	default:
		return info.Mode().String(), nil
	}
}

// stamps describes a file by the kernel's record of its last change, which is
// far cheaper than reading a disk's sparse files.
func stamps(_ string, info fs.FileInfo) (string, error) {
	stat := info.Sys().(*syscall.Stat_t)
	return fmt.Sprintf("inode %d, %d bytes, changed %v", stat.Ino, stat.Size, stat.Ctim), nil
}

func wantSameTree(t testing.TB, got, want tree) {
	t.Helper()
	all := maps.Clone(got)
	maps.Copy(all, want)
	for _, path := range slices.Sorted(maps.Keys(all)) {
		if got[path] != want[path] {
			t.Fatalf("%s is %q, want %q", path, got[path], want[path])
		}
	}
}

// allocated returns what du would: the space that dirs take on their filesystem.
func allocated(t testing.TB, dirs []string) (bytes int64) {
	t.Helper()
	for _, dir := range dirs {
		check(t, filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
			if err == nil {
				bytes += info.Sys().(*syscall.Stat_t).Blocks * 512
			}
			return err
		}))
	}
	return bytes
}
