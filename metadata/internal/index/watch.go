package index

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"sync"
	"syscall"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"
	"golang.org/x/sys/unix"
)

// A watcher notices when another program changes Badger's files, since Badger
// would take a damaged key for one that is absent, or crash on it in a goroutine
// of its own. Badger opens each file once, when it makes it, so any later opening
// is another's. It sizes a table once, and leaves it alone while it is in use.
type watcher struct {
	index  *Index
	events *os.File
	raw    syscall.RawConn

	mu      sync.Mutex
	buffer  [4 << 10]byte
	others  map[string]int  // how many others have each file open
	unsized map[string]bool // the files that Badger has only just made
}

// watch returns nil if the system will not have it. The checksums of values and
// the digest then remain.
func watch(x *Index) *watcher {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil
	}
	w := &watcher{index: x, events: os.NewFile(uintptr(fd), "inotify"), others: make(map[string]int), unsized: make(map[string]bool)}
	const mask = unix.IN_CREATE | unix.IN_MOVED_TO | unix.IN_OPEN | unix.IN_MODIFY | unix.IN_CLOSE | unix.IN_DELETE
	if _, err = unix.InotifyAddWatch(fd, x.dir, mask); err == nil {
		w.raw, err = w.events.SyscallConn()
	}
	if err != nil {
		w.stop()
		return nil
	}
	go func() {
		_ = w.raw.Read(func(fd uintptr) bool { w.drain(fd); return false }) // until stop
	}()
	return w
}

func (w *watcher) stop() {
	if w != nil {
		_ = w.events.Close() // nothing is lost with it
	}
}

// recheck is Err with every change so far taken into account. What Badger has
// answered counts only after it, since the watcher's goroutine may be behind.
func (x *Index) recheck() error {
	if w := x.watcher; w != nil {
		_ = w.raw.Control(w.drain) // fails only after stop
	}
	return x.Err()
}

func (w *watcher) drain(fd uintptr) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for {
		n, err := unix.Read(int(fd), w.buffer[:])
		if err != nil { // there are no more
			return
		}
		for events := w.buffer[:n]; len(events) >= unix.SizeofInotifyEvent; {
			mask, end := binary.NativeEndian.Uint32(events[4:]), unix.SizeofInotifyEvent+binary.NativeEndian.Uint32(events[12:])
			name := string(bytes.TrimRight(events[unix.SizeofInotifyEvent:end], "\x00"))
			events = events[end:]
			if w.foreign(name, mask) {
				_ = w.index.Condemn(fmt.Errorf("another program wrote to its file %s", name))
			}
		}
	}
}

// foreign takes in an event, and tells whether it is another program's change.
func (w *watcher) foreign(name string, mask uint32) bool {
	switch {
	case name == "" || name == "MANIFEST-REWRITE":
	case mask&unix.IN_CREATE != 0:
		w.others[name], w.unsized[name] = -1, true
	case mask&unix.IN_MOVED_TO != 0:
		w.others[name] = -1
	case mask&unix.IN_OPEN != 0:
		w.others[name]++
	case mask&unix.IN_DELETE != 0:
		delete(w.others, name)
		delete(w.unsized, name)
	case mask&unix.IN_CLOSE != 0 && w.others[name] > 0:
		w.others[name]--
		return mask&unix.IN_CLOSE_WRITE != 0 // a write through mmap leaves no other trace
	case mask&unix.IN_MODIFY != 0:
		sizing := w.unsized[name]
		delete(w.unsized, name)
		return w.others[name] > 0 || !sizing && w.index.hasTable(name) // truncate(2) opens nothing
	}
	return false
}

// hasTable tells whether a file is one of the tables in use.
func (x *Index) hasTable(name string) (found bool) {
	if id, ok := table.ParseFileID(name); ok {
		_ = x.guard(func() error { // an error has condemned the index
			found = slices.ContainsFunc(x.db.Tables(), func(t badger.TableInfo) bool { return t.ID == id })
			return nil
		})
	}
	return found
}
