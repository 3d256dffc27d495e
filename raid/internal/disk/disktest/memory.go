// Package disktest has a disk in memory that can fail and lose power, for
// testing the layers above package disk.
package disktest

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"sxfs/raid/internal/disk"
)

// An Op is a kind of call that a hook sees.
type Op string

// The calls of a Disk that can be made to fail.
const (
	OpRead     Op = "read"
	OpWrite    Op = "write"
	OpSync     Op = "sync"
	OpAllocate Op = "allocate"
	OpDiscard  Op = "discard"
	OpProbe    Op = "probe"
)

// A hook returns a Misdirect to have a write succeed, but land at another offset,
// or nowhere if that is negative.
type Misdirect int64

func (Misdirect) Error() string { return "only a write can be misdirected" }

// A block is never changed once it is stored, so disks can share it. A nil block
// reads as zeros.
type block [disk.BlockSize]byte

func (b *block) clone() *block {
	if b == nil {
		return new(block)
	}
	return new(*b)
}

// blocks is a sparse run of blocks, by offset.
type blocks map[int64]*block

func (m blocks) set(offset int64, b *block) {
	if b == nil {
		delete(m, offset)
	} else {
		m[offset] = b
	}
}

// A change is a write or a discard, less the blocks that it left as holes.
type change []update

type update struct {
	offset int64
	block  *block
}

// Memory is a sparse disk.Disk that knows what has been synced. Like O_DIRECT,
// it rejects I/O that is not aligned. Its Space is that of a block device.
type Memory struct {
	size int64

	mu       sync.Mutex
	hook     func(op Op, offset, length int64) error
	synced   blocks
	unsynced blocks   // what reads see instead of synced; nil where discarded
	changes  []change // how unsynced came about, oldest first
}

var _ disk.Disk = (*Memory)(nil)

// NewMemory returns a disk of size bytes that reads as zeros.
func NewMemory(size int64) *Memory {
	return &Memory{size: size, synced: blocks{}, unsynced: blocks{}}
}

// SetHook has hook called before every Read, Write, Sync, Allocate, Discard and
// Probe. If it returns an error, the call returns that and does nothing, except
// that a failed Sync throws away all that is not synced. The range is zero for
// Sync and Probe.
//
// The hook may block and may use the disk, as by calling PowerCut. Concurrent
// calls run it concurrently. A nil hook removes it.
func (m *Memory) SetHook(hook func(op Op, offset, length int64) error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hook = hook
}

// Clone returns an independent disk in the same state, without the hook.
func (m *Memory) Clone() *Memory {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &Memory{
		size:     m.size,
		synced:   maps.Clone(m.synced),
		unsynced: maps.Clone(m.unsynced),
		changes:  slices.Clone(m.changes),
	}
}

// Grow makes the disk longer. It must not run beside other calls.
func (m *Memory) Grow(by int64) { m.size += by }

// Flip inverts one durable byte. An unsynced write over it hides the damage.
func (m *Memory) Flip(offset int64) {
	if offset < 0 || offset >= m.size {
		panic(fmt.Sprintf("disktest: flip at %d on a disk of %d bytes", offset, m.size))
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	start := offset - offset%disk.BlockSize
	b := m.synced[start].clone()
	b[offset-start] ^= 0xff
	m.synced[start] = b
}

// Read implements disk.Disk.
func (m *Memory) Read(p []byte, offset int64) error {
	if err := m.callHook(OpRead, offset, int64(len(p))); err != nil {
		return err
	}
	if err := disk.CheckTransfer(p, offset, m.size); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for part := range slices.Chunk(p, disk.BlockSize) {
		b, changed := m.unsynced[offset]
		if !changed {
			b = m.synced[offset]
		}
		if b == nil {
			clear(part)
		} else {
			copy(part, b[:])
		}
		offset += disk.BlockSize
	}
	return nil
}

// Write implements disk.Disk.
func (m *Memory) Write(p []byte, offset int64) error {
	err := m.callHook(OpWrite, offset, int64(len(p)))
	if to, ok := errors.AsType[Misdirect](err); ok {
		offset = int64(to)
		if offset < 0 {
			return nil
		}
	} else if err != nil {
		return err
	}
	if err := disk.CheckTransfer(p, offset, m.size); err != nil {
		return err
	}
	c := make(change, 0, len(p)/disk.BlockSize)
	for part := range slices.Chunk(p, disk.BlockSize) {
		u := update{offset: offset}
		if *(*block)(part) != (block{}) {
			u.block = new(block(part))
		}
		c = append(c, u)
		offset += disk.BlockSize
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.record(c)
	return nil
}

// Discard implements disk.Disk. The range then reads as zeros.
func (m *Memory) Discard(offset, length int64) error {
	if err := m.callHook(OpDiscard, offset, length); err != nil {
		return err
	}
	if err := disk.CheckRange(offset, length, m.size); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	var c change
	for end := offset + length; offset < end; offset += disk.BlockSize {
		if _, changed := m.unsynced[offset]; changed || m.synced[offset] != nil {
			c = append(c, update{offset, nil})
		}
	}
	m.record(c)
	return nil
}

func (m *Memory) record(c change) {
	for _, u := range c {
		m.unsynced[u.offset] = u.block
	}
	if len(c) > 0 {
		m.changes = append(m.changes, c)
	}
}

// Sync implements disk.Disk.
func (m *Memory) Sync() error {
	err := m.callHook(OpSync, 0, 0)
	m.mu.Lock()
	defer m.mu.Unlock()
	if err == nil {
		for offset, b := range m.unsynced {
			m.synced.set(offset, b)
		}
	}
	m.unsynced, m.changes = blocks{}, nil
	return err
}

// Allocate implements disk.Disk.
func (m *Memory) Allocate(offset, length int64) error {
	if err := m.callHook(OpAllocate, offset, length); err != nil {
		return err
	}
	return disk.CheckRange(offset, length, m.size)
}

// Space implements disk.Disk.
func (m *Memory) Space() (disk.Space, error) {
	return disk.Space{Size: m.size, Available: m.size}, nil
}

// Probe implements disk.Disk.
func (m *Memory) Probe() error { return m.callHook(OpProbe, 0, 0) }

// Close does nothing, so that a test can use the disk again.
func (m *Memory) Close() error { return nil }

func (m *Memory) callHook(op Op, offset, length int64) error {
	m.mu.Lock()
	hook := m.hook
	m.mu.Unlock()
	if hook == nil {
		return nil
	}
	return hook(op, offset, length)
}
