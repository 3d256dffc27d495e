package pool

import (
	"errors"
	"fmt"
	"sync"

	"sxfs/raid/internal/disk"
)

var errSlowBlock = errors.New("it took too long to fail before, and is not tried again until the next scrub")

// ReadOptions say how a read deals with a disk that half works.
type ReadOptions struct {
	// Impatient has it give up with ErrStalled if the disk is slow.
	Impatient bool
	// Failed, unless nil, is called if it fails or times out: before it returns or, if
	// it was Abandoned, at any time after. It must not block.
	Failed func()
}

// Read fills p from the disk.
func (m *Member) Read(p []byte, offset int64) error {
	return m.Borrow(offset, len(p), ReadOptions{}, func(blocks []byte) error { copy(p, blocks); return nil })
}

// Borrow reads blocks of one slot, and lends them to use.
func (m *Member) Borrow(offset int64, length int, o ReadOptions, use func(blocks []byte) error) error {
	landing, buffer := landingFor(length)
	blocks := (*buffer)[:length]
	err := m.ReadInto(blocks, offset, o)
	if !Abandoned(err) {
		defer landing.Put(buffer)
	}
	if err != nil {
		return err
	}
	return use(blocks)
}

// ReadInto is Borrow into the caller's own aligned memory. After an error that is
// Abandoned, the disk may still write there at any time.
//
// A failure is charged to the slot. The disk is failed only if its label cannot
// be read either.
func (m *Member) ReadInto(p []byte, offset int64, o ReadOptions) error {
	if m.defects.hasSlowBlock(offset, len(p)) {
		if o.Failed != nil {
			o.Failed()
		}
		return fmt.Errorf("%s at %d: %w", m.Path(), offset, errSlowBlock)
	}
	return m.call(&call{
		op:        func(d disk.Disk) error { return d.Read(p, offset) },
		impatient: o.Impatient,
		failed: func(err error, slow bool) {
			m.IOErrors.Add(1)
			fresh := m.defects.add(offset, slow && len(p) == disk.BlockSize)
			if o.Failed != nil {
				o.Failed()
			}
			m.pool.Host.Log.Warn("read failed", "disk", m.Path(), "offset", offset, "error", err)
			if m.worksBeside(err) && fresh {
				m.noteBadSlot()
			}
		},
	})
}

// worksBeside tells whether a disk works, but for a read that has failed.
func (m *Member) worksBeside(err error) bool {
	if errors.Is(err, ErrTimedOut) { // the watchdog tells of those, and must not wait
		l := m.link.Load()
		return l != nil && !l.checking.Load()
	}
	m.Probe()
	m.checkLabel()
	return m.Online()
}

// checkLabel takes the member offline unless some copy of its label can be read.
func (m *Member) checkLabel() {
	var err error
	for _, slot := range m.labels {
		err = m.call(&call{op: func(d disk.Disk) error { return d.Read(disk.Buffer(disk.BlockSize), int64(slot)*disk.SlotSize) }})
		if err == nil || Abandoned(err) {
			return
		}
		m.IOErrors.Add(1)
	}
	m.Fail(fmt.Errorf("its label cannot be read: %w", err))
}

// A read lands in a buffer of the pool's own, which is dropped if the caller gives up.
type landing struct {
	size int
	sync.Pool
}

var landings = [...]landing{{size: 4 * disk.BlockSize}, {size: 64 * disk.BlockSize}, {size: disk.SlotSize}}

func landingFor(size int) (*landing, *[]byte) {
	l := &landings[0]
	for i := 1; l.size < size; i++ {
		l = &landings[i]
	}
	if buffer, ok := l.Get().(*[]byte); ok {
		return l, buffer
	}
	return l, new(disk.HugeBuffer(l.size))
}
