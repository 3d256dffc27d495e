package pagecache

import (
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// What is in /proc may end at any moment, or belong to another user. Neither is an
// error here: a file that is closed or unmapped is written back for that reason.

// A heldFile is a regular file that a process has open or mapped.
type heldFile struct {
	node uint64
	link string // in /proc; it works from any namespace, and after a lazy unmount
	root string // the process's root directory, if the file is mapped
}

// Opening a file asks the holder of a lease, such as Samba, to give it up. All of them together are waited for this long.
const leasePatience, leasePause = 10 * time.Second, 2 * time.Millisecond

// syncFilesOn syncs each file on a device that a process could have changed pages of.
func syncFilesOn(device uint64) error {
	processes, err := filepath.Glob("/proc/[0-9]*")
	if err != nil {
		return err
	}
	outcomes, deadline := make(map[uint64]error), time.Now().Add(leasePatience)
	sync := func(held heldFile) {
		if err, tried := outcomes[held.node]; tried && err == nil {
			return
		}
		file, err := held.open(device)
		for errors.Is(err, unix.EWOULDBLOCK) && time.Now().Before(deadline) {
			time.Sleep(leasePause)
			file, err = held.open(device)
		}
		if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ESRCH) {
			return
		}
		if err == nil {
			err = errors.Join(unix.Fsync(file), unix.Close(file))
		}
		outcomes[held.node] = err
	}
	for _, process := range processes {
		for held := range descriptorsOf(process, device) {
			// The link's own mode says how the file was opened.
			if info, err := os.Lstat(held.link); err == nil && info.Mode()&0o200 != 0 {
				sync(held)
			}
		}
		for held := range mappingsOf(process, device) {
			sync(held)
		}
	}
	for node, err := range outcomes {
		if err != nil {
			return fmt.Errorf("sync inode %d, which is in use: %w", node, err)
		}
	}
	return nil
}

// descriptorsOf yields the files on a device that a process has open.
func descriptorsOf(process string, device uint64) iter.Seq[heldFile] {
	return func(yield func(heldFile) bool) {
		entries, _ := os.ReadDir(process + "/fd")
		for _, entry := range entries {
			link := process + "/fd/" + entry.Name()
			stat, ours := statOn(device, unix.AT_FDCWD, link)
			if ours && stat.Mode&unix.S_IFMT == unix.S_IFREG && !yield(heldFile{node: stat.Ino, link: link}) {
				return
			}
		}
	}
}

// mappingsOf yields the files on a device that a process has mapped as shared.
func mappingsOf(process string, device uint64) iter.Seq[heldFile] {
	return func(yield func(heldFile) bool) {
		table, _ := os.ReadFile(process + "/maps")
		for line := range strings.Lines(string(table)) {
			if !strings.Contains(line, "s ") { // most are private, and scanning is slow
				continue
			}
			var (
				start, end, offset, node uint64
				access                   string
				major, minor             uint32
			)
			_, err := fmt.Sscanf(line, "%x-%x %s %x %x:%x %d", &start, &end, &access, &offset, &major, &minor, &node)
			if err != nil || !strings.HasSuffix(access, "s") || unix.Mkdev(major, minor) != device {
				continue
			}
			if !yield(heldFile{node, fmt.Sprintf("%s/map_files/%x-%x", process, start, end), process + "/root"}) {
				return
			}
		}
	}
}

// open gives ENOENT if the link leads to another file by now.
func (h heldFile) open(device uint64) (int, error) {
	found, err := unix.Open(h.link, unix.O_PATH|unix.O_CLOEXEC, 0)
	if errors.Is(err, unix.EPERM) && h.root != "" { // only root may follow the link of a mapping
		var path string
		path, err = os.Readlink(h.link)
		if err == nil {
			found, err = unix.Open(h.root+path, unix.O_PATH|unix.O_CLOEXEC, 0)
		}
	}
	if err != nil {
		return -1, err
	}
	defer unix.Close(found)
	stat, ours := statOn(device, found, "")
	if !ours || stat.Ino != h.node || stat.Mode&unix.S_IFMT != unix.S_IFREG {
		return -1, unix.ENOENT
	}
	return unix.Open(fmt.Sprint("/proc/self/fd/", found), openFlags, 0)
}
