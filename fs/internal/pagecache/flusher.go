package pagecache

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// A task is one message to the child. It comes with a pipe for the outcome, so that
// one which waits holds up no other, and perhaps with a directory of the mount.
type task struct {
	Kind   taskKind
	Device uint64

	// For writeFile and dropFile:
	Node   uint64
	Offset int64
	Caller uint32

	Name []byte // for lookUp
}

type taskKind int

const (
	mark          taskKind = iota // open and close the directory; see markers
	writeFile                     // write a file's pages, without taking its lock
	dropFile                      // forget a file's clean pages
	syncOpenFiles                 // fsync all that processes can be seen to write to
	syncMount                     // start to write all pages
	lookUp                        // look up a name in the directory
)

type outcome struct {
	Errno   unix.Errno // of writing a page, for writeFile
	Failure string     // any other
}

var errEnded = errors.New("the filesystem has been unmounted")

// A flusher is the server's end of the child, which starts when it is first needed.
type flusher struct {
	mu     sync.Mutex
	socket *os.File // nil while there is no child
}

// ask has the child carry out a task, and waits for that or for the end.
func (f *flusher) ask(t task, root *os.File, ended <-chan struct{}) error {
	ours, theirs, err := os.Pipe()
	if err != nil {
		return err
	}
	defer ours.Close()
	descriptors := []int{int(theirs.Fd())}
	if root != nil {
		descriptors = append(descriptors, int(root.Fd()))
	}
	if err := errors.Join(f.send(t, descriptors), theirs.Close()); err != nil {
		return fmt.Errorf("reach %s: %w", childName, err)
	}
	done := make(chan error, 1)
	go func() { done <- readOutcome(ours) }()
	select {
	case err := <-done:
		return err
	case <-ended:
		return errEnded
	}
}

func readOutcome(pipe *os.File) error {
	var o outcome
	switch err := json.NewDecoder(pipe).Decode(&o); {
	case err != nil:
		return fmt.Errorf("%s gave no answer: %w", childName, err)
	case o.Failure != "":
		return errors.New(o.Failure)
	case o.Errno != 0:
		return o.Errno
	}
	return nil
}

func (f *flusher) send(t task, descriptors []int) error {
	message, err := json.Marshal(t)
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for range 2 { // the child may have been killed since the last task
		if f.socket == nil {
			f.socket, err = startChild()
			if err != nil {
				return err
			}
		}
		err = uninterrupted(func() error {
			return unix.Sendmsg(int(f.socket.Fd()), message, unix.UnixRights(descriptors...), nil, unix.MSG_NOSIGNAL)
		})
		if err == nil {
			return nil
		}
		f.socket.Close()
		f.socket = nil
	}
	return os.NewSyscallError("sendmsg", err)
}

func startChild() (socket *os.File, err error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, os.NewSyscallError("socketpair", err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), childName), os.NewFile(uintptr(pair[1]), childName)
	defer theirs.Close()
	cmd := &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{childName}, Dir: "/", ExtraFiles: []*os.File{theirs},
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true}, // Ctrl-C is for the parent
	}
	if err := cmd.Start(); err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	go func() { _ = cmd.Wait() }() // the tasks that it had report its end
	return ours, nil
}

// close has the child exit.
func (f *flusher) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.socket != nil {
		f.socket.Close()
		f.socket = nil
	}
}

func uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
