package integration

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestRandomOperationsWithSnapshots(t *testing.T) {
	t.Parallel()
	for seed := *firstSeed + 1; seed <= *firstSeed+max(1, *seeds-1); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			t.Parallel()
			compareRandomOperations(t, newArray(t, 6), seed, withSnapshots)
		})
	}
}

const withSnapshots, withoutSnapshots = true, false

// An album takes and deletes snapshots at random, and remembers what the model held at each.
type album struct {
	*array
	rng   *rand.Rand
	trees map[string]tree // by the snapshot's name
	taken int
}

// turn is called between operations.
func (b *album) turn(model string) {
	const pause, most = 120, 3
	if b.rng.IntN(pause) > 0 {
		return
	}
	b.taken++
	name := fmt.Sprint(b.taken)
	b.snapshot(name)
	b.trees[name] = describeTree(b.t, model, everything)
	if len(b.trees) > b.rng.IntN(2*most) {
		victim := slices.Sorted(maps.Keys(b.trees))[b.rng.IntN(len(b.trees))]
		b.compareOne(victim)
		b.deleteSnapshots(victim, "--background")
		delete(b.trees, victim)
	}
}

func (b *album) compare() {
	b.t.Helper()
	wantEqual(b.t, "the number of snapshots", len(b.snapshots().Snapshots), len(b.trees))
	for name := range b.trees {
		b.compareOne(name)
	}
}

func (b *album) compareOne(name string) {
	b.t.Helper()
	wantSameTree(b.t, describeTree(b.t, b.file(".snapshots/"+name+"/tree"), everything), b.trees[name])
}
