package disk

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// othersAccess is the permissions of all but a file's owner. The group's bits
// also bound what an ACL grants.
const othersAccess = unix.S_IRWXG | unix.S_IRWXO

// makePrivate leaves an image to its owner alone, since whoever can open it gets
// around the permissions of all files in the array. It returns what to tell the
// user, which is empty for any other disk and for an image that was private.
func makePrivate(s store, dryRun bool) (warning string, err error) {
	image, ok := s.(*flat)
	if !ok || image.file.isDevice() {
		return "", nil
	}
	f := image.file
	mode, err := f.permissions()
	if err != nil || mode&othersAccess == 0 {
		return "", err
	}
	exposed := fmt.Sprintf("other users could get at the array's files through %s (mode %03o)", f.path, mode)
	private := mode &^ othersAccess
	if dryRun {
		return fmt.Sprintf("%s, so its mode would be set to %03o", exposed, private), nil
	}
	// Only the owner may do this, and some filesystems refuse or ignore it.
	err = f.do("change the mode of", func(fd int) error { return unix.Fchmod(fd, private) })
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return fmt.Sprintf("%s, and still can: %v; have its owner run chmod go= on it", exposed, err), nil
	}
	mode, err = f.permissions()
	if err != nil || mode != private && inPrivateDirectory(f.path) {
		return "", err
	}
	if mode != private {
		return exposed + ", and still can: its filesystem keeps no modes; put it in a private directory", nil
	}
	// The disk's own syncs leave out the mode.
	return fmt.Sprintf("%s, so its mode is now %03o", exposed, private), f.do("sync", unix.Fsync)
}

// inPrivateDirectory tells whether the way to a file leads through a directory that only
// this user may enter. If that cannot be found out, it says no.
func inPrivateDirectory(path string) bool {
	path, err := filepath.EvalSymlinks(path)
	for err == nil && filepath.Dir(path) != path {
		path = filepath.Dir(path)
		var stat unix.Stat_t
		if unix.Stat(path, &stat) == nil && stat.Mode&othersAccess == 0 && int(stat.Uid) == os.Geteuid() {
			return true
		}
	}
	return false
}

func (f *file) permissions() (uint32, error) {
	var stat unix.Stat_t
	err := f.do("stat", func(fd int) error { return unix.Fstat(fd, &stat) })
	return stat.Mode &^ unix.S_IFMT, err
}
