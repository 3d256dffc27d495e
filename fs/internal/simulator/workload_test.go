package simulator

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/fs/internal/core"
	"sxfs/raid"
	"sxfs/raid/raidtest"
)

const maxFileSize = 300 << 10

// operate runs an operation on the filesystem and, unless that refuses it, on a
// new state of the model.
func (w *world) operate(what string, do func() error, change func(model)) {
	w.say("%s", what)
	err := do()
	if _, refused := err.(syscall.Errno); err != nil {
		if w.say("  %v", err); !refused && !errors.Is(err, syscall.ENOSPC) {
			violate("%s: %v", what, err)
		}
		return
	}
	next := w.model().clone()
	change(next)
	w.history = append(w.history, next)
	w.stats.add("operations")
}

func (w *world) someName() name {
	return name{pick(w.rng, w.model().inodes(true)), string(rune('a' + w.rng.IntN(5)))}
}

func (w *world) someFile() core.Ino {
	if len(w.model().inodes(false)) == 0 {
		w.make(name{1, "first"}, syscall.S_IFREG)
	}
	if files := w.model().inodes(false); len(files) > 0 {
		return pick(w.rng, files)
	}
	return 1 // whatever is done to it is refused
}

// someRange returns a range that is often whole blocks, and seldom longer than a stripe.
func (w *world) someRange() (offset, length int) {
	offset, length = w.rng.IntN(maxFileSize/2), 1+w.rng.IntN(1<<(10+w.rng.IntN(8)))
	if w.rng.IntN(2) == 0 {
		return offset &^ 4095, (length + 4095) &^ 4095
	}
	return offset, length
}

func (w *world) make(n name, kind uint32) (made core.Inode) {
	w.operate(fmt.Sprint("make ", n), func() (err error) {
		if made, err = w.fs.Make(n.dir, n.name, core.Spec{Mode: kind | 0o644}); err == nil {
			w.fs.Forget(made.Ino, 1)
		}
		return err
	}, func(m model) { m.names[n], m.files[made.Ino] = made.Ino, file{mode: kind | 0o644} })
	return made
}

func (w *world) write(ino core.Ino, offset, length int) {
	data := make([]byte, length)
	for i, seed := 0, w.rng.Uint64()|1; i < length; i++ {
		data[i] = byte(seed * uint64(i+1) >> 29)
	}
	w.operate(fmt.Sprint("write ", ino, offset, length), func() error {
		_, err := w.fs.Write(ino, data, int64(offset), nil)
		return err
	}, func(m model) { m.edit(ino, offset+length, func(b []byte) []byte { copy(b[offset:], data); return b }) })
}

func (w *world) writeSomething() {
	offset, length := w.someRange()
	w.write(w.someFile(), offset, length)
}

func (w *world) fsync() {
	w.say("fsync")
	state := len(w.history) - 1
	if err := w.fs.Sync(); err == nil {
		w.acked = state
	} else if !errors.Is(err, syscall.ENOSPC) || !w.storesAreFull() {
		violate("fsync: %v", err)
	}
}

func (w *world) changeNames() {
	from, to := w.someName(), w.someName()
	switch w.rng.IntN(8) {
	case 0, 1:
		w.make(to, syscall.S_IFREG)
	case 2:
		if len(w.model().inodes(true)) < 3 {
			w.make(to, syscall.S_IFDIR)
		}
	case 3:
		ino := w.someFile()
		w.operate(fmt.Sprint("link ", ino, to), func() error {
			_, err := w.fs.Link(ino, to.dir, to.name)
			w.fs.Forget(ino, 1)
			return err
		}, func(m model) { m.names[to] = ino })
	case 4, 5:
		w.operate(fmt.Sprint("rename ", from, to), func() error { return w.fs.Rename(from.dir, from.name, to.dir, to.name, 0) }, func(m model) {
			if ino := m.names[from]; ino != m.names[to] {
				m.unname(to)
				m.names[to] = ino
				m.unname(from)
			}
		})
	default:
		remove := w.fs.Unlink
		if w.model().files[w.model().names[from]].isDir() {
			remove = w.fs.Rmdir
		}
		w.operate(fmt.Sprint("remove ", from), func() error { return remove(from.dir, from.name) }, func(m model) { m.unname(from) })
	}
}

