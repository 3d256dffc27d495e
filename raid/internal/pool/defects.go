package pool

import (
	"slices"
	"sync"
	"sync/atomic"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
)

// defects are the places on one disk that could not be read since the array was opened.
type defects struct {
	any atomic.Bool // spares a sound disk the lock

	mu sync.Mutex
	// slots has each slot that a read failed in, with the offsets of those of its
	// blocks that were read alone and were slow to fail, once for each time.
	slots map[uint32][]int64
}

func slotAt(offset int64) uint32 { return uint32(offset / disk.SlotSize) }

func within(offset int64, length int) func(int64) bool {
	return func(block int64) bool { return offset <= block && block < offset+int64(length) }
}

// add notes a failed read, and tells whether it is the first in its slot.
func (d *defects) add(offset int64, slowBlock bool) (fresh bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.any.Swap(true) {
		d.slots = make(map[uint32][]int64)
	}
	slow, known := d.slots[slotAt(offset)]
	if slowBlock {
		slow = append(slow, offset)
	}
	d.slots[slotAt(offset)] = slow
	return !known
}

func (d *defects) find(slot uint32) (slow []int64, known bool) {
	if !d.any.Load() {
		return nil, false
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	slow, known = d.slots[slot]
	return slices.Clone(slow), known
}

func (d *defects) has(slot uint32) bool {
	_, known := d.find(slot)
	return known
}

// hasSlowBlock tells whether a block in a range has been slow to fail twice. Once may
// have been the whole disk dropping out.
func (d *defects) hasSlowBlock(offset int64, length int) bool {
	slow, _ := d.find(slotAt(offset))
	for i, block := range slow {
		if within(offset, length)(block) && slices.Contains(slow[:i], block) {
			return true
		}
	}
	return false
}

// written lets the blocks of a write be read again, since a drive replaces a bad
// sector when it is written to.
func (d *defects) written(offset int64, length int) {
	if !d.any.Load() {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if slow, known := d.slots[slotAt(offset)]; known {
		d.slots[slotAt(offset)] = slices.DeleteFunc(slow, within(offset, length))
	}
}

func (d *defects) forget(slot uint32) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.slots, slot)
}

// Unreadable tells whether a read of a place has failed.
func (p *Pool) Unreadable(place metadata.Place) bool {
	m := p.At(place)
	return m != nil && m.defects.has(place.Slot)
}

// RetrySlowBlocks lets the blocks that were slow to fail be read again.
func (p *Pool) RetrySlowBlocks() {
	for _, m := range p.Members() {
		m.defects.mu.Lock()
		for slot := range m.defects.slots {
			m.defects.slots[slot] = nil
		}
		m.defects.mu.Unlock()
	}
}
