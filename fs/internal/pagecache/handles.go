package pagecache

import (
	"sync"

	"golang.org/x/sys/unix"
)

// writerHandle is the handle of every open file that is counted.
const writerHandle = 1

// Open returns the handle for a file that is being opened with some flags.
func (c *Cache) Open(node uint64, flags uint32) (handle uint64) {
	access := flags & unix.O_ACCMODE // a shared mapping that can be written needs O_RDWR
	dirties := access == unix.O_RDWR || access == unix.O_WRONLY && c.config.Writeback
	if !dirties {
		return 0
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.writers[node]++
	if c.early && c.pin == nil {
		c.takePin()
	}
	return writerHandle
}

// Release takes back a handle. The kernel releases it only when the writes that
// went through it are answered.
func (c *Cache) Release(node, handle uint64) {
	if handle != writerHandle {
		return
	}
	c.mu.Lock()
	c.writers[node]--
	if c.writers[node] <= 0 {
		delete(c.writers, node)
	}
	inTheWay := c.pin != nil && !c.pin.private
	c.mu.Unlock()
	if inTheWay {
		c.Unpin()
	}
}

func (c *Cache) hasWriters(node uint64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.writers[node] > 0
}

// OpenDir returns the handle for a directory that is being opened.
func (c *Cache) OpenDir() (handle uint64) {
	m := &c.markers
	m.mu.Lock()
	defer m.mu.Unlock()
	m.opened++
	return m.opened
}

// ReleaseDir takes back a directory's handle.
func (c *Cache) ReleaseDir(handle uint64) {
	m := &c.markers
	m.mu.Lock()
	defer m.mu.Unlock()
	m.released = max(m.released, handle)
	if m.changed != nil {
		close(m.changed)
		m.changed = nil
	}
}

// markers show how far the kernel's queue of background requests has got. Writes
// of pages and releases wait there in order, while other requests overtake them.
// So once a directory is released, all pages that were queued before it was
// opened have arrived.
type markers struct {
	mu               sync.Mutex
	opened, released uint64        // the highest handles
	changed          chan struct{} // nil while nobody waits
}

// next returns the handle of the next directory to be opened.
func (m *markers) next() uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.opened + 1
}

// await tells whether that handle or a later one was released before the end.
func (m *markers) await(handle uint64, ended <-chan struct{}) bool {
	for {
		m.mu.Lock()
		if m.changed == nil {
			m.changed = make(chan struct{})
		}
		passed, changed := m.released >= handle, m.changed
		m.mu.Unlock()
		if passed {
			return true
		}
		select {
		case <-changed:
		case <-ended:
			return false
		}
	}
}
