package simulator

import (
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
)

var (
	oneSeed   = flag.Uint64("seed", 0, "run only this seed, and print its steps")
	firstSeed = flag.Uint64("first", 1, "the first seed")
	failures  = flag.Int("failures", 5, "stop when this many seeds have failed")
	encrypt   = flag.Bool("encrypt", false, "encrypt the arrays of all seeds, and not only of some")
	snapshot  = flag.Bool("snapshot", false, "take snapshots in all seeds, not only in some")
	compress  = flag.Bool("compress", false, "compress in all seeds, not only in some")
	powerCuts = flag.Int("cuts", 10000, "run seeds until there have been this many power cuts")
)

var layouts = []layout{
	{disks: 6}, {disks: 6, spares: 1}, {disks: 2}, {disks: 3}, {disks: 4}, {disks: 4, parity: 1}, {disks: 7, width: 5},
	{disks: 5, code: "twotone"}, {disks: 7, parity: 3}, {disks: 8, width: 6, code: "twotone"},
	{disks: 6, code: "cauchy"}, {disks: 5, wordSize: 4096},
}

// attempt runs a scenario, and returns the promise that it broke, if any.
func attempt(seed uint64, l layout, c config, scenario func(*world)) (err error) {
	var w *world
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case violation:
			err = cause
		default: // it may have left locks held
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
			return
		}
		if w != nil && w.mount != nil {
			w.discard()
		}
	}()
	w = newWorld(seed, l, c)
	scenario(w)
	return nil
}

func runSeed(seed uint64, c config) error {
	l := layouts[seed%uint64(len(layouts))]
	l.crowded = seed%5 < 2
	l.encrypted = seed%7 < 2 || *encrypt
	l.snapshots = seed%11 < 5 || *snapshot
	l.compressed = seed%13 < 5 || *compress
	return attempt(seed, l, c, func(w *world) {
		w.cutEvery = 40
		w.run(200, l.crowded)
	})
}

func TestSeeds(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(800)) // each mount leaves megabytes behind
	c := config{stats: new(stats)}
	if *oneSeed != 0 {
		c.trace = t.Logf
		if err := runSeed(*oneSeed, c); err != nil {
			t.Fatal(err)
		}
		return
	}
	var (
		next    atomic.Uint64
		workers sync.WaitGroup
	)
	next.Store(*firstSeed)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for c.stats.get("power cuts") < *powerCuts && c.stats.get("failed seeds") < *failures {
				seed := next.Add(1) - 1
				c.stats.add("seeds")
				if seed%500 == 0 {
					t.Logf("seed %d begins, after %d power cuts", seed, c.stats.get("power cuts"))
				}
				if err := runSeed(seed, c); err != nil {
					c.stats.add("failed seeds")
					t.Errorf("%v\nreplay with: go test ./fs/internal/simulator -run Seeds -seed %d", err, seed)
				}
			}
		})
	}
	workers.Wait()
	t.Log(c.stats)
	for _, step := range steps {
		if c.stats.get("cuts during "+step[1]) == 0 {
			t.Errorf("the power was never cut during %s", step[1])
		}
	}
}
