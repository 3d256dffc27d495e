package raid

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"sxfs/metadata"
	"sxfs/raid/internal/walk"
	"sxfs/raid/raidtest"
)

// meanRun is how many strips of some stripes the busiest disk reads for each seek.
func meanRun(stripes []metadata.Stripe) float64 {
	heads, seeks := map[uint8]uint32{}, map[uint8]int{}
	for _, s := range stripes {
		for _, strip := range s.Strips {
			p := strip.Place
			if p.Slot < heads[p.Disk] || p.Slot > heads[p.Disk]+2 {
				seeks[p.Disk]++
			}
			heads[p.Disk] = p.Slot
		}
	}
	return float64(len(stripes)) / float64(slices.Max(append(slices.Collect(maps.Values(seeks)), 1)))
}

// swept lists the stripes from an id on, in the order of a rebuild or else of their ids.
func (r *rig) swept(from metadata.StripeID, sorted bool) (stripes []metadata.Stripe) {
	run := r.jobs.Walker.Run
	if sorted {
		run = r.jobs.Walker.Sweep
	}
	must(r.t, run(r.t.Context(), walk.Walk{From: from, After: func(group []metadata.Stripe, _ metadata.StripeID) error {
		stripes = append(stripes, group...)
		return nil
	}}, new(walk.Stats)))
	return stripes
}

func TestAnAgedArrayKeepsItsStripsInRuns(t *testing.T) {
	m := raidtest.NewMachine(1, true)
	m.DiskSize = 1 << 30
	paths := []string{"/d00", "/d01", "/d02", "/d03", "/d04", "/d05"}
	_, err := Create(paths, CreateOptions{Host: m.Host})
	must(t, err)
	r := (&rig{t: t, files: map[metadata.Ino][]byte{}}).on(m)
	rng, capacity := rand.New(rand.NewPCG(1, 1)), float64(r.catalog.Layout().Capacity)
	room, live := 0.85*float64(r.pool.FreeStripes(6)), 0.0
	fill := func() {
		for live < room {
			size := math.Exp2(10*rng.Float64()) / 60
			for more := true; more && float64(r.pool.FreeStripes(6)) < size+2; {
				more, err = r.Reclaim()
				must(t, err)
			}
			_, err := r.tryWrite(int(size * capacity))
			must(t, err)
			live += size
		}
		r.idle()
	}
	fill()
	for round := range 3 {
		if round == 1 {
			r = r.reopen(diskName(0))
			r.rebuild("/new")
		}
		for _, ino := range slices.Sorted(maps.Keys(r.files)) {
			if rng.IntN(2) == 0 {
				live -= float64(len(r.files[ino])) / capacity
				r.remove(ino)
			}
		}
		must(t, r.Commit())
		fill()
	}
	next := r.catalog.NextID()
	r.write(70)
	stream, rebuild := meanRun(r.swept(next, false)), meanRun(r.swept(0, true))
	if stream < 6 || rebuild < 20 {
		t.Errorf("a new stream has runs of %.1f strips, and a rebuild of %.1f", stream, rebuild)
	}
	r.wantFiles()
}
