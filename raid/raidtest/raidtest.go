// Package raidtest runs arrays on disks in memory, which can fail and lose
// power, with everything that happens following from one seed. It is for the
// tests of sxfs itself.
package raidtest

import (
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/host"
)

// A Disk is a disk in memory.
type Disk = disktest.Memory

// An Op is a kind of call to a Disk.
type Op = disktest.Op

// A Misdirect is what a Disk's hook returns to have a write land elsewhere.
type Misdirect = disktest.Misdirect

// The sizes of what lies on a disk.
const (
	BlockSize = disk.BlockSize
	SlotSize  = disk.SlotSize
)

// Buffer returns memory that a Disk can read into.
func Buffer(size int) []byte { return disk.Buffer(size) }

// A Machine is some disks, and a host to pass in the options of package raid.
// An array on it does nothing between calls, except in Tick.
type Machine struct {
	// Disks are by path. A disk that is taken out stays with an array that has it open.
	Disks map[string]*Disk
	// DiskSize is the size of the disks that are made when an array claims new paths.
	DiskSize int64
	Host     *host.Host
}

// NewMachine returns a machine with no disks. If small, stripes, buffers and the
// journal are, so that a short test goes through many of each.
func NewMachine(seed uint64, small bool) *Machine {
	m := &Machine{Disks: make(map[string]*Disk), DiskSize: 256 << 20}
	m.Host = &host.Host{
		Log: slog.New(slog.DiscardHandler), Open: m.open, Claim: m.claim,
		Script: &host.Script{Rand: rand.New(rand.NewPCG(seed, 1)), Now: time.Unix(1_700_000_000, 0), Small: small},
	}
	return m
}

func (m *Machine) open(path string, _ bool) (disk.Disk, error) {
	if d, ok := m.Disks[path]; ok {
		return d, nil
	}
	return nil, fmt.Errorf("%s: %w", path, disk.ErrAbsent)
}

func (m *Machine) claim(paths []string, _ disk.ClaimOptions) (*disk.Claimed, error) {
	claimed := &disk.Claimed{Paths: paths}
	for _, path := range paths {
		if m.Disks[path] == nil {
			m.Disks[path] = disktest.NewMemory(m.DiskSize)
		}
		claimed.Disks = append(claimed.Disks, m.Disks[path])
	}
	return claimed, nil
}

// NewDisk puts a blank disk at a path.
func (m *Machine) NewDisk(path string) *Disk {
	m.Disks[path] = disktest.NewMemory(m.DiskSize)
	return m.Disks[path]
}

// Paths lists the disks, sorted.
func (m *Machine) Paths() []string { return slices.Sorted(maps.Keys(m.Disks)) }

// Now is the machine's time.
func (m *Machine) Now() time.Time { return m.Host.Now() }

// Stall is for a Disk's hook, and has its call take some time.
func (m *Machine) Stall(d time.Duration) {
	const step = 250 * time.Millisecond
	for ; d > 0; d -= step {
		m.Pause(min(d, step))
	}
}

// Pause lets time pass in which the array does not run, as if its process were stopped.
func (m *Machine) Pause(d time.Duration) {
	s := m.Host.Script
	s.Now = s.Now.Add(d)
	if s.Watchdog != nil {
		s.Watchdog()
	}
}

// Tick lets time pass, in which some of the tasks that were started get done,
// and each of the array's chores is run once.
func (m *Machine) Tick(d time.Duration) {
	s := m.Host.Script
	s.Ticking = true
	m.Pause(d)
	s.Ticking = false
	tasks := s.Tasks
	s.Tasks = nil
	for _, i := range s.Rand.Perm(len(tasks)) {
		if s.Rand.IntN(4) == 0 {
			s.Tasks = append(s.Tasks, tasks[i])
		} else {
			tasks[i]()
		}
	}
	for _, chore := range s.Chores {
		chore()
	}
}

// Copy returns another machine, with copies of the disks as they are.
func (m *Machine) Copy() *Machine { return m.fork((*Disk).Clone) }

// PowerCut returns another machine, with the disks as a power cut now could leave them.
func (m *Machine) PowerCut() *Machine {
	return m.fork(func(d *Disk) *Disk { return d.PowerCut(m.Host.Script.Rand) })
}

func (m *Machine) fork(copyOf func(*Disk) *Disk) *Machine {
	fork := NewMachine(m.Host.Script.Rand.Uint64(), m.Host.Small())
	fork.DiskSize, fork.Host.Log, fork.Host.Script.Now = m.DiskSize, m.Host.Log, m.Now()
	fork.Host.Script.Skew = m.Host.Script.Skew
	for _, path := range m.Paths() {
		fork.Disks[path] = copyOf(m.Disks[path])
	}
	return fork
}
