// Package channel carries requests from /dev/fuse to go-fuse, and replies back.
//
// It stands in for go-fuse's own loop, whose threads all sleep in the kernel. A
// program that works on small files sends one short request after another, and
// waking a thread for each costs more than answering it. Here one worker at a
// time is the reader. It answers short requests itself, and while they keep
// coming it polls for the next for a moment before it sleeps.
package channel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	// pollFor is how long the reader polls, if the last request came that quickly.
	pollFor = 100 * time.Microsecond
	// takeOverAfter is how long a reader may be busy before another takes its place.
	takeOverAfter = 2 * time.Millisecond
	// A transfer of this size is long work.
	largeTransfer = 64 << 10
	// crowdedFor is for how many requests those that wait for the disks are given
	// workers of their own, after one was found queued behind another.
	crowdedFor = 64
)

// The opcodes that matter here.
const (
	opRead      = 15
	opWrite     = 16
	opFsync     = 20
	opInit      = 26
	opFsyncDir  = 30
	opInterrupt = 36
	opIoctl     = 39
	opLseek     = 46
)

// A Channel serves one mount.
type Channel struct {
	device       int
	stop         int // an eventfd
	log          *slog.Logger
	protocol     *fuse.ProtocolServer
	buffers      sync.Pool // of *[]byte, each for a request or a reply of any size
	capabilities uint64
	writebacks   writebacks

	workers sync.WaitGroup
	ended   chan struct{}
	end     func()
	stopped atomic.Bool

	// turn is odd while the reader is answering a request. Whoever moves it on from
	// there is the reader next.
	turn     atomic.Uint64
	watching atomic.Bool  // a timer is looking at turn
	away     atomic.Int32 // workers that are answering and are not the reader

	crowded atomic.Int64 // see crowdedFor
	brisk   bool         // belongs to the reader
}

// New returns a channel on an open /dev/fuse, which it makes non-blocking.
func New(device int, log *slog.Logger) (*Channel, error) {
	if err := unix.SetNonblock(device, true); err != nil {
		return nil, os.NewSyscallError("fcntl", err)
	}
	stop, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("eventfd", err)
	}
	c := &Channel{device: device, stop: stop, log: log, ended: make(chan struct{})}
	c.writebacks.answered.L, c.writebacks.pending = &c.writebacks.mu, make(map[uint64]uint64)
	c.end = sync.OnceFunc(func() { close(c.ended) })
	return c, nil
}

// Start answers the kernel's handshake, and goes on serving in the background.
func (c *Channel) Start(handler fuse.RawFileSystem, o *fuse.MountOptions) error {
	c.protocol = fuse.NewProtocolServer(handler, o)
	c.buffers.New = func() any { return new(make([]byte, o.MaxWrite+os.Getpagesize())) }
	in := c.buffers.Get().(*[]byte)
	defer c.buffers.Put(in)
	request, err := c.next(*in)
	if err != nil || header(request).Opcode != opInit {
		c.end()
		return fmt.Errorf("the kernel sent no handshake: %w", err)
	}
	c.capabilities = (*fuse.InitIn)(unsafe.Pointer(&request[0])).Flags64()
	c.serve(request, func() {})
	c.workers.Go(c.read)
	return nil
}

// Wait returns once the connection has ended or Stop was called, and all
// requests that were taken are answered.
func (c *Channel) Wait() {
	<-c.ended
	c.workers.Wait()
}

// Stop has no further request taken.
func (c *Channel) Stop() error {
	c.stopped.Store(true)
	_, err := unix.Write(c.stop, binary.NativeEndian.AppendUint64(nil, 1))
	return os.NewSyscallError("write", err)
}

// Close frees the channel, after Wait. It leaves the device open.
func (c *Channel) Close() error { return os.NewSyscallError("close", unix.Close(c.stop)) }

// Offers tells whether the kernel has a capability.
func (c *Channel) Offers(capability uint64) bool { return c.capabilities&capability != 0 }

// ExpireAttributes has the kernel ask again for an inode's attributes. It leaves
// the inode's pages alone, and so waits for no request.
func (c *Channel) ExpireAttributes(node uint64) { c.expire(node, -1) }

// ExpirePages also drops the inode's pages. It waits for those that are being read, so it
// must not be called while answering a request.
func (c *Channel) ExpirePages(node uint64) { c.expire(node, 0) }

func (c *Channel) expire(node uint64, pagesFrom int64) {
	notice := struct {
		fuse.OutHeader
		fuse.NotifyInvalInodeOut
	}{NotifyInvalInodeOut: fuse.NotifyInvalInodeOut{Ino: node, Off: pagesFrom}}
	notice.OutHeader = fuse.OutHeader{Length: uint32(unsafe.Sizeof(notice)), Status: -fuse.NOTIFY_INVAL_INODE}
	err := c.send(unsafe.Slice((*byte)(unsafe.Pointer(&notice)), unsafe.Sizeof(notice)))
	if err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENODEV) { // it has none, or has gone
		c.log.Error("telling the kernel of a change", "inode", node, "error", err)
	}
}

