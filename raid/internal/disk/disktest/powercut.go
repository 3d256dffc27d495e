package disktest

import (
	"maps"
	"math/rand/v2"

	"sxfs/raid/internal/disk"
)

const (
	sectorSize      = 512
	sectorsPerBlock = disk.BlockSize / sectorSize
)

// PowerCut returns a new disk, without the hook, that holds what m might after
// losing power now: all that was synced, and of each write or discard since then
// all, none, or some of its 512-byte sectors. The same history and the same state
// of rng give the same disk. It does not change m.
func (m *Memory) PowerCut(rng *rand.Rand) *Memory {
	m.mu.Lock()
	defer m.mu.Unlock()
	after := &Memory{size: m.size, synced: maps.Clone(m.synced), unsynced: blocks{}}
	for _, c := range m.changes {
		switch rng.IntN(6) {
		case 0, 1: // lost
		case 2, 3: // whole
			for _, u := range c {
				after.synced.set(u.offset, u.block)
			}
		case 4: // cut short
			reached := rng.IntN(len(c) * sectorsPerBlock)
			after.synced.tear(c, func(sector int) bool { return sector < reached })
		case 5: // written in any order
			after.synced.tear(c, func(int) bool { return rng.IntN(2) == 0 })
		}
	}
	return after
}

// tear applies those sectors of c that survive.
func (m blocks) tear(c change, survives func(sector int) bool) {
	for i, u := range c {
		mixed, intended := m[u.offset].clone(), u.block.clone()
		for sector := range sectorsPerBlock {
			if survives(i*sectorsPerBlock + sector) {
				copy(mixed[sector*sectorSize:][:sectorSize], intended[sector*sectorSize:])
			}
		}
		m[u.offset] = mixed
	}
}
