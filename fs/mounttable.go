package fs

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

const (
	subtype = "sxfs"
	fsType  = "fuse." + subtype
)

// ErrNotMounted means that a path is not the mount point of an sxfs filesystem.
var ErrNotMounted = errors.New("not an sxfs mount point")

// A mountEntry is a line of the kernel's mount table. An sxfs mount's Source
// is the name of its admin socket.
type mountEntry struct{ *mountinfo.Info }

// mountsWhere returns the entries that match, oldest first.
func mountsWhere(match func(*mountinfo.Info) bool) ([]mountEntry, error) {
	table, err := mountinfo.GetMounts(nil)
	if err != nil {
		return nil, fmt.Errorf("read the mount table: %w", err)
	}
	var found []mountEntry
	for _, info := range table {
		if match(info) {
			found = append(found, mountEntry{info})
		}
	}
	return found, nil
}

// mountAt returns the sxfs mount that is uppermost at the resolved path point.
func mountAt(point string) (mountEntry, error) {
	stack, err := mountsWhere(func(m *mountinfo.Info) bool { return m.Mountpoint == point })
	if err != nil {
		return mountEntry{}, err
	}
	for _, m := range stack {
		covered := slices.ContainsFunc(stack, func(upper mountEntry) bool { return upper.Parent == m.ID })
		if !covered && m.FSType == fsType {
			return m, nil
		}
	}
	return mountEntry{}, fmt.Errorf("%s is %w", point, ErrNotMounted)
}

// mountsOf returns the mount with the given source, followed by its bind mounts.
func mountsOf(source string) ([]mountEntry, error) {
	return mountsWhere(func(m *mountinfo.Info) bool { return m.FSType == fsType && m.Source == source })
}

// owner returns the user who mounted m, as the kernel recorded it.
func (m mountEntry) owner() (uid int, err error) {
	for option := range strings.SplitSeq(m.VFSOptions, ",") {
		if value, ok := strings.CutPrefix(option, "user_id="); ok {
			return strconv.Atoi(value)
		}
	}
	return 0, fmt.Errorf("the mount table names no owner for %s", m.Mountpoint)
}

// number returns the device number of m's files.
func (m mountEntry) number() uint64 { return unix.Mkdev(uint32(m.Major), uint32(m.Minor)) }

// flags returns what mount(2) needs to make m again.
func (m mountEntry) flags() (bits uintptr) {
	known := map[string]uintptr{
		"ro": unix.MS_RDONLY, "nosuid": unix.MS_NOSUID, "nodev": unix.MS_NODEV, "noexec": unix.MS_NOEXEC,
		"noatime": unix.MS_NOATIME, "nodiratime": unix.MS_NODIRATIME, "nosymfollow": unix.MS_NOSYMFOLLOW,
	}
	for option := range strings.SplitSeq(m.Options, ",") {
		bits |= known[option]
	}
	if !strings.Contains(m.Options, "noatime") && !strings.Contains(m.Options, "relatime") {
		bits |= unix.MS_STRICTATIME
	}
	return bits
}

// dead reports whether the process that served m has gone. It uses statfs
// because stat may still be answered from the kernel's cache.
func (m mountEntry) dead() bool {
	err := unix.Statfs(m.Mountpoint, new(unix.Statfs_t))
	return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
}
