package simulator

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"
)

// The simulator can fail: with any one sync left out, a promise is broken.
func TestEverySyncIsNeeded(t *testing.T) {
	const syncs = 8
	seen := new(stats)
	for _, s := range scenarios {
		if err := attempt(1, s.layout, config{stats: seen, omit: "none", quick: true}, s.play); err != nil {
			t.Fatal(err)
		}
	}
	var sites []string
	for _, what := range slices.Sorted(maps.Keys(seen.counts)) {
		if site, ok := strings.CutPrefix(what, "syncs in "); ok {
			sites = append(sites, site)
		}
	}
	if len(sites) != syncs {
		t.Errorf("the scenarios sync in %d places, not %d: %q", len(sites), syncs, sites)
	}
	for _, site := range sites {
		t.Run(site, func(t *testing.T) {
			t.Parallel()
			c := config{stats: new(stats), omit: site}
			for seed := range uint64(4) {
				for _, s := range scenarios {
					// A scenario that cannot be set up without the sync shows nothing.
					if err := attempt(seed+1, s.layout, c, s.play); errors.As(err, new(violation)) && c.stats.get("syncs in "+site) > 0 {
						t.Logf("%s, seed %d: %v", s.name, seed+1, err)
						return
					}
				}
			}
			t.Error("its absence goes unnoticed")
		})
	}
}
