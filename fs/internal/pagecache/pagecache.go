// Package pagecache gets changed pages out of the kernel's cache of a mount: those
// written through mmap, and all under the writeback option.
//
// Three things about Linux shape it:
//
//   - A process that holds /dev/fuse must never wait for its own mount. If it is
//     killed meanwhile, the call keeps the device open and nobody is left to
//     answer, so it never dies. A child process makes all such calls.
//   - syncfs starts to write a FUSE filesystem's pages, but few kernels wait for
//     them. Only a call on the file itself does.
//   - Before 6.16 a page counts as written once it is queued for the server. munmap
//     returns then, and an unmount throws the queue away. On those kernels the
//     files that are open for writing are counted, and keep the filesystem alive.
package pagecache

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Requests is the stream of the kernel's requests.
type Requests interface {
	// AwaitWritebacks returns once the writes of cached pages that have arrived are
	// answered, and tells how many have arrived since the mount.
	AwaitWritebacks() uint64
	// Ended is closed once no more requests are taken.
	Ended() <-chan struct{}
}

// Config describes a mount.
type Config struct {
	Device uint64
	// Points lists where it is mounted now.
	Points    func() ([]string, error)
	Writeback bool
	Requests  Requests
	// Unmounted is called, perhaps many times, if it has left the mount table while
	// its last pages are waited for.
	Unmounted func()
	Log       *slog.Logger
}

// A Cache is safe for concurrent use. Its methods may wait for other requests to
// be answered.
type Cache struct {
	config  Config
	early   bool // the kernel ends a page's writeback before the server has it
	flusher flusher
	markers markers

	mu      sync.Mutex
	point   string          // where the mount was last found
	writers map[uint64]int  // by node, the handles through which pages can change
	refused map[uint64]bool // the nodes for which a Drop has yet to begin
	pin     *pin            // nil unless there are writers, or were a moment ago
}

// New returns the cache of a mount.
func New(c Config) *Cache {
	var system unix.Utsname
	_ = unix.Uname(&system) // a kernel that does not say is taken for an old one
	return &Cache{config: c, early: endsWritebackEarly(unix.ByteSliceToString(system.Release[:])), writers: make(map[uint64]int), refused: make(map[uint64]bool)}
}

func endsWritebackEarly(release string) bool {
	var major, minor int
	_, err := fmt.Sscanf(release, "%d.%d", &major, &minor)
	return err != nil || major < 6 || major == 6 && minor < 16
}

// NeedsHandles tells whether the cache must hear of every directory that is opened and released.
func (c *Cache) NeedsHandles() bool { return c.early }

// HidesSizes tells whether a file may be longer in the kernel than in the server.
func (c *Cache) HidesSizes() bool { return c.config.Writeback }

// ErrUnreachable means that nothing is known of a file's pages.
var ErrUnreachable = errors.New("the kernel cannot be made to write its cached pages")

// WriteBack returns once the server has a file's changed pages, from an offset on.
// The thread caller has the file open, and may hold its lock. If a page could not
// be written, the error is the bare errno that the kernel gave.
func (c *Cache) WriteBack(node uint64, offset int64, caller uint32) error {
	if c.early && !c.hasWriters(node) {
		return nil
	}
	err := c.ask(task{Kind: writeFile, Node: node, Offset: offset, Caller: caller})
	if _, failed := err.(unix.Errno); failed { //nolint:errorlint // a wrapped one is not about a page
		return err
	}
	if err == nil {
		err = c.Drain()
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return nil
}

// dropDelay leaves the writer time to collect its error, and to unmap the file.
const dropDelay = 50 * time.Millisecond

// Drop has the kernel forget a file's pages, soon after the write that is being
// refused has been answered. It would keep them as if they had been written. Pages
// that are still mapped stay.
func (c *Cache) Drop(node uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.refused[node] {
		return
	}
	c.refused[node] = true
	go func() {
		select {
		case <-c.config.Requests.Ended():
			return
		case <-time.After(dropDelay):
		}
		c.mu.Lock()
		delete(c.refused, node)
		c.mu.Unlock()
		c.config.Requests.AwaitWritebacks()
		if err := c.ask(task{Kind: dropFile, Node: node}); err != nil && !errors.Is(err, errEnded) {
			c.config.Log.Warn("the kernel may show bytes that a file has refused", "inode", node, "error", err)
		}
	}()
}

// Drain returns once the server has the pages that the kernel counts as written.
func (c *Cache) Drain() error {
	c.mu.Lock()
	queued := c.early && len(c.writers) > 0
	c.mu.Unlock()
	if !queued {
		return nil
	}
	// A page that was written twice is queued again only when the first is answered.
	for range 2 {
		if _, err := c.round(mark); err != nil {
			return err
		}
	}
	return nil
}

// Flush returns once the server has the changed pages of all files, or the
// filesystem has ended meanwhile.
func (c *Cache) Flush() error {
	err := c.ask(task{Kind: syncOpenFiles})
	if errors.Is(err, errEnded) {
		return nil
	}
	// That misses what a loop device or a process out of sight has open. Writers
	// that never pause must not keep this going.
	const mostRounds = 8
	before := c.config.Requests.AwaitWritebacks()
	for range mostRounds {
		after, roundErr := c.round(syncMount)
		if errors.Is(roundErr, errNotMounted) || errors.Is(roundErr, errEnded) {
			break
		}
		if roundErr != nil || after == before {
			return errors.Join(err, roundErr)
		}
		before = after
	}
	return err
}

// FlushWriters is Flush, which it spares unless some file is open in a way that can change pages.
func (c *Cache) FlushWriters() error {
	c.mu.Lock()
	none := len(c.writers) == 0
	c.mu.Unlock()
	if none {
		return nil
	}
	return c.Flush()
}

// LookUp has the kernel look up a name in the top directory.
func (c *Cache) LookUp(name string) error { return c.ask(task{Kind: lookUp, Name: []byte(name)}) }

// round has the flusher carry out a task, waits for the writes that were queued by
// then, and tells how many have arrived in all.
func (c *Cache) round(kind taskKind) (uint64, error) {
	marker := c.markers.next()
	if err := c.ask(task{Kind: kind}); err != nil {
		return 0, err
	}
	if c.early && !c.markers.await(marker, c.config.Requests.Ended()) {
		return 0, errEnded
	}
	return c.config.Requests.AwaitWritebacks(), nil
}

func (c *Cache) ask(t task) error {
	t.Device = c.config.Device
	root, err := c.root()
	if err == nil {
		defer root.Close()
	} else if t.Kind == mark || t.Kind == syncMount || t.Kind == lookUp { // the others can go through /proc
		return err
	}
	return c.flusher.ask(t, root, c.config.Requests.Ended())
}

// Close lets go of the mount and the flusher, once the last request is answered.
func (c *Cache) Close() {
	c.mu.Lock()
	clear(c.writers)
	c.mu.Unlock()
	c.Unpin()
	c.flusher.close()
}
