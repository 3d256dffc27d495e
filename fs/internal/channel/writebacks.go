package channel

import (
	"sync"
	"unsafe"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// writebacks are the writes of cached pages that have arrived and are not answered.
type writebacks struct {
	mu       sync.Mutex
	answered sync.Cond
	arrived  uint64
	pending  map[uint64]uint64 // by a request's id, how many had arrived before it
}

func isWriteback(request []byte) bool {
	return header(request).Opcode == opWrite && (*fuse.WriteIn)(unsafe.Pointer(&request[0])).WriteFlags&fuse.WRITE_CACHE != 0
}

// begin must be called before the next request is read.
func (w *writebacks) begin(request []byte) {
	if !isWriteback(request) {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pending[header(request).Unique] = w.arrived
	w.arrived++
}

// end must be called after the reply, at which the kernel may queue the page again.
func (w *writebacks) end(request []byte) {
	if !isWriteback(request) {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.pending, header(request).Unique)
	w.answered.Broadcast()
}

func (w *writebacks) anyOfTheFirst(count uint64) bool {
	for _, before := range w.pending {
		if before < count {
			return true
		}
	}
	return false
}

// AwaitWritebacks returns once the writes of cached pages that have arrived are
// answered, and tells how many have arrived since the mount.
func (c *Channel) AwaitWritebacks() uint64 {
	w := &c.writebacks
	w.mu.Lock()
	defer w.mu.Unlock()
	arrived := w.arrived
	for w.anyOfTheFirst(arrived) {
		w.answered.Wait()
	}
	return arrived
}
