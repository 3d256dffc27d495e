package scan

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/moby/sys/mountinfo"
)

// notLocal are the types of filesystem that a scan stays out of, since they may not answer.
// An overlay may lie on the very array that is looking.
var notLocal = []string{"9p", "afs", "ceph", "cifs", "fuse", "lustre", "nfs", "nfs4", "overlay", "smb3", "virtiofs"}

// UsualPaths lists the block devices, and sxfs in the top of each local filesystem. It touches none of them.
func UsualPaths() ([]string, error) {
	mounts, err := mountinfo.GetMounts(nil)
	if err != nil {
		return nil, fmt.Errorf("read the mount table: %w", err)
	}
	return append(machine.blockDevices(), tops(mounts)...), nil
}

// blockDevices leaves out those that are empty, and those that another is made of: the paths of
// a multipath device and the halves of a mirror are no copies.
func (s system) blockDevices() (paths []string) {
	entries, _ := os.ReadDir(s.sys + "/class/block")
	for _, entry := range entries {
		d, name := deviceAt(s.sys+"/class/block/"+entry.Name()), entry.Name()
		slow := strings.HasPrefix(name, "sr") || strings.HasPrefix(name, "fd") // opening one closes its tray
		held := len(d.linked("holders"))+len(d.whole().linked("holders")) > 0
		if slow || held || d.number("size") == 0 {
			continue
		}
		if mapped := d.text("dm/name"); mapped != "" {
			name = "mapper/" + mapped
		}
		paths = append(paths, "/dev/"+strings.ReplaceAll(name, "!", "/"))
	}
	return paths
}

func tops(mounts []*mountinfo.Info) (paths []string) {
	var remote []string
	for _, m := range mounts {
		kind, _, _ := strings.Cut(m.FSType, ".")
		if slices.Contains(notLocal, kind) {
			remote = append(remote, m.Mountpoint)
		} else if kind != "autofs" { // looking into that would mount it
			paths = append(paths, filepath.Join(m.Mountpoint, "sxfs"))
		}
	}
	slices.Sort(paths)
	return slices.DeleteFunc(slices.Compact(paths), func(path string) bool {
		return slices.Contains(remote, path) || slices.Contains(remote, filepath.Dir(path)) || planted(path)
	})
}

// planted tells whether a path is another user's, in a directory such as /tmp or /run/user/1000.
// Anyone could otherwise keep an array from being mounted, by making one of the same name.
func planted(path string) bool {
	const writableByAll = 0o002
	top, err := os.Stat(filepath.Dir(path))
	if err != nil || isOurs(top) && top.Mode()&(fs.ModeSticky|writableByAll) == 0 {
		return false
	}
	info, err := os.Lstat(path)
	return err != nil || !isOurs(info)
}

// isOurs tells whether a file belongs to this user or to root.
func isOurs(info fs.FileInfo) bool {
	return slices.Contains([]int{0, os.Geteuid()}, int(info.Sys().(*syscall.Stat_t).Uid))
}
