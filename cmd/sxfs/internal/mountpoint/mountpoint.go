// Package mountpoint looks after the directory that a mount covers, and tells which
// filesystem a path lies on.
package mountpoint

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// Holder returns the mount that an absolute path lies on, or would if it were made.
func Holder(path string) (*mountinfo.Info, error) {
	resolved, err := filepath.EvalSymlinks(path)
	for err != nil && path != "/" {
		path = filepath.Dir(path)
		resolved, err = filepath.EvalSymlinks(path)
	}
	mounts, err := mountinfo.GetMounts(nil)
	if err != nil {
		return nil, err
	}
	holder := &mountinfo.Info{} // in a chroot, the table may lack the root
	for _, m := range mounts {
		holds := strings.HasPrefix(resolved+"/", strings.TrimSuffix(m.Mountpoint, "/")+"/")
		if holds && len(m.Mountpoint) >= len(holder.Mountpoint) {
			holder = m
		}
	}
	return holder, nil
}

// open opens a mount point, or returns nil if that is no directory, which the mount will
// say. It also does for an automounter's trap and for an array, which may not answer.
func open(point string) (dir *os.File, covered bool, err error) {
	resolved, err := filepath.EvalSymlinks(point)
	if err != nil {
		return nil, false, nil
	}
	mounts, err := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) { return m.Mountpoint != resolved, false })
	if err != nil || slices.ContainsFunc(mounts, func(m *mountinfo.Info) bool { return m.FSType == "autofs" || m.FSType == "fuse.sxfs" }) {
		return nil, true, err
	}
	dir, err = os.OpenFile(resolved, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if errors.Is(err, unix.ENOTDIR) {
		return nil, false, nil
	}
	return dir, len(mounts) > 0, err
}

// Hidden names one of the files that a mount would hide, or returns "".
func Hidden(point string) (name string, err error) {
	dir, _, err := open(point)
	if dir == nil {
		return "", err
	}
	name, err = anyFile(dir)
	return name, errors.Join(err, dir.Close())
}

func anyFile(dir *os.File) (name string, err error) {
	names, err := dir.Readdirnames(2)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	if names = slices.DeleteFunc(names, func(name string) bool { return name == "lost+found" }); len(names) > 0 {
		name = names[0]
	}
	return name, err
}

// Protect makes a bare mount point immutable, as chattr +i does, so that nobody can put files
// into it. The caller must call end, which works under a mount too. Unless keep is set, that
// leaves the directory as it was found. One with files in it is refused: it may be a disk, or a mistake.
func Protect(point string) (end func(keep bool) error, err error) {
	const immutable = 0x10 // FS_IMMUTABLE_FL
	nothing := func(bool) error { return nil }
	dir, covered, err := open(point)
	if dir == nil {
		return nothing, err
	}
	if covered { // the top of another filesystem is not ours to change
		return nothing, dir.Close()
	}
	set := func(flags uint32) error {
		return unix.IoctlSetPointerInt(int(dir.Fd()), unix.FS_IOC_SETFLAGS, int(flags))
	}
	flags, err := unix.IoctlGetUint32(int(dir.Fd()), unix.FS_IOC_GETFLAGS)
	if err == nil && flags&immutable == 0 {
		var file string
		if file, err = anyFile(dir); file != "" {
			err = errors.New("it is not empty")
		} else if err == nil {
			err = set(flags | immutable)
		}
	}
	if errors.Is(err, unix.EROFS) { // which protects it as well
		return nothing, dir.Close()
	} else if err != nil {
		return nothing, errors.Join(err, dir.Close())
	}
	return func(keep bool) (err error) {
		if !keep && flags&immutable == 0 {
			err = set(flags)
		}
		return errors.Join(err, dir.Close())
	}, nil
}
