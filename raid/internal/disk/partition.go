package disk

import (
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A whole device that is new gets a GPT with one partition, so that other programs see
// that it is in use. The methods here write that table and keep it right. A disk that is
// opened by its partition's name needs none of them: it is a device like any other.

// upkeep is what a flat disk knows for looking after its table.
type upkeep struct {
	allowed bool // only on a partitionable device is a table ever written
	mu      sync.Mutex
	// due is set if the table is damaged or does not fit the device. It is mended
	// before the next change, since only a change shows that the disk is an array's.
	due atomic.Bool
}

// isPartitionable tells whether a file is a whole device that the kernel can show
// partitions of. It cannot for those of device-mapper, for example.
func (f *file) isPartitionable() bool {
	return f.isDevice() && f.sector <= BlockSize && numericAttribute(sysfsPath(f.id.device), "ext_range") > 1
}

// ReadAt is read, for findWindow.
func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.read(p, offset)
	if err == nil && n < len(p) {
		err = pathError("read", f.path, io.ErrUnexpectedEOF)
	}
	return n, err
}

// survey finds the window on a device of some length. It needs upkeep.mu, once the disk is in use.
func (d *flat) survey(length int64) error {
	w, err := findWindow(d.file, length)
	if err != nil {
		return err
	}
	switch old := d.window.Load(); {
	case old == nil:
	case w.hasLostTable() && !old.hasLostTable(): // it may have listed a new partition by then
		w.end = min(old.start+d.size(), old.table.end())
	case !w.isPartition(), w.hasLostTable() && length > d.file.leastLength.Load(): // another program has taken the table away
		w = &window{start: old.start, end: old.start + d.size()}
	}
	if w.end == 0 && !d.upkeep.allowed && w.table != (table{}) {
		w.end = w.table.end()
	}
	d.window.Store(w)
	d.upkeep.due.Store(d.ownsTable() && (!w.sound || w.table != w.table.fitted(d.file.sector, length)))
	return nil
}

// Confine must come before a member's first change, with the size that its label records. If the
// partition table is lost, any further slot may be another partition's. The disk then ends
// at that size, and gets no new table. The error is only to be reported.
func Confine(d Disk, size int64) error {
	f, ok := d.(*flat)
	if !ok {
		return nil
	}
	f.upkeep.mu.Lock()
	defer f.upkeep.mu.Unlock()
	w := f.window.Load()
	if !w.hasLostTable() || f.size() < size+SlotSize {
		return w.unread
	}
	f.window.Store(&window{start: w.start, end: w.start + size})
	f.upkeep.due.Store(false)
	return errors.Join(errors.New("its partition table is lost and may have listed other partitions, so the rest of the device is left alone"), w.unread)
}

// MayBeShared tells whether a disk's partition table lists another partition, or is damaged.
func MayBeShared(d Disk) bool {
	f, ok := d.(*flat)
	if !ok {
		return false
	}
	w := f.window.Load()
	return w.isPartition() && (!w.sound || w.table.others)
}

// ownsTable tells whether the disk has a table that is sxfs's to write.
func (d *flat) ownsTable() bool {
	w := d.window.Load()
	return d.upkeep.allowed && w.isPartition() && w.end == 0
}

// withOwnTable calls change if the table is still sxfs's to write. Its owner may
// have enlarged the device for the sake of another partition.
func (d *flat) withOwnTable(change func(length int64) error) error {
	if !d.ownsTable() {
		return nil
	}
	d.upkeep.mu.Lock()
	defer d.upkeep.mu.Unlock()
	length, err := d.file.length()
	if err == nil {
		err = d.survey(length)
	}
	if err != nil || !d.ownsTable() {
		return err
	}
	return change(length)
}

// mendTable writes the table again, if that is due.
func (d *flat) mendTable() error {
	if !d.upkeep.due.Load() {
		return nil
	}
	return d.withOwnTable(func(length int64) error {
		if !d.upkeep.due.Load() { // another change was first
			return nil
		}
		t := d.window.Load().table
		if t == (table{}) {
			t = newTable()
		}
		if err := d.writeTable(t, length); err != nil {
			return err
		}
		// Until the kernel knows, the partition's name is missing or gives a disk that has shrunk.
		// That is safe, and no reason to fail a disk that works.
		_ = d.showPartition(true)
		return nil
	})
}

func (d *flat) writeTable(t table, length int64) error {
	t = t.fitted(d.file.sector, length)
	if err := d.writeInTurn(t.encode()); err != nil {
		return err
	}
	d.window.Store(&window{start: partitionStart, table: t, sound: true})
	d.upkeep.due.Store(false)
	return nil
}

func (d *flat) writeInTurn(edges []edge) error {
	for _, e := range edges {
		if err := d.file.write(e.bytes, e.offset); err != nil {
			return err
		}
		if err := d.Sync(); err != nil {
			return err
		}
	}
	return nil
}

// eraseTable leaves a device that has no labels looking blank.
func (d *flat) eraseTable() error {
	return d.withOwnTable(func(length int64) error {
		end := partitionEnd(length)
		// In this order, what a power cut leaves is still known for sxfs's own.
		if err := d.writeInTurn([]edge{{0, Buffer(partitionStart)}, {end, Buffer(int(length - end))}}); err != nil {
			return err
		}
		return d.showPartition(false)
	})
}

// showPartition has the kernel list sxfs's partition and no other, or none at all. It
// does not have the kernel read the table, which not every kernel and device would do.
func (d *flat) showPartition(show bool) (err error) {
	ours, op := unix.BlkpgPartition{Pno: 1, Start: partitionStart, Length: d.size()}, int32(unix.BLKPG_ADD_PARTITION)
	for _, directory := range entries(sysfsPath(d.file.id.device)) {
		number := int32(numericAttribute(directory, "partition"))
		switch {
		case number == 0:
		case show && number == ours.Pno && numericAttribute(directory, "start")*sysfsSector == ours.Start:
			op = unix.BLKPG_RESIZE_PARTITION
		default:
			err = errors.Join(err, d.changePartition(unix.BLKPG_DEL_PARTITION, unix.BlkpgPartition{Pno: number}))
		}
	}
	if err == nil && show && (op == unix.BLKPG_RESIZE_PARTITION || !declinesPartitions(d.file.id.device)) {
		err = d.changePartition(op, ours)
	}
	if err != nil {
		return fmt.Errorf("the kernel's list of the partitions of %s is out of date (%w); run: partx -u %[1]s", d.file.path, err)
	}
	return nil
}

func (d *flat) changePartition(op int32, p unix.BlkpgPartition) error {
	request := unix.BlkpgIoctlArg{Op: op, Datalen: int32(unsafe.Sizeof(p)), Data: (*byte)(unsafe.Pointer(&p))}
	return d.file.use(func(fd int) error {
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.BLKPG, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return errno
		}
		return nil
	})
}

// WholeDevice returns the number of the block device at a path, or 0. For a partition
// that lies where sxfs puts its own, that is the number of the device that holds it.
func WholeDevice(path string) (device uint64, isPartition bool) {
	id, err := lookUp(path)
	if err != nil || id.kind != unix.S_IFBLK {
		return 0, false
	}
	directory := sysfsPath(id.device)
	if whole, ok := deviceAt(directory + "/.."); ok && numericAttribute(directory, "start")*sysfsSector == partitionStart {
		return whole, true
	}
	return id.device, false
}
