package integration

import (
	"context"
	"iter"
	"os"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// A fault is what is wrong with a whole drive.
type fault string

const (
	sound         fault = "is sound"
	hangs         fault = "hangs"
	failsAll      fault = "fails every call"
	unplugged     fault = "is unplugged" // fails every call, and its path leads nowhere
	refusesWrites fault = "refuses writes"
	refusesSyncs  fault = "refuses syncs"
)

// A drive is an image file in a bay, which fails or stalls on request. As with a real
// one, not even SIGKILL ends a wait for it, and writing a bad sector replaces it.
type drive struct {
	fs.Inode
	t    testing.TB
	path string

	// lending is shared by the calls that use memory, and held to close it.
	lending sync.RWMutex
	memory  int

	mu       sync.Mutex
	changed  sync.Cond
	fault    fault
	bad      map[int64]bool // sectors of blockSize, by number
	retry    time.Duration  // how long a bad sector takes to fail
	serial   bool           // all other calls wait meanwhile
	retrying int
	counts   driveCounts
}

type driveCounts struct {
	opens    int
	waiting  int // calls that hang now
	badReads int // reads that have met a bad sector
}

func (d *drive) change(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
	d.changed.Broadcast()
}

// set gives the drive a fault, in place of the one that it has.
func (d *drive) set(f fault) {
	if f == hangs {
		d.t.Cleanup(func() { d.set(sound) }) // before the server is stopped
	}
	d.change(func() { d.fault = f })
}

func (d *drive) has(f fault) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.fault == f
}

func (d *drive) count() driveCounts {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.counts
}

// scratch makes a range unreadable until it is written.
func (d *drive) scratch(offset, length int64) {
	d.change(func() {
		for sector := range sectors(offset, length) {
			d.bad[sector] = true
		}
	})
}

func (d *drive) removeScratches() { d.change(func() { clear(d.bad) }) }

// retryFor makes bad sectors slow to fail. A serial drive does nothing else meanwhile.
func (d *drive) retryFor(retry time.Duration, serial bool) {
	d.change(func() { d.retry, d.serial = retry, serial })
}

// strips returns the offsets of the drive's strips, in rising order.
func (d *drive) strips() (offsets []int64) {
	d.t.Helper()
	magic := make([]byte, len(stripMagic))
	for offset := int64(0); offset < driveSize; offset += slotSize {
		check(d.t, errorOf(unix.Pread(d.memory, magic, offset)))
		if string(magic) == stripMagic {
			offsets = append(offsets, offset)
		}
	}
	return offsets
}

// discard frees the drive's memory. All later calls fail.
func (d *drive) discard() {
	d.set(unplugged)
	d.lending.Lock()
	defer d.lending.Unlock()
	if d.memory >= 0 {
		check(d.t, unix.Close(d.memory))
		d.memory = -1
	}
}

func sectors(offset, length int64) iter.Seq[int64] {
	return func(yield func(int64) bool) {
		for sector := offset / blockSize; sector*blockSize < offset+length && yield(sector); {
			sector++
		}
	}
}

// serve runs a call once the drive gets to it, unless it has one of the faults that
// fail all calls, or the one that fails this call.
func (d *drive) serve(failedBy fault, call func() error) syscall.Errno {
	d.mu.Lock()
	d.counts.waiting++
	for d.fault == hangs || d.serial && d.retrying > 0 {
		d.changed.Wait()
	}
	d.counts.waiting--
	fails := d.fault == failsAll || d.fault == unplugged || d.fault == failedBy
	d.mu.Unlock()
	if fails {
		return syscall.EIO
	}
	d.lending.RLock()
	defer d.lending.RUnlock()
	return fs.ToErrno(call())
}

// readable tells whether a range has no bad sector, after as long as the drive would try.
func (d *drive) readable(offset, length int64) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	for sector := range sectors(offset, length) {
		if d.bad[sector] {
			d.counts.badReads++
			d.retrying++
			retry := d.retry
			d.mu.Unlock()
			time.Sleep(retry)
			d.mu.Lock()
			d.retrying--
			d.changed.Broadcast()
			return false
		}
	}
	return true
}

func (d *drive) describe(out *fuse.Attr) syscall.Errno {
	d.lending.RLock()
	defer d.lending.RUnlock()
	var stat unix.Stat_t
	err := unix.Fstat(d.memory, &stat)
	out.Mode, out.Nlink, out.Size = syscall.S_IFREG|0o600, 1, driveSize
	out.Blocks, out.Blksize = uint64(stat.Blocks), blockSize
	out.Owner = fuse.Owner{Uid: uint32(os.Getuid()), Gid: uint32(os.Getgid())}
	return fs.ToErrno(err)
}

func (d *drive) Getattr(_ context.Context, _ fs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	return d.describe(&out.Attr)
}

func (d *drive) Statfs(_ context.Context, out *fuse.StatfsOut) syscall.Errno {
	const blocks = 1 << 24 // far more than the drives can take
	*out = fuse.StatfsOut{Blocks: blocks, Bfree: blocks, Bavail: blocks, Bsize: blockSize, Frsize: blockSize, NameLen: 255}
	return 0
}

// Open keeps the kernel from caching the drive, and from queueing its writes.
func (d *drive) Open(context.Context, uint32) (fs.FileHandle, uint32, syscall.Errno) {
	d.change(func() { d.counts.opens++ })
	return nil, fuse.FOPEN_DIRECT_IO | fuse.FOPEN_PARALLEL_DIRECT_WRITES, 0
}

func (d *drive) Read(_ context.Context, _ fs.FileHandle, buffer []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	var n int
	errno := d.serve(failsAll, func() (err error) {
		if !d.readable(offset, int64(len(buffer))) {
			return syscall.EIO
		}
		n, err = unix.Pread(d.memory, buffer, offset)
		return err
	})
	if errno != 0 {
		return nil, errno
	}
	return fuse.ReadResultData(buffer[:n]), 0
}

func (d *drive) Write(_ context.Context, _ fs.FileHandle, data []byte, offset int64) (uint32, syscall.Errno) {
	var n int
	errno := d.serve(refusesWrites, func() (err error) {
		n, err = unix.Pwrite(d.memory, data, offset)
		d.change(func() {
			for sector := range sectors(offset, int64(n)) {
				delete(d.bad, sector)
			}
		})
		return err
	})
	return uint32(max(n, 0)), errno
}

func (d *drive) Fsync(context.Context, fs.FileHandle, uint32) syscall.Errno {
	return d.serve(refusesSyncs, func() error { return nil })
}

// Allocate only punches holes, so that room that is never written costs no memory.
func (d *drive) Allocate(_ context.Context, _ fs.FileHandle, offset, length uint64, mode uint32) syscall.Errno {
	return d.serve(failsAll, func() error {
		if mode&unix.FALLOC_FL_PUNCH_HOLE == 0 {
			return nil
		}
		return unix.Fallocate(d.memory, mode, int64(offset), int64(length))
	})
}
