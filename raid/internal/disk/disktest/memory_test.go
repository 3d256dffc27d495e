package disktest

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"sxfs/raid/internal/disk"
)

const size = 4 * disk.BlockSize

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func filled(value byte, length int) []byte {
	p := disk.Buffer(length)
	copy(p, bytes.Repeat([]byte{value}, length))
	return p
}

// newSynced returns a disk that is durably full of ones.
func newSynced(t *testing.T) *Memory {
	t.Helper()
	m := NewMemory(size)
	must(t, errors.Join(m.Write(filled(1, size), 0), m.Sync()))
	return m
}

func contents(t *testing.T, m *Memory) []byte {
	t.Helper()
	p := disk.Buffer(size)
	must(t, m.Read(p, 0))
	return p
}

func wantContents(t *testing.T, m *Memory, want []byte) {
	t.Helper()
	if !bytes.Equal(contents(t, m), want) {
		t.Error("wrong contents")
	}
}

func TestPowerCut(t *testing.T) {
	const b = disk.BlockSize
	m := newSynced(t)
	must(t, errors.Join(m.Write(filled(2, 2*b), b), m.Write(filled(3, b), 2*b), m.Discard(3*b, b)))
	before := contents(t, m)
	possible := [][]byte{{1}, {1, 2}, {1, 2, 3}, {1, 0}} // for the sectors of each block

	whole, torn := map[[2]int]bool{}, map[int]bool{}
	for seed := range uint64(200) {
		after := m.PowerCut(rand.New(rand.NewPCG(seed, 0)))
		got := contents(t, after)
		wantContents(t, m.Clone().PowerCut(rand.New(rand.NewPCG(seed, 0))), got)
		wantContents(t, after.PowerCut(rand.New(rand.NewPCG(seed, 1))), got)
		for i, values := range possible {
			block := got[i*b:][:b]
			for sector := range slices.Chunk(block, sectorSize) {
				if !slices.Contains(values, sector[0]) || bytes.Count(sector, sector[:1]) != sectorSize {
					t.Fatalf("seed %d: block %d has the sector %v", seed, i, sector)
				}
			}
			if bytes.Count(block, block[:1]) == b {
				whole[[2]int{i, int(block[0])}] = true
			} else {
				torn[i] = true
			}
		}
	}
	if len(whole) != len(slices.Concat(possible...)) || len(torn) != 3 {
		t.Errorf("some outcomes never came up: whole %v, torn %v", whole, torn)
	}
	wantContents(t, m, before)
}

func TestClonesAreIndependent(t *testing.T) {
	m := newSynced(t)
	must(t, m.Write(filled(2, size), 0))
	clone := m.Clone()
	must(t, errors.Join(clone.Sync(), clone.Close()))
	clone.Flip(5000)

	want := filled(2, size)
	wantContents(t, m, want)
	want[5000] ^= 0xff
	wantContents(t, clone, want)
	wantContents(t, clone.PowerCut(rand.New(rand.NewPCG(1, 0))), want)
}

func TestWriteDoesNotRetainItsBuffer(t *testing.T) {
	m, p := NewMemory(size), filled(2, size)
	must(t, m.Write(p, 0))
	clear(p)
	wantContents(t, m, filled(2, size))
}

func TestHook(t *testing.T) {
	m := newSynced(t)
	var calls []string
	m.SetHook(func(op Op, offset, length int64) error {
		wantContents(t, m.Clone(), filled(1, size))
		calls = append(calls, fmt.Sprint(op, " ", offset, length))
		return syscall.EIO
	})
	p := filled(2, 4096)
	for _, err := range []error{m.Read(p, 0), m.Write(p, 4096), m.Allocate(0, 8192), m.Discard(8192, 4096), m.Probe(), m.Sync()} {
		if !errors.Is(err, syscall.EIO) {
			t.Errorf("got %v, want the hook's error", err)
		}
	}
	want := []string{"read 0 4096", "write 4096 4096", "allocate 0 8192", "discard 8192 4096", "probe 0 0", "sync 0 0"}
	if !slices.Equal(calls, want) {
		t.Errorf("the hook saw %q, want %q", calls, want)
	}
}

func TestFailedSyncLosesWrites(t *testing.T) {
	m := newSynced(t)
	must(t, m.Write(filled(2, size), 0))
	m.SetHook(func(Op, int64, int64) error { return syscall.EIO })
	if m.Sync() == nil {
		t.Fatal("Sync ignored the hook")
	}
	m.SetHook(nil)
	must(t, m.Sync())
	wantContents(t, m, filled(1, size))
}