func (w *world) changeFile() {
	ino, other := w.someFile(), w.someFile()
	offset, length := w.someRange()
	switch w.rng.IntN(4) {
	case 0:
		w.operate(fmt.Sprint("truncate ", ino, offset), func() error {
			_, err := w.fs.SetAttr(ino, core.Change{Size: new(int64(offset))})
			return err
		}, func(m model) { m.edit(ino, offset, func(b []byte) []byte { return b[:offset] }) })
	case 1:
		w.operate(fmt.Sprint("punch ", ino, offset, length), func() error {
			return w.fs.Allocate(ino, int64(offset), int64(length), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE)
		}, func(m model) {
			m.edit(ino, 0, func(b []byte) []byte { clear(b[min(len(b), offset):min(len(b), offset+length)]); return b })
		})
	case 2:
		source := w.model().files[other].data
		from := w.rng.IntN(len(source) + 1)
		source = source[from:min(len(source), from+length)]
		w.operate(fmt.Sprint("copy ", other, from, ino, offset, length), func() error {
			_, err := w.fs.Copy(other, int64(from), ino, int64(offset), int64(length))
			return err
		}, func(m model) {
			if len(source) > 0 {
				m.edit(ino, offset+len(source), func(b []byte) []byte { copy(b[offset:], source); return b })
			}
		})
	default:
		value := fmt.Sprint(w.rng.Uint64())
		w.operate(fmt.Sprint("setxattr ", ino), func() error { return w.fs.SetXattr(ino, xattr, []byte(value), 0, nil) }, func(m model) {
			f := m.files[ino]
			f.xattr = value
			m.files[ino] = f
		})
	}
}

func (w *world) readSomething() {
	ino := w.someFile()
	offset, length := w.someRange()
	want, got := w.model().files[ino].data, make([]byte, length)
	w.say("read %d %d %d", ino, offset, length)
	n, err := w.fs.Read(ino, got, int64(offset))
	if ino != 1 && (err != nil || !bytes.Equal(got[:n], want[min(len(want), offset):min(len(want), offset+length)])) {
		violate("a read gave wrong bytes, or: %v", err)
	}
}

// wait lets time pass, now and then enough for a spare or the scrubber to start.
func (w *world) wait() {
	d := pick(w.rng, []time.Duration{time.Millisecond, time.Second, time.Second, 10 * time.Second, 2 * time.Hour})
	w.say("wait %v", d)
	w.tolerate(w.fs.Sweep(), "sweep")
	for range 1 + w.rng.IntN(3) {
		w.Tick(d)
	}
}

// tolerate accepts a job's failure for lack of room, or because of a fault.
func (w *world) tolerate(err error, job string) (done bool) {
	if err == nil {
		return true
	}
	if w.say("  %v", err); !errors.Is(err, context.Canceled) && !w.storesAreFull() && !slices.ContainsFunc(w.Paths(), w.shelved) {
		violate("%s: %v", job, err)
	}
	return false
}

func (w *world) clean() {
	w.say("clean")
	// A write that found no room would wait for the cleaner, which it interrupts.
	if s := w.status(); s.FreeBytes-s.ReclaimableBytes > s.TotalBytes/2 && !w.storesAreFull() {
		w.during = func() {
			w.stats.add("writes that raced the cleaner")
			w.write(w.someFile(), w.rng.IntN(maxFileSize/2), 4096)
		}
	}
	_, err := w.array.Reclaim()
	w.during = nil
	w.tolerate(err, "clean")
}

