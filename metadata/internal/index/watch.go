package index

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// A watcher notices when another program writes to Badger's files, since Badger
// would take a damaged key for one that is absent. Badger opens each file once,
// when it makes it, so any later opening is another's.
type watcher struct{ events *os.File }

// watch returns nil if the system will not have it. The checksums of values and
// the digest then remain.
func watch(dir string, condemn func(error) error) *watcher {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil
	}
	w := &watcher{os.NewFile(uintptr(fd), "inotify")}
	const mask = unix.IN_CREATE | unix.IN_MOVED_TO | unix.IN_OPEN | unix.IN_MODIFY | unix.IN_CLOSE | unix.IN_DELETE
	if _, err := unix.InotifyAddWatch(fd, dir, mask); err != nil {
		w.stop()
		return nil
	}
	go w.run(condemn)
	return w
}

func (w *watcher) stop() {
	if w != nil {
		_ = w.events.Close() // nothing is lost with it
	}
}

func (w *watcher) run(condemn func(error) error) {
	others := make(map[string]int) // how many others have each file open
	buffer := make([]byte, 16<<10)
	for {
		n, err := w.events.Read(buffer)
		if err != nil {
			return
		}
		for events := buffer[:n]; len(events) >= unix.SizeofInotifyEvent; {
			mask, end := binary.NativeEndian.Uint32(events[4:]), unix.SizeofInotifyEvent+binary.NativeEndian.Uint32(events[12:])
			name := string(bytes.TrimRight(events[unix.SizeofInotifyEvent:end], "\x00"))
			events = events[end:]
			switch {
			case name == "" || name == "MANIFEST-REWRITE":
			case mask&(unix.IN_CREATE|unix.IN_MOVED_TO) != 0:
				others[name] = -1
			case mask&unix.IN_OPEN != 0:
				others[name]++
			case mask&unix.IN_MODIFY != 0 && others[name] > 0:
				_ = condemn(fmt.Errorf("another program wrote to its file %s", name))
			case mask&unix.IN_DELETE != 0:
				delete(others, name)
			case mask&unix.IN_CLOSE != 0 && others[name] > 0:
				others[name]--
			}
		}
	}
}
