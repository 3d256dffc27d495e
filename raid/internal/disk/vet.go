package disk

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"
)

// openVetted opens a new disk that exists, unless there is a reason to refuse it.
func (o ClaimOptions) openVetted(p *place) (store, error) {
	if loop := loopOver(p.spot.identity); loop != "" {
		return nil, fmt.Errorf("%s is %w by the loop device %s; detach that with losetup -d, or name only that",
			p.path, ErrBusy, loop)
	}
	if p.spot.kind == unix.S_IFDIR {
		if err := checkWritable(p.path); err != nil {
			return nil, fmt.Errorf("%s cannot be written to (%w); choose a writable directory", p.path, err)
		}
	}
	s, err := openStore(p.path, false)
	switch {
	case errors.Is(err, ErrBusy):
		return nil, fmt.Errorf("%w; unmount it or stop what holds it, or choose another disk", err)
	case errors.Is(err, unix.EROFS), errors.Is(err, unix.EACCES):
		return nil, fmt.Errorf("%w; choose a disk that you can write to", err)
	case err != nil:
		return nil, err
	}
	if err := o.vet(p.path, s); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	if d, ok := s.(*flat); ok {
		d.renew()
	}
	return s, nil
}

func (o ClaimOptions) vet(path string, s store) error {
	space, err := s.Space()
	if err != nil {
		return err
	}
	if d, ok := s.(*flat); ok { // not only its partition
		space.Size = d.file.leastLength.Load() / BlockSize * BlockSize
	}
	if err := o.vetSize(path, space); err != nil || o.Force {
		return err
	}
	if o.IsLabelled != nil {
		labelled, err := o.IsLabelled(s)
		if err != nil {
			return fmt.Errorf("look for a label on %s: %w", path, err)
		}
		if labelled {
			return fmt.Errorf("%s is a disk of an sxfs array; choose another, or use --force to overwrite it", path)
		}
	}
	contents, err := s.contents()
	switch {
	case err != nil || contents == "":
		return err
	case space.Directory:
		return fmt.Errorf("%s is not empty: it holds %s; choose an empty directory, or use --force to put a disk beside them",
			path, contents)
	}
	return fmt.Errorf("%s holds %s; choose another disk, or use --force to overwrite it", path, contents)
}

func (o ClaimOptions) vetSize(path string, space Space) error {
	least := max(o.MinSize, BlockSize)
	if space.Size >= least {
		return nil
	}
	if space.Directory {
		path = "the filesystem of " + path
	}
	return fmt.Errorf("%s is too small, at %s; a disk needs at least %s (%d bytes)",
		path, humanize.IBytes(uint64(space.Size)), humanize.IBytes(uint64(least)), least)
}

// vetMissing checks that a directory can be made at path, and would do.
func (o ClaimOptions) vetMissing(path string) (Space, error) {
	if isSymlink(path) {
		return Space{}, fmt.Errorf("%s is a symbolic link to nothing; make its target first, or name that instead", path)
	}
	if name := filepath.Base(path); strings.ContainsAny(name, "*?") {
		return Space{}, fmt.Errorf("%s looks like a glob that matched nothing; name each new disk", path)
	} else if strings.HasSuffix(name, ".img") {
		return Space{}, fmt.Errorf("there is no image %s; make it first, with truncate -s SIZE", path)
	}
	parent, err := openParent(path)
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ENOTDIR) {
		return Space{}, fmt.Errorf("%s cannot be made, because there is no directory %s; make or mount that first",
			path, filepath.Dir(path))
	}
	if err != nil {
		return Space{}, fmt.Errorf("%s cannot be made: %w", path, err)
	}
	space, err := poolOf(parent).space(parent)
	if err := errors.Join(err, parent.close()); err != nil {
		return Space{}, err
	}
	// A mistyped device must not become a directory in memory.
	if isDeviceDirectory(parent) {
		return Space{}, fmt.Errorf("there is no device %s; check its name with lsblk", path)
	}
	if err := checkWritable(parent.path); err != nil {
		return Space{}, fmt.Errorf("%s cannot be made (%w); choose a writable directory", path, err)
	}
	space.Directory = true
	return space, o.vetSize(path, space)
}

// isDeviceDirectory reports whether h is in a filesystem mounted at /dev.
func isDeviceDirectory(h *handle) bool {
	dev, devErr := lookUp("/dev")
	root, rootErr := lookUp("/")
	return devErr == nil && rootErr == nil && dev.device != root.device && h.id.device == dev.device
}

func checkWritable(directory string) error {
	return retryInterrupted(func() error {
		return unix.Faccessat(unix.AT_FDCWD, directory, unix.W_OK|unix.X_OK, unix.AT_EACCESS)
	})
}
