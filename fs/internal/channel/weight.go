package channel

import (
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// A weight says whether other requests should have to wait for one.
type weight int

const (
	light   weight = iota
	waiting        // for the disks or for memory: it keeps the reader as long as it comes alone
	heavy
)

func weigh(request []byte) weight {
	switch header(request).Opcode {
	case opLseek, opIoctl: // they wait for writes
		return heavy
	case opRead:
		if (*fuse.ReadIn)(unsafe.Pointer(&request[0])).Size >= largeTransfer {
			return heavy
		}
		return waiting
	case opWrite:
		if len(request) >= largeTransfer {
			return waiting
		}
	case opFsync, opFsyncDir:
		return waiting
	}
	return light
}

func (c *Channel) needsWorker(w weight) bool {
	if w != waiting {
		return w == heavy
	}
	if c.away.Load() > 0 {
		c.crowded.Store(crowdedFor)
	}
	return c.crowded.Add(-1) >= 0
}

// anotherWaits must be asked before the reply, after which the caller itself may be the other.
func (c *Channel) anotherWaits() bool {
	n, err := unix.Poll([]unix.PollFd{{Fd: int32(c.device), Events: unix.POLLIN}}, 0)
	return err == nil && n > 0
}
