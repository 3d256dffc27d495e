package fs

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// This package mounts for itself and hands go-fuse the open device. go-fuse's
// own ways leak the device to child processes, and let fusermount3 print its
// reasons where a daemon's user never sees them.

const fuseDevice = "/dev/fuse"

// errBusy means that the kernel will not let go of a mount that is in use.
var errBusy = errors.New("busy")

func isRoot() bool { return os.Geteuid() == 0 }

// checkFUSE explains what this user lacks to mount a FUSE filesystem.
func checkFUSE() error {
	switch err := unix.Access(fuseDevice, unix.R_OK|unix.W_OK); {
	case errors.Is(err, unix.ENOENT):
		return fmt.Errorf("%s is missing: run modprobe fuse, or give the device to this container", fuseDevice)
	case err != nil:
		return fmt.Errorf("%s is not accessible (%w): mount as root, or have root run chmod 666 %[1]s", fuseDevice, err)
	case isRoot():
		return nil
	}
	_, err := findFusermount()
	return err
}

// attach mounts a FUSE filesystem at point, under the name source. Whoever
// uses it waits until the connection is served.
func attach(source, point string, o Options, protocol fuse.MountOptions) (*connection, error) {
	options := append(slices.Clone(protocol.Options), fmt.Sprintf("max_read=%d", protocol.MaxWrite))
	if o.AllowOther || isRoot() {
		options = append(options, "allow_other")
	}
	var (
		device int
		err    error
	)
	if bits, names := o.kernelFlags(); isRoot() {
		device, err = mountDirectly(source, point, bits, options)
	} else {
		device, err = mountWithFusermount(source, point, append(options, names...))
	}
	if err != nil {
		return nil, fmt.Errorf("mount on %s: %w", point, err)
	}
	return &connection{source: source, device: device, options: options}, nil
}

func mountDirectly(source, point string, flags uintptr, options []string) (device int, err error) {
	device, err = unix.Open(fuseDevice, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, fmt.Errorf("open %s: %w", fuseDevice, err)
	}
	if err := mountDevice(device, source, point, flags, options); err != nil {
		if errors.Is(err, unix.EPERM) {
			err = fmt.Errorf("%w (in a container, mounting needs CAP_SYS_ADMIN)", err)
		}
		return -1, errors.Join(err, unix.Close(device))
	}
	return device, nil
}

func mountDevice(device int, source, point string, flags uintptr, options []string) error {
	data := fmt.Sprintf("fd=%d,rootmode=%o,user_id=%d,group_id=%d,%s",
		device, unix.S_IFDIR, os.Geteuid(), os.Getegid(), strings.Join(options, ","))
	return unix.Mount(source, point, fsType, flags, data)
}

// reattach puts back a mount of a connection that has not ended. Only root can,
// and only since Linux 5.15.
func (c *connection) reattach(m mountEntry) error {
	if m.Root != "/" {
		return errors.New("it was a bind mount of part of the filesystem")
	}
	return mountDevice(c.device, c.source, m.Mountpoint, m.flags(), c.options)
}

// detach removes the uppermost mount at point. Without force, one that is in
// use stays and the result is errBusy. With force it goes regardless, and if
// root is asking the kernel aborts its connection too.
func detach(point string, force bool) error {
	var err error
	switch {
	case !isRoot():
		err = unmountWithFusermount(point, force)
	case force:
		err = unix.Unmount(point, unix.UMOUNT_NOFOLLOW|unix.MNT_FORCE|unix.MNT_DETACH)
	default:
		err = unix.Unmount(point, unix.UMOUNT_NOFOLLOW)
	}
	switch {
	case errors.Is(err, unix.EBUSY):
		return fmt.Errorf("%s is %w: a process has a file open or its working directory there; it stays mounted and nothing is lost; end that use (fuser -vm names it), or unmount with --force", point, errBusy)
	case err != nil:
		return fmt.Errorf("unmount %s: %w", point, err)
	}
	return nil
}
