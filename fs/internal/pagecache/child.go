package pagecache

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// childName is what ps shows for the child, and how the child knows that it is one.
	childName   = "sxfs-flusher"
	childSocket = 3
	noDirectory = -1

	// Files are not opened with package os, whose poller would ask the mount about
	// them. O_NONBLOCK keeps another's lease from holding up the call.
	openFlags = unix.O_RDONLY | unix.O_NONBLOCK | unix.O_CLOEXEC
)

// The child is the same program as its parent, whichever that is, so it must take
// over before main does.
func init() {
	if len(os.Args) != 1 || os.Args[0] != childName {
		return
	}
	signal.Ignore(syscall.SIGTERM, syscall.SIGHUP)            // a parent that is stopping still needs it
	_ = os.WriteFile("/proc/self/comm", []byte(childName), 0) // or top would say "exe"
	for {
		t, descriptors, err := receive()
		if err != nil { // the parent has gone, or will start another
			os.Exit(1)
		}
		go t.run(os.NewFile(uintptr(descriptors[0]), "outcome"), descriptors[1:])
	}
}

func receive() (t task, descriptors []int, err error) {
	message, control := make([]byte, 1024), make([]byte, unix.CmsgSpace(2*4))
	var length, controlLength int
	err = uninterrupted(func() (err error) {
		length, controlLength, _, _, err = unix.Recvmsg(childSocket, message, control, 0)
		return err
	})
	if err != nil {
		return t, nil, err
	}
	parts, err := unix.ParseSocketControlMessage(control[:controlLength])
	if err != nil || len(parts) != 1 {
		return t, nil, errors.Join(unix.EBADMSG, err)
	}
	descriptors, err = unix.ParseUnixRights(&parts[0])
	return t, descriptors, errors.Join(err, json.Unmarshal(message[:length], &t))
}

// run carries out a task. Roots has a directory of the mount, if the parent found one.
func (t task) run(pipe *os.File, roots []int) {
	dir, dirErr := noDirectory, errNotMounted
	for _, root := range roots {
		dir, dirErr = unix.Openat(root, ".", openFlags, 0)
		_ = unix.Close(root) // opened with O_PATH
	}
	var (
		o    outcome
		file = -1
		err  = os.NewSyscallError("open the mount", dirErr)
	)
	switch {
	case t.Kind == writeFile:
		file, err = t.open(dir)
		if err == nil {
			err = unix.SyncFileRange(file, t.Offset, 0, unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
			if errors.As(err, &o.Errno) {
				err = nil
			}
		}
	case t.Kind == dropFile:
		file, err = t.open(dir)
		if err == nil {
			err = os.NewSyscallError("fadvise", unix.Fadvise(file, 0, 0, unix.FADV_DONTNEED))
		}
	case t.Kind == lookUp && err == nil:
		err = os.NewSyscallError("stat", unix.Fstatat(dir, string(t.Name), new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW))
	case t.Kind == syncOpenFiles:
		err = syncFilesOn(t.Device)
	case t.Kind == syncMount && err == nil:
		// statfs is answered after the requests that the kernel has let out by then.
		err = errors.Join(os.NewSyscallError("syncfs", unix.Syncfs(dir)), os.NewSyscallError("statfs", unix.Fstatfs(dir, new(unix.Statfs_t))))
	}
	if dirErr == nil {
		err = errors.Join(err, unix.Close(dir))
	}
	if err != nil {
		o.Failure = err.Error()
	}
	_ = json.NewEncoder(pipe).Encode(o) // a parent that has stopped waiting knows why
	pipe.Close()
	if file >= 0 {
		// This takes the file's lock, which the caller may hold until it has the
		// outcome. The kernel keeps an error for those who wrote to the file.
		_ = unix.Close(file)
	}
}

// open finds the task's file without looking up a name, which could wait for a
// rename that waits for the caller.
func (t task) open(dir int) (int, error) {
	// FUSE's handles are of type FILEID_INO64_GEN: the halves of the node, and its generation.
	const handleType = 0x81
	var handle []byte
	for _, word := range []uint32{uint32(t.Node >> 32), uint32(t.Node), Generation} {
		handle = binary.NativeEndian.AppendUint32(handle, word)
	}
	file, err := unix.OpenByHandleAt(dir, unix.NewFileHandle(handleType, handle), openFlags)
	if err == nil {
		return file, nil
	}
	// Only root may do that, and only while there is a mount.
	for held := range descriptorsOf(fmt.Sprint("/proc/", t.Caller), t.Device) {
		if held.node == t.Node {
			file, err = held.open(t.Device)
			if err == nil {
				return file, nil
			}
		}
	}
	return -1, fmt.Errorf("open inode %d: %w", t.Node, err)
}

// Generation is that of every inode, since their numbers are never reused.
const Generation = 1
