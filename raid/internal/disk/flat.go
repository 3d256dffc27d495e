package disk

import (
	"errors"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A flat disk is an image file or a block device.
type flat struct {
	file     *file
	readOnly bool
	pool     pool // of an image
	syncs    syncGate
	window   atomic.Pointer[window]
	upkeep   upkeep
	// served is set, by Space, for an image whose filesystem has no size. That only
	// presents a device, as nbdfuse does.
	served atomic.Bool
}

// newFlat takes over h, and closes it on failure.
func newFlat(h *handle, readOnly bool) (*flat, error) {
	f, err := newFile(h, readOnly)
	if err != nil {
		return nil, err
	}
	d := &flat{file: f, readOnly: readOnly}
	if !f.isDevice() {
		d.pool = poolOf(h)
	} else if !readOnly {
		err = h.do("open", checkDeviceWritable)
	}
	d.upkeep.allowed = f.isPartitionable()
	if err == nil {
		err = d.survey(f.leastLength.Load())
	}
	if err != nil {
		return nil, errors.Join(err, h.close())
	}
	return d, nil
}

// checkDeviceWritable is needed because a read-only device can be opened for writing.
func checkDeviceWritable(fd int) error {
	readOnly, err := unix.IoctlGetUint32(fd, unix.BLKROGET)
	if err == nil && readOnly != 0 {
		return unix.EROFS
	}
	return err
}

// size is in whole blocks. It follows a disk that grows, as of the last Space.
func (d *flat) size() int64 { return d.window.Load().size(d.file.leastLength.Load()) }

// at turns an offset in the disk into one in its file.
func (d *flat) at(offset int64) int64 { return d.window.Load().start + offset }

func (d *flat) Read(p []byte, offset int64) error {
	if err := CheckTransfer(p, offset, d.size()); err != nil {
		return pathError("read", d.file.path, err)
	}
	_, err := d.file.ReadAt(p, d.at(offset))
	return err
}

// beginChange must come before each change, and before the check of its range:
// it may find that another partition has taken the room.
func (d *flat) beginChange(op string) error {
	if d.readOnly {
		return pathError(op, d.file.path, unix.EROFS)
	}
	return d.mendTable()
}

func (d *flat) Write(p []byte, offset int64) error {
	if err := d.beginChange("write"); err != nil {
		return err
	}
	if err := CheckTransfer(p, offset, d.size()); err != nil {
		return pathError("write", d.file.path, err)
	}
	return d.file.write(p, d.at(offset))
}

func (d *flat) Allocate(offset, length int64) error {
	if err := d.beginChange("allocate"); err != nil {
		return err
	}
	if err := CheckRange(offset, length, d.size()); err != nil {
		return pathError("allocate", d.file.path, err)
	}
	if d.served.Load() {
		return nil
	}
	return d.file.allocate(d.at(offset), length)
}

func (d *flat) Discard(offset, length int64) error {
	if err := d.beginChange("discard"); err != nil {
		return err
	}
	if err := CheckRange(offset, length, d.size()); err != nil {
		return pathError("discard", d.file.path, err)
	}
	return d.file.discard(d.at(offset), length)
}

func (d *flat) Sync() error {
	if err := d.syncs.run(d.file.sync); err != nil {
		return err
	}
	return d.Probe()
}

func (d *flat) Space() (Space, error) {
	length, err := d.file.length()
	if err == nil && length > d.file.leastLength.Load() { // it may have grown for the sake of another partition
		err = d.withOwnTable(func(int64) error { return nil })
	}
	if err != nil {
		return Space{}, err
	}
	d.file.reached(length)
	whole := Space{Size: d.size(), Available: d.size()}
	if d.file.isDevice() {
		return whole, nil
	}
	space, err := d.pool.space(d.file.handle)
	if err != nil {
		return Space{}, err
	}
	d.served.Store(space.Size == 0)
	if d.served.Load() {
		return whole, nil
	}
	space.Held, err = d.file.held()
	if err != nil {
		return Space{}, err
	}
	space.Size = d.size()
	return space, nil
}

func (d *flat) Probe() error { return d.file.probe() }

func (d *flat) Close() error { return d.file.close() }

func (d *flat) isAbsent() bool { return d.file.leastLength.Load() < BlockSize }
