package integration

import (
	"maps"
	"slices"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
)

// forEachCache runs test in parallel on a mount without the kernel's writeback
// cache and on one with it. The test is given the option, to mount again with.
func forEachCache(t *testing.T, test func(t *testing.T, a *array, option string)) {
	t.Parallel()
	for _, option := range []string{"rw", "writeback"} {
		t.Run(option, func(t *testing.T) {
			t.Parallel()
			a := newArray(t, 3)
			a.mount("-o", option)
			test(t, a, option)
		})
	}
}

// This one is not parallel, because the suite counts the process's descriptors.
func TestGoFusePosixSuite(t *testing.T) {
	suite := maps.Clone(posixtest.All)
	// It wants a process's own fcntl locks to conflict, which POSIX forbids.
	delete(suite, "FcntlFlockLocksFile")

	a := newArray(t, 3)
	for _, option := range []string{"rw", "writeback"} {
		a.mount("-o", option)
		for _, name := range slices.Sorted(maps.Keys(suite)) {
			dir := a.mkdir("mnt/" + option + name)
			t.Run(option+"/"+name, func(t *testing.T) {
				defer func() {
					if t.Skipped() {
						t.Error("the suite found a feature missing")
					}
				}()
				suite[name](t, dir)
			})
		}
		a.unmount()
	}
}
