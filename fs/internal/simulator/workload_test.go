package simulator

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/fs/internal/core"
	"sxfs/raid"
)

const maxFileSize = 300 << 10

// operate runs an operation on the filesystem and, unless that refuses it, on a
// new state of the model.
func (w *world) operate(what string, do func() error, change func(model)) {
	w.say("%s", what)
	err := do()
	if _, refused := err.(syscall.Errno); err != nil {
		if w.say("  %v", err); !refused && !errors.Is(err, syscall.ENOSPC) && !w.excuses(err) {
			violate("%s: %v", what, err)
		}
		return
	}
	next := w.model().clone()
	change(next)
	w.history = append(w.history, next)
	w.stats.add("operations")
}

// excuses tells whether an error comes of more disks being gone than the array can lose.
func (w *world) excuses(err error) bool {
	return w.outage && (errors.Is(err, raid.ErrTooFewDisks) || errors.Is(err, raid.ErrDataLost))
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
	data := w.someData(length)
	w.operate(fmt.Sprint("write ", ino, offset, length), func() error {
		_, err := w.fs.Write(ino, data, int64(offset), nil)
		if isNoRoom(err) {
			w.checkNoRoom(length)
		}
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
	} else if !w.excuses(err) && (!errors.Is(err, syscall.ENOSPC) || !w.storesAreFull()) {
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
		w.copyRange(other, w.model().files[other].data, ino, offset, length)
	default:
		value := fmt.Sprint(w.rng.Uint64())
		w.operate(fmt.Sprint("setxattr ", ino), func() error { return w.fs.SetXattr(ino, xattr, []byte(value), 0, nil) }, func(m model) {
			f := m.files[ino]
			f.xattr = value
			m.files[ino] = f
		})
	}
}

// copyRange copies from some place in a file that holds source.
func (w *world) copyRange(other core.Ino, source []byte, ino core.Ino, offset, length int) {
	from := w.rng.IntN(len(source) + 1)
	source = source[from:min(len(source), from+length)]
	w.operate(fmt.Sprint("copy ", other, from, ino, offset, length), func() error {
		copied, err := w.fs.Copy(other, int64(from), ino, int64(offset), int64(length))
		if copied > 0 && errors.Is(err, syscall.ENOSPC) { // a short count, as a program would get
			source, err = source[:copied], nil
		}
		return err
	}, func(m model) {
		if len(source) > 0 {
			m.edit(ino, offset+len(source), func(b []byte) []byte { copy(b[offset:], source); return b })
		}
	})
}

func (w *world) readSomething() {
	ino := w.someFile()
	offset, length := w.someRange()
	want, got := w.model().files[ino].data, make([]byte, length)
	w.say("read %d %d %d", ino, offset, length)
	n, err := w.fs.Read(ino, got, int64(offset))
	if ino != 1 && !w.excuses(err) && (err != nil || !bytes.Equal(got[:n], want[min(len(want), offset):min(len(want), offset+length)])) {
		violate("a read gave wrong bytes, or: %v", err)
	}
}

// wait lets time pass, now and then enough for a spare or the scrubber to start.
func (w *world) wait() {
	d := pick(w.rng, []time.Duration{time.Millisecond, time.Second, time.Second, 10 * time.Second, 2 * time.Hour})
	w.say("wait %v", d)
	w.tolerate(w.fs.Sweep(), "sweep")
	for range 1 + w.rng.IntN(3) {
		w.tick(d)
	}
}

// tolerate accepts a job's failure for lack of room if there really is none, and any
// other because of a fault.
func (w *world) tolerate(err error, job string) (done bool) {
	if err == nil {
		return true
	}
	w.say("  %v", err)
	switch {
	case errors.Is(err, context.Canceled) || w.storesAreFull():
	case isNoRoom(err) && !w.shouldFit(0):
		w.stats.add("jobs that found the disks too small")
	case isNoRoom(err) && !w.lostADisk:
		violate("%s: %v; but the data fits", job, err)
	case !w.lostADisk && !slices.ContainsFunc(w.Paths(), w.shelved):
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
	w.defragment()
}

// defragment may find no room or a disk away, and then does nothing.
func (w *world) defragment() {
	for _, ino := range w.model().inodes(false) {
		step, err := w.array.Defragment(context.Background(), uint64(ino), 0)
		if step.BytesMoved > 0 {
			w.say("defragmented %d", ino)
			w.stats.add("files defragmented")
		}
		if err != nil && !isNoRoom(err) && !strings.Contains(err.Error(), "less redundancy") {
			w.tolerate(err, "defragment")
		}
	}
}

// scrub leaves no hidden damage on the disks that were online throughout.
func (w *world) scrub() {
	w.say("scrub")
	online := disksIn(w.status(), raid.Online)
	online = slices.DeleteFunc(online, func(path string) bool { return w.faults[path].lying > 0 || w.faults[path].looming() })
	report, err := w.array.Scrub(context.Background(), nil)
	if report.Unrecoverable > 0 {
		violate("a scrub found data lost: %+v", report)
	}
	if w.tolerate(err, "scrub") && !w.storesAreFull() {
		for _, d := range w.status().Disks {
			if path := d.Path; d.State == raid.Online && slices.Contains(online, path) {
				delete(w.tainted, path)
				for _, p := range w.patches[path] { // one in free room is still to be met
					p.hidden = p.hidden && d.IOErrors == 0
				}
			}
		}
	}
}

func (w *world) newDisks(count int) []string {
	paths := w.newPaths(count)
	for _, path := range paths {
		w.plugIn(path, w.NewDisk(path))
	}
	return paths
}

// run takes random steps, and then ends all faults and demands full health. A crowded
// array is filled first, and again now and then.
func (w *world) run(steps int, crowded bool) {
	type action struct {
		weight int
		do     func()
	}
	actions := []action{
		{30, w.writeSomething}, {14, w.changeNames}, {10, w.changeFile}, {6, w.readSomething}, {14, w.fsync}, {10, w.wait},
		{3, w.clean}, {3, w.scrub}, {3, w.rebuild}, {9, w.injectFault}, {3, w.plugBack}, {2, w.fillOrFree},
		{1, w.keepCopy}, {3, w.restart}, {1, w.overwhelm}, {5, w.reorganise},
		{1, w.resetController}, {2, w.goAwayIdle}, {2, w.outlastRefusal}, {1, w.setClock}, {2, w.pauseSoon},
	}
	if crowded {
		w.step(w.fill)
		actions = append(actions, action{2, w.fill}, action{2, func() { w.thin(2 + w.rng.IntN(10)) }})
	}
	if w.layout.snapshots {
		actions = append(actions, action{6, w.takeSnapshot}, action{3, w.deleteSnapshot}, action{3, w.restore})
	}
	if w.layout.compressed {
		actions = append(actions, action{8, w.appendInPieces}, action{2, w.setCompression})
	}
	var deck []func()
	for _, a := range actions {
		deck = append(deck, slices.Repeat([]func(){a.do}, a.weight)...)
	}
	for range steps {
		w.step(pick(w.rng, deck))
	}
	if crowded && w.rng.IntN(2) == 0 {
		w.step(w.fill)
	}
	w.step(w.recover)
}