// Ended is closed once no more requests are taken.
func (c *Channel) Ended() <-chan struct{} { return c.ended }

func header(request []byte) *fuse.InHeader { return (*fuse.InHeader)(unsafe.Pointer(&request[0])) }

// read is the reader, until another takes its place.
func (c *Channel) read() {
	in := c.buffers.Get().(*[]byte)
	defer c.buffers.Put(in)
	for {
		request, err := c.next(*in)
		if err != nil {
			if !errors.Is(err, unix.ENODEV) && !errors.Is(err, errStopped) {
				c.log.Error("reading from the kernel", "error", err)
			}
			c.end()
			return
		}
		c.writebacks.begin(request)
		weight := weigh(request)
		if c.needsWorker(weight) {
			c.away.Add(1)
			c.workers.Go(c.read)
			c.serve(request, func() { c.away.Add(-1) }) // or its caller's next request would seem to overlap it
			return
		}
		turn := c.turn.Add(1)
		if !c.watching.Swap(true) {
			c.workers.Add(1)
			time.AfterFunc(takeOverAfter, func() { c.watch(turn) })
		}
		c.serve(request, func() {
			if weight == waiting && c.anotherWaits() {
				c.crowded.Store(crowdedFor)
			}
		})
		if !c.turn.CompareAndSwap(turn, turn+1) {
			return
		}
	}
}

// watch becomes the reader if that is still at a turn, and otherwise looks again
// as long as it is busy.
func (c *Channel) watch(turn uint64) {
	overdue := turn%2 == 1 && c.turn.CompareAndSwap(turn, turn+1)
	c.watching.Store(false)
	if now := c.turn.Load(); !overdue && now%2 == 1 && !c.watching.Swap(true) {
		time.AfterFunc(takeOverAfter, func() { c.watch(now) })
		return
	}
	defer c.workers.Done()
	if overdue {
		c.read()
	}
}

var errStopped = errors.New("stopped")

// next returns the next request.
func (c *Channel) next(buffer []byte) ([]byte, error) {
	began := time.Now()
	// Polling takes a processor, which must not be the only one or needed by other workers.
	polls := c.brisk && c.away.Load() == 0 && runtime.NumCPU() > 1
	for !c.stopped.Load() {
		n, err := unix.Read(c.device, buffer)
		switch {
		case err == nil && n >= int(unsafe.Sizeof(fuse.InHeader{})):
			c.brisk = time.Since(began) < pollFor
			return buffer[:n], nil
		case err == nil:
			return nil, fmt.Errorf("a request of %d bytes", n)
		case errors.Is(err, unix.EINTR), errors.Is(err, unix.ENOENT): // the request was withdrawn
		case !errors.Is(err, unix.EAGAIN):
			return nil, err
		case !polls || time.Since(began) >= pollFor:
			waitFor := []unix.PollFd{{Fd: int32(c.device), Events: unix.POLLIN}, {Fd: int32(c.stop), Events: unix.POLLIN}}
			if _, err := unix.Poll(waitFor, -1); err != nil && !errors.Is(err, unix.EINTR) {
				return nil, err
			}
		}
	}
	return nil, errStopped
}

// serve answers a request, and calls answered before the kernel hears of it.
func (c *Channel) serve(request []byte, answered func()) {
	var out *[]byte
	if header(request).Opcode == opWrite { // any number may be waiting, and their replies are short
		out = new(make([]byte, unsafe.Sizeof(fuse.OutHeader{})+unsafe.Sizeof(fuse.WriteOut{})))
	} else {
		out = c.buffers.Get().(*[]byte)
		defer c.buffers.Put(out)
	}
	reply := c.answer(request, *out)
	answered()
	c.reply(request, reply)
}

func (c *Channel) answer(request, out []byte) (reply []byte) {
	h := header(request)
	n, status := 0, fuse.ENOSYS // to an interrupt, that means to send no more: requests are never cancelled
	if h.Opcode != opInterrupt {
		n, status = c.protocol.HandleRequest([][]byte{request}, [][]byte{out})
	}
	if !status.Ok() {
		n = int(unsafe.Sizeof(fuse.OutHeader{}))
		*(*fuse.OutHeader)(unsafe.Pointer(&out[0])) = fuse.OutHeader{Length: uint32(n), Status: -int32(status), Unique: h.Unique}
	}
	return out[:n]
}

func (c *Channel) reply(request, reply []byte) {
	defer c.writebacks.end(request)
	if len(reply) == 0 {
		return
	}
	// The caller, or the whole connection, may have gone meanwhile.
	if err := c.send(reply); err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENODEV) {
		c.log.Error("answering the kernel", "opcode", header(request).Opcode, "error", err)
	}
}

func (c *Channel) send(message []byte) error {
	for {
		if _, err := unix.Write(c.device, message); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}
