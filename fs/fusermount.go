package fs

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"

	"golang.org/x/sys/unix"
)

// fusermount is the set-user-ID program that mounts for users other than root.
const fusermount = "fusermount3"

func findFusermount() (string, error) {
	path, err := exec.LookPath(fusermount)
	if err != nil {
		return "", fmt.Errorf("%s is missing: install the fuse3 package, or mount as root", fusermount)
	}
	return path, nil
}

// mountWithFusermount has fusermount3 mount point and send back the open device.
func mountWithFusermount(source, point string, options []string) (device int, err error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return -1, os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), fusermount), os.NewFile(uintptr(pair[1]), fusermount)
	defer ours.Close()
	defer theirs.Close()

	list := fmt.Sprintf("fsname=%s,subtype=%s,%s", source, subtype, strings.Join(options, ","))
	if err := runFusermount(theirs, "-o", list, "--", point); err != nil {
		return -1, err
	}
	device, err = receiveDescriptor(pair[0])
	if err != nil {
		err = fmt.Errorf("receive %s from %s: %w", fuseDevice, fusermount, err)
		return -1, errors.Join(err, unmountWithFusermount(point, true))
	}
	return device, nil
}

// receiveDescriptor takes the one descriptor that is waiting on socket.
func receiveDescriptor(socket int) (int, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := unix.Recvmsg(socket, make([]byte, 1), control, unix.MSG_CMSG_CLOEXEC|unix.MSG_DONTWAIT)
	if err != nil {
		return -1, err
	}
	if n < unix.CmsgLen(4) {
		return -1, unix.EBADMSG
	}
	header, data, _, err := unix.ParseOneSocketControlMessage(control[:n])
	if err != nil {
		return -1, err
	}
	descriptors, err := unix.ParseUnixRights(&unix.SocketControlMessage{Header: header, Data: data})
	if err != nil {
		return -1, err
	}
	return descriptors[0], nil
}

func unmountWithFusermount(point string, lazy bool) error {
	flags := "-u"
	if lazy {
		flags = "-uz"
	}
	err := runFusermount(nil, flags, "--", point)
	if err != nil && strings.HasSuffix(strings.ToLower(err.Error()), unix.EBUSY.Error()) {
		return unix.EBUSY // fusermount3 tells it only in words
	}
	return err
}

// runFusermount runs fusermount3, giving it socket to answer on if not nil.
// When it fails, the error is what it printed.
func runFusermount(socket *os.File, args ...string) error {
	path, err := findFusermount()
	if err != nil {
		return err
	}
	cmd := exec.Command(path, args...)
	cmd.Args[0] = fusermount
	cmd.Env = []string{"_FUSE_COMMFD=3"}
	cmd.ExtraFiles = []*os.File{socket}
	output, err := cmd.CombinedOutput()
	if err == nil {
		return nil
	}
	if reason := strings.TrimSpace(string(output)); reason != "" {
		return errors.New(reason)
	}
	return fmt.Errorf("%s: %w", fusermount, err)
}
