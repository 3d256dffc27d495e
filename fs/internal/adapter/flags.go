package adapter

import (
	"encoding/binary"
	"errors"
	"slices"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"sxfs/fs/internal/pagecache"
	"sxfs/metadata"
)

// Linux has two pairs of ioctls for the flags of chattr(1). The argument of each
// starts with 32 bits of flags. The kernel checks the caller before it passes on
// one that sets them: the owner, with CAP_LINUX_IMMUTABLE.
const (
	getXflags = 0x801c581f // FS_IOC_FSGETXATTR
	setXflags = 0x401c5820 // FS_IOC_FSSETXATTR
	flagsSize = 4
)

// A dialect says which bit stands for each flag in one pair of ioctls.
type dialect map[metadata.Flags]uint32

var (
	plainFlags = dialect{metadata.Immutable: 0x10, metadata.AppendOnly: 0x20} // FS_*_FL
	xflags     = dialect{metadata.Immutable: 0x08, metadata.AppendOnly: 0x10} // FS_XFLAG_*
)

func (a *adapter) Ioctl(_ cancel, in *fuse.IoctlIn, input []byte, _ *fuse.IoctlOut, output []byte) fuse.Status {
	var err error
	switch in.Cmd {
	case unix.FS_IOC_GETFLAGS:
		err = a.getFlags(&in.InHeader, plainFlags, output)
	case getXflags:
		err = a.getFlags(&in.InHeader, xflags, output)
	case unix.FS_IOC_SETFLAGS:
		err = a.setFlags(&in.InHeader, plainFlags, input[:min(len(input), flagsSize)])
	case setXflags:
		err = a.setFlags(&in.InHeader, xflags, input)
	default:
		err = syscall.ENOTTY
	}
	return a.status(&in.InHeader, err)
}

func (a *adapter) getFlags(in *fuse.InHeader, d dialect, output []byte) error {
	if len(output) < flagsSize {
		return syscall.EINVAL
	}
	n, err := a.fs.Stat(ino(in))
	var bits uint32
	for flag, bit := range d {
		if n.Flags&flag != 0 {
			bits |= bit
		}
	}
	clear(output)
	binary.NativeEndian.PutUint32(output, bits)
	return err
}

// parse refuses other flags, and the fields after them, such as a project's id.
func (d dialect) parse(input []byte) (flags metadata.Flags, err error) {
	if len(input) < flagsSize {
		return 0, syscall.EINVAL
	}
	bits := binary.NativeEndian.Uint32(input)
	for flag, bit := range d {
		if bits&bit != 0 {
			flags, bits = flags|flag, bits&^bit
		}
	}
	if bits != 0 || slices.ContainsFunc(input[flagsSize:], func(b byte) bool { return b != 0 }) {
		return 0, syscall.EOPNOTSUPP
	}
	return flags, nil
}

func (a *adapter) setFlags(in *fuse.InHeader, d dialect, input []byte) error {
	flags, err := d.parse(input)
	if err != nil {
		return err
	}
	n, err := a.fs.Stat(ino(in))
	if err != nil {
		return err
	}
	if flags&^n.Flags != 0 && n.Mode&syscall.S_IFMT == syscall.S_IFREG {
		// What was written before must arrive while the file still takes it.
		err := a.pages.WriteBack(in.NodeId, 0, in.Pid)
		if errors.Is(err, pagecache.ErrUnreachable) {
			a.log.Warn("a file's flags cannot be set", "file", a.fs.Path(n.Ino), "error", err)
			return syscall.EOPNOTSUPP
		}
		if err != nil {
			return err
		}
	}
	if err := a.fs.SetFlags(n.Ino, flags); err != nil {
		return err
	}
	a.kernel.ExpireAttributes(in.NodeId) // for the time of the change
	return nil
}
