package integration

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// A manifest says what a frozen array holds. Each line is a quoted path, its
// substance and its identity. Manifests never change, so neither may the text
// that the functions here give.

// substance describes all of a file that would be the same on any filesystem.
func substance(path string, info fs.FileInfo) (string, error) {
	stat := info.Sys().(*syscall.Stat_t)
	text := fmt.Sprintf("mode=%o owner=%d:%d links=%d atime=%d.%09d mtime=%d.%09d", stat.Mode, stat.Uid, stat.Gid,
		stat.Nlink, stat.Atim.Sec, stat.Atim.Nsec, stat.Mtim.Sec, stat.Mtim.Nsec)
	var (
		more string
		err  error
	)
	switch stat.Mode & syscall.S_IFMT {
	case syscall.S_IFREG:
		more, err = dataSums(path)
		text += fmt.Sprintf(" size=%d%s", stat.Size, more)
	case syscall.S_IFLNK:
		more, err = os.Readlink(path)
		text += fmt.Sprintf(" target=%+q", more)
	case syscall.S_IFCHR, syscall.S_IFBLK:
		text += fmt.Sprintf(" device=%d:%d", unix.Major(stat.Rdev), unix.Minor(stat.Rdev))
	}
	xattrs, xattrErr := xattrSums(path)
	return text + xattrs, errors.Join(err, xattrErr)
}

// dataSums gives the range and the sum of each part of a file that is no hole.
func dataSums(path string) (text string, err error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	err = eachData(file, func(start, end int64) error {
		hash := sha256.New()
		_, err := io.Copy(hash, io.NewSectionReader(file, start, end-start))
		text += fmt.Sprintf(" data[%d:%d]=%.8x", start, end, hash.Sum(nil))
		return err
	})
	return text, err
}

func xattrSums(path string) (text string, err error) {
	list := make([]byte, 64*kib)
	n, err := unix.Llistxattr(path, list)
	if err != nil {
		return "", err
	}
	for _, name := range slices.Sorted(strings.SplitSeq(string(list[:n]), "\x00")) {
		if name == "" || name == "security.selinux" { // which the kernel may add
			continue
		}
		value, err := getXattr(path, name)
		if err != nil {
			return "", err
		}
		text += fmt.Sprintf(" xattr[%+q]=%.8x", name, sha256.Sum256([]byte(value)))
	}
	return text, nil
}

// identity describes what sxfs chose for a file, and must keep.
func identity(path string, info fs.FileInfo) (string, error) {
	var stat unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, path, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_BASIC_STATS|unix.STATX_BTIME, &stat)
	text := fmt.Sprintf("inode=%d blocks=%d ctime=%d.%09d btime=%d.%09d",
		stat.Ino, stat.Blocks, stat.Ctime.Sec, stat.Ctime.Nsec, stat.Btime.Sec, stat.Btime.Nsec)
	if err != nil || !info.IsDir() {
		return text, err
	}
	dir, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer dir.Close()
	names, err := dir.Readdirnames(0)
	return fmt.Sprintf("%s order=%+q", text, names), err
}

// manifestOf takes the files' substance from one directory and their identity from another.
func manifestOf(t testing.TB, substances, identities string, skip ...string) tree {
	t.Helper()
	files := describeTree(t, substances, substance, skip...)
	for path, text := range describeTree(t, identities, identity, skip...) {
		files[path] += " " + text
	}
	return files
}

func encodeManifest(files tree) (text string) {
	for _, path := range slices.Sorted(maps.Keys(files)) {
		text += fmt.Sprintf("%+q\t%s\n", path, files[path])
	}
	return text
}

func readManifest(t testing.TB, path string) tree {
	t.Helper()
	files := tree{}
	for line := range strings.Lines(string(readFile(t, path))) {
		quoted, text, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "\t")
		name, err := strconv.Unquote(quoted)
		check(t, err)
		files[name] = text
	}
	if len(files) == 0 {
		t.Fatalf("%s lists no files", filepath.Base(path))
	}
	return files
}

// inodesIn counts the inodes of a manifest, and the top directory, which it does not list.
func inodesIn(files tree) int64 {
	numbers := map[string]bool{}
	for _, text := range files {
		_, rest, _ := strings.Cut(text, " inode=")
		numbers[strings.Fields(rest)[0]] = true
	}
	return int64(len(numbers)) + 1
}
