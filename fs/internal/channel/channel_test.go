package channel

import (
	"errors"
	"log/slog"
	"testing"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	opGetAttr = 3
	slowNode  = 2
)

// slowFS keeps requests for one node waiting until it is released.
type slowFS struct {
	fuse.RawFileSystem
	release chan struct{}
}

func (f slowFS) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, _ *fuse.AttrOut) fuse.Status {
	if in.NodeId == slowNode {
		<-f.release
	}
	return fuse.OK
}

// A kernel is the other end of a socket pair, which keeps messages apart as /dev/fuse does.
type kernel struct {
	t  *testing.T
	fd int
}

func (k kernel) must(err error) {
	k.t.Helper()
	if err != nil {
		k.t.Fatal(err)
	}
}

func ask[T any](k kernel, request *T, opcode uint32, unique, node uint64) {
	message := unsafe.Slice((*byte)(unsafe.Pointer(request)), unsafe.Sizeof(*request))
	*header(message) = fuse.InHeader{Length: uint32(len(message)), Opcode: opcode, Unique: unique, NodeId: node}
	_, err := unix.Write(k.fd, message)
	k.must(err)
}

func (k kernel) reply() fuse.OutHeader {
	k.t.Helper()
	b := make([]byte, 4096)
	_, err := unix.Read(k.fd, b)
	for errors.Is(err, unix.EINTR) {
		_, err = unix.Read(k.fd, b)
	}
	k.must(err)
	return *(*fuse.OutHeader)(unsafe.Pointer(&b[0]))
}

func TestARequestThatBlocksKeepsNoOtherWaiting(t *testing.T) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	k := kernel{t, fds[0]}
	k.must(err)
	k.must(unix.SetsockoptTimeval(k.fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &unix.Timeval{Sec: 60}))
	c, err := New(fds[1], slog.New(slog.DiscardHandler))
	k.must(err)
	handler := slowFS{fuse.NewDefaultRawFileSystem(), make(chan struct{})}
	ask(k, &fuse.InitIn{Major: 7, Minor: 31, Flags: fuse.CAP_NO_OPEN_SUPPORT}, opInit, 1, 0)
	k.must(c.Start(handler, &fuse.MountOptions{MaxWrite: 1 << 16}))
	if k.reply().Status != 0 || !c.Offers(fuse.CAP_NO_OPEN_SUPPORT) || c.Offers(fuse.CAP_POSIX_ACL) {
		t.Fatal("the handshake went wrong")
	}

	const rounds = 20
	for i := range uint64(rounds) {
		ask(k, new(fuse.GetAttrIn), opGetAttr, 100+i, slowNode)
		ask(k, new(fuse.GetAttrIn), opGetAttr, 200+i, 1)
		if r := k.reply(); r.Unique != 200+i || r.Status != 0 {
			t.Fatalf("round %d: %+v", i, r)
		}
	}
	ask(k, new(fuse.InterruptIn), opInterrupt, 300, 0)
	if r := k.reply(); r.Status != -int32(unix.ENOSYS) {
		t.Errorf("an interrupt: %+v", r)
	}

	// Stopping waits for the answers that are owed.
	k.must(c.Stop())
	close(handler.release)
	c.Wait()
	k.must(unix.SetNonblock(k.fd, true))
	for range rounds {
		if r := k.reply(); r.Unique/100 != 1 {
			t.Errorf("%+v", r)
		}
	}
	k.must(c.Close())
	k.must(unix.Close(fds[0]))
	k.must(unix.Close(fds[1]))
}