// scrub leaves no hidden damage on the disks that were online throughout.
func (w *world) scrub() {
	w.say("scrub")
	online := disksIn(w.status(), raid.Online)
	online = slices.DeleteFunc(online, func(path string) bool { return w.faults[path].lying > 0 })
	report, err := w.array.Scrub(context.Background(), nil)
	if report.Unrecoverable > 0 {
		violate("a scrub found data lost: %+v", report)
	}
	if w.tolerate(err, "scrub") && !w.storesAreFull() {
		still := disksIn(w.status(), raid.Online)
		maps.DeleteFunc(w.tainted, func(path string, _ bool) bool { return slices.Contains(online, path) && slices.Contains(still, path) })
	}
}

// rebuild replaces the disks that are gone.
func (w *world) rebuild() {
	s := w.status()
	var onto []string
	if !w.storesAreFull() && s.State == raid.Degraded {
		w.DiskSize = 512 << 20 // no disk has grown to hold more
		onto = w.newDisks(min(len(disksIn(s, raid.Faulted, raid.Missing)), max(0, s.Width-len(staying(s)))))
	}
	w.say("rebuild onto %v", onto)
	report, err := w.array.Rebuild(context.Background(), onto, nil)
	if report.Unrecoverable > 0 {
		violate("a rebuild found data lost: %+v", report)
	}
	if err != nil && strings.Contains(err.Error(), "no room") && slices.ContainsFunc(w.status().Disks, isFull) {
		w.say("  %v", err) // a small disk has joined, and recover will add a larger one
		return
	}
	w.tolerate(err, "rebuild")
}

// isFull tells whether a disk has no more left than its labels and its reserve take.
func isFull(d raid.DiskStatus) bool {
	return d.State == raid.Online && d.SizeBytes-d.UsedBytes <= (3+34)*raidtest.SlotSize
}

func (w *world) newDisks(count int) []string {
	paths := w.newPaths(count)
	for _, path := range paths {
		w.plugIn(path, w.NewDisk(path))
	}
	return paths
}

// run takes random steps, and then ends all faults and demands full health.
func (w *world) run(steps int) {
	actions := []struct {
		weight int
		do     func()
	}{
		{30, w.writeSomething}, {14, w.changeNames}, {10, w.changeFile}, {6, w.readSomething}, {14, w.fsync}, {10, w.wait},
		{3, w.clean}, {3, w.scrub}, {3, w.rebuild}, {6, w.injectFault}, {3, w.plugBack}, {2, w.fillOrFree},
		{1, w.keepCopy}, {3, w.restart}, {1, w.overwhelm}, {5, w.reorganise},
	}
	var deck []func()
	for _, a := range actions {
		deck = append(deck, slices.Repeat([]func(){a.do}, a.weight)...)
	}
	for range steps {
		w.step(pick(w.rng, deck))
	}
	w.step(w.recover)
}

func (w *world) recover() {
	for _, f := range w.faults {
		f.failing, f.lying, f.full = "", 0, false
	}
	w.fsync()
	must(w.array.Cancel(), "cancel")
	for range 3 { // a disk that joined may be too small to make up for one that has died
		if _, err := w.array.Rebuild(context.Background(), nil, nil); err != nil && strings.Contains(err.Error(), "no room") {
			w.DiskSize = 512 << 20
			_, err = w.array.AddDisks(context.Background(), w.newDisks(1), raid.AddOptions{}, nil)
			w.tolerate(err, "add")
		}
	}
	w.rebuild()
	w.scrub()
	w.Tick(time.Second)
	if s := w.status(); s.State != raid.Healthy || s.CanLose < w.leastParity {
		violate("with all faults over, the array is %s and can lose %d: %q", s.State, s.CanLose, s.Problems)
	}
	w.identify(w.mount, len(w.history)-1)
	w.check()
	w.cutNow(w.Machine, "other")
}
