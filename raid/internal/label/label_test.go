package label

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/uuid"
	"github.com/zeebo/xxh3"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/journal"
)

const slots = 2000

var all = []int{0, 1, 2, 3}

func first() *Label {
	return &Label{Disk: uuid.UUID{1}, State: State{
		Generation: 10, Online: all, Tail: journal.Position{Block: 100},
		Members: []Member{{ID: uuid.UUID{1}, Slots: slots}},
		Epochs:  []Epoch{{Number: 1, ID: 1, Founders: all, Active: true}},
	}}
}

// publish returns the label after one more publication.
func (l Label) publish(tail uint64, online ...int) *Label {
	l.Generation, l.Tail.Block, l.Online = l.Generation+1, tail, online
	return &l
}

// stop returns the label after a clean stop.
func (l Label) stop(tail uint64) *Label {
	l.Resume = new(journal.Position)
	return l.publish(tail, l.Online...)
}

func (l Label) propose(id uint64, founders ...int) *Label {
	epoch := Epoch{Number: l.Epoch().Number + 1, ID: id, Start: l.Tail, From: l.Generation, Founders: founders}
	l.Epochs = append(slices.Clone(l.Epochs), epoch)
	return l.publish(l.Tail.Block, founders...)
}

func (l Label) mount(id uint64, founders ...int) *Label {
	next := l.propose(id, founders...).publish(l.Tail.Block, founders...)
	next.Epochs[len(next.Epochs)-1].Active = true
	return next
}

func TestElect(t *testing.T) {
	base := first()
	for name, c := range map[string]struct {
		current, other *Label
		forked         bool
	}{
		"one missed a publication":           {base.publish(120, all...), base, false},
		"one was away for two mounts":        {base.mount(2, 1, 2, 3).mount(3, 1, 2, 3), base, false},
		"a publication reached only one":     {base.mount(2, 1, 2, 3), base.publish(100, all...), false},
		"an epoch reached only one":          {base.mount(2, 1, 2, 3), base.propose(9, all...), false},
		"many epochs reached only one":       {base.mount(2, 1, 2, 3), base.propose(7, all...).propose(8, all...).propose(9, all...), false},
		"stale disks tried to mount":         {base.publish(200, 2, 3), base.propose(8, 0, 1).propose(9, 0, 1), false},
		"both halves were only looked at":    {base.mount(3, 0, 1).stop(100), base.mount(2, 2, 3).stop(100), false},
		"one half was only looked at":        {base.mount(2, 0, 1).stop(200), base.mount(3, 2, 3).mount(4, 2, 3).stop(100), false},
		"the half that failed was looked at": {base.publish(200, 2, 3), base.mount(2, 0, 1).stop(100), false},
		"both halves were written to":        {base.mount(3, 0, 1).stop(101), base.mount(2, 2, 3).stop(101), true},
		"both halves were mounted":           {base.mount(3, 0, 1), base.mount(2, 2, 3), true},
		"one half was mounted twice":         {base.mount(3, 0, 1).mount(4, 0, 1), base.mount(2, 2, 3), true},
		"the half that failed was mounted":   {base.mount(2, 0, 1), base.publish(100, 2, 3), true},
		"old copies of all were mounted":     {base.mount(2, all...), base.publish(200, all...), true},
	} {
		for _, labels := range [][]*Label{{c.current, c.other}, {c.other, c.current}} {
			current, forked := Elect(labels)
			if current != c.current || (len(forked) > 0) != c.forked {
				t.Errorf("%s: chose the right one: %v; forked: %d", name, current == c.current, len(forked))
			}
		}
	}
}

func TestTrimmingKeepsTheEpochsThatAreNeeded(t *testing.T) {
	l := first()
	for id := range uint64(100) {
		l = l.publish(l.Tail.Block+1, all...).mount(id+2, all...)
	}
	for _, c := range []struct{ journalStart, lastSeen, wantOldest uint64 }{
		{0, 101, 1}, {150, 101, 51}, {200, 30, 30}, {200, 101, 86},
	} {
		s := l.State
		s.Journal.Start.Block, s.Members = c.journalStart, []Member{{LastEpoch: c.lastSeen}}
		if s.TrimEpochs(); s.Epochs[0].Number != c.wantOldest {
			t.Errorf("%+v: the oldest is %d", c, s.Epochs[0].Number)
		}
	}
}

func encode(t testing.TB, l *Label) []byte {
	b, err := l.Encode(nil)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

type mustSync struct {
	*disktest.Memory
	t *testing.T
}

func (d mustSync) Sync() {
	if err := d.Memory.Sync(); err != nil {
		d.t.Fatal(err)
	}
}

// However often the power fails while labels are written, none older than the
// last one read is ever found.
func TestPowerCutsLeaveALabel(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	d, found := disktest.NewMemory(slots*disk.SlotSize), Found{Label: first()}
	found.Label.Members[0].Path = string(slices.Repeat([]byte("long"), 2000))
	if _, err := Write(mustSync{d, t}, encode(t, found.Label), slots, nil); err != nil {
		t.Fatal(err)
	}
	for range 1000 {
		var cuts []*disktest.Memory
		d.SetHook(func(disktest.Op, int64, int64) error { cuts = append(cuts, d.PowerCut(rng)); return nil })
		before := found.Label.Generation
		_, err := Write(mustSync{d, t}, encode(t, found.Label.publish(rng.Uint64())), slots, slices.Concat(found.Bad, found.Stale))
		if err != nil {
			t.Fatal(err)
		}
		d = cuts[rng.IntN(len(cuts))]
		if found, err = Read(d, slots); err != nil || found.Label == nil || found.Label.Generation < before {
			t.Fatalf("after generation %d: %+v, %v", before, found, err)
		}
	}
}

func TestLabelsOfALaterVersionAreRefused(t *testing.T) {
	flagged := first()
	flagged.Features = []string{"time travel"}
	later := encode(t, first())
	binary.LittleEndian.PutUint32(later[versionAt:], Version+1)
	binary.LittleEndian.PutUint64(later[sumAt:], xxh3.Hash(later[versionAt:]))
	reshaped := []byte(`{"disk": 7, "features": ["short ids"]}`)
	for _, b := range [][]byte{encode(t, flagged), later, forge(Version, uint32(len(reshaped)), reshaped)} {
		if _, err := decode(b); !errors.Is(err, ErrUnsupported) {
			t.Error(err)
		}
	}
}

func TestEveryByteOfALabelIsChecked(t *testing.T) {
	b := encode(t, first())
	for i := range b {
		b[i] ^= 1
		if _, err := decode(b); !errors.Is(err, errNoLabel) {
			t.Fatalf("byte %d: %v", i, err)
		}
		b[i] ^= 1
	}
}
