package integration

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
)

// A layout is a shape of array, and the code that sxfs should choose for it.
type layout struct {
	code          string
	disks, parity int
}

var (
	scode6    = layout{"scode", 6, 2}
	scode7    = layout{"scode", 7, 2}
	scode12   = layout{"scode", 12, 2}
	twotone8  = layout{"twotone", 8, 2}
	twotone14 = layout{"twotone", 14, 4}
)

func (l layout) String() string { return fmt.Sprintf("%s-%d+%d", l.code, l.data(), l.parity) }
func (l layout) data() int      { return l.disks - l.parity }

// stripes returns about how many bytes of a file fill n stripes.
func (l layout) stripes(n int) int64 { return int64(n * l.data() * stripBlocks * blockSize) }

func (l layout) flags() []string { return []string{"--parity", strconv.Itoa(l.parity)} }

// forEach runs test in parallel on a new array of each layout.
func forEach(t *testing.T, layouts []layout, test func(*testing.T, layout, *array)) {
	t.Parallel()
	for _, l := range layouts {
		t.Run(l.String(), func(t *testing.T) {
			t.Parallel()
			test(t, l, newArray(t, l.disks, l.flags()...))
		})
	}
}

func TestDrill(t *testing.T) {
	forEach(t, []layout{scode6, scode7, twotone8, twotone14}, func(t *testing.T, l layout, a *array) {
		drill(t, l, a, directories{a.shell})
	})
}

func TestDrillOnRequestedLayouts(t *testing.T) {
	t.Parallel()
	for l, flag := range map[layout]string{{"cauchy", 7, 3}: "--code=cauchy", {"twotone", 6, 2}: "--word-size=4096"} {
		t.Run(l.String(), func(t *testing.T) {
			t.Parallel()
			a := newArray(t, l.disks, append(l.flags(), flag)...)
			drill(t, l, a, directories{a.shell})
		})
	}
}

func TestAsRootDrillOnLoopDevices(t *testing.T) {
	needRoot(t)
	s := newShell(t)
	loops := loopDevices{s}
	drill(t, scode6, s.create(loops.make("d", scode6.disks)), loops)
}

// drill loses as many disks as the array can bear, twice over.
func drill(t *testing.T, l layout, a *array, disks medium) {
	source, size := filepath.Join(a.must("go", "env", "GOROOT"), "src"), int64(512*mib)
	if !*full {
		source, size = filepath.Join(source, "net"), 64*mib
	}
	source, err := filepath.EvalSymlinks(source)
	check(t, err)
	want := describeTree(t, source, contents)
	compare := func() {
		t.Helper()
		wantSameTree(t, describeTree(t, a.file("before"), contents), want)
		wantSameTree(t, describeTree(t, a.file("during"), contents), want)
		wantNoise(t, a.file("large"), size)
	}

	a.mount()
	if s := a.status(exitOK); s.Code != l.code || s.Width != l.disks || s.Parity != l.parity || s.CanLose != l.parity {
		t.Fatalf("a new %v array has status %+v", l, s)
	}
	a.must("cp", "-a", source, a.file("before"))

	t.Log("losing disks while writing")
	lost, others := slices.Clone(a.disks[1:1+l.parity]), slices.Clone(a.disks[l.disks-l.parity:])
	copying := a.command(commandTimeout, "cp", "-a", source, a.file("during"))
	copying.Stderr = t.Output()
	check(t, copying.Start())
	writeAround(t, a.file("large"), size, func() { disks.destroy(lost) })
	check(t, copying.Wait())
	wantDegraded(t, a, lost)
	compare()

	t.Log("mounting without the index, the disks shuffled")
	a.unmount()
	a.remove(a.path("index"))
	a.disks = without(a.disks, lost)
	rand.Shuffle(len(a.disks), func(i, j int) { a.disks[i], a.disks[j] = a.disks[j], a.disks[i] })
	a.mount()
	wantDegraded(t, a, lost)
	compare()

	t.Log("rebuilding")
	a.rebuild(lost, disks.make("new", l.parity))
	if s := a.status(exitOK); s.State != "healthy" || s.CanLose != l.parity || len(s.disksIn("online")) != l.disks {
		t.Fatalf("after the rebuild the status is %+v", s)
	}

	t.Log("losing other disks")
	disks.destroy(others)
	a.remount()
	wantDegraded(t, a, others)
	compare()
}

// writeAround is writeNoise with a call of midway after half the bytes.
func writeAround(t *testing.T, path string, size int64, midway func()) {
	t.Helper()
	file, err := os.Create(path)
	check(t, err)
	defer file.Close()
	data := noise(filepath.Base(path))
	check(t, copyN(file, data, size/2))
	midway()
	check(t, errors.Join(copyN(file, data, size-size/2), file.Sync(), file.Close()))
}

// wantDegraded expects status to name lost as all that the array could lose.
func wantDegraded(t *testing.T, a *array, lost []string) {
	t.Helper()
	var s status
	waitFor(t, "status to notice the lost disks", func() bool {
		s = decode[status](a.sxfs("status", "--json", a.name()))
		return len(s.disksIn("missing", "failed")) >= len(lost)
	})
	if s.State != "degraded" || s.CanLose != 0 || !slices.Equal(s.disksIn("missing", "failed"), slices.Sorted(slices.Values(lost))) {
		t.Fatalf("having lost %v the status is %+v", lost, s)
	}
	a.sxfs("status", a.name()).exits(exitDegraded).prints(lost...).prints("sxfs rebuild --onto")
}
