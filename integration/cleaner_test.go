package integration

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"testing"
	"time"
)

func (a *array) reclaimable() int64 {
	a.t.Helper()
	r := a.sxfs("status", "--json", a.name())
	if r.code != exitDegraded {
		r.exits(exitOK)
	}
	return decode[struct {
		Bytes int64 `json:"reclaimable_bytes"`
	}](r).Bytes
}

// scribble overwrites random pieces of a file that writeNoise made, until that
// adds up to some bytes, and returns what the file should then hold.
func scribble(t *testing.T, a *array, name string, piece, total int64) []byte {
	t.Helper()
	want, data, rng := readFile(t, a.file(name)), noise("scribble"), rand.New(rand.NewPCG(1, 2))
	file := openFile(t, a.file(name), os.O_WRONLY)
	for range total / piece {
		at := rng.Int64N(int64(len(want))/piece) * piece
		check(t, errorOf(io.ReadFull(data, want[at:at+piece])))
		check(t, errorOf(file.WriteAt(want[at:at+piece], at)))
	}
	check(t, errors.Join(file.Sync(), file.Close()))
	return want
}

// wantCleaned waits for six disks to shrink to 1.25 times the coded size of their
// live data. Only at full size does that leave room for what they took when empty.
func wantCleaned(t *testing.T, a *array, empty, live int64) {
	t.Helper()
	ratio := func() float64 { return float64(allocated(t, a.disks)-scaled(empty, 0)) / (1.5 * float64(live)) }
	start, before := time.Now(), ratio()
	defer func() {
		t.Logf("the disks went from %.2f to %.2f times the coded size in %v", before, ratio(), time.Since(start))
	}()
	for least := before; least > 1.25; least = ratio() {
		waitFor(t, "the cleaner", func() bool { return ratio() < least })
	}
}

func TestSpaceComesBackAfterOverwrites(t *testing.T) {
	t.Parallel()
	size := scaled[int64](64*mib, gib)
	a := newArray(t, 6)
	a.mount()
	empty := allocated(t, a.disks)
	writeNoise(t, a.file("image"), size)
	want := scribble(t, a, "image", 4*kib, scaled(size, 4*size))
	wantCleaned(t, a, empty, size)
	a.remount()
	wantEqual(t, "whether the file is intact", bytes.Equal(readFile(t, a.file("image")), want), true)
}

func TestSpaceComesBackAfterDeletes(t *testing.T) {
	t.Parallel()
	const size = 100_000
	files := scaled(1200, 24_000)
	a := newArray(t, 6)
	a.mount()
	empty := allocated(t, a.disks)
	name := func(i int) string { return fmt.Sprint("file", i) }
	for i := range files {
		file := openFile(t, a.file(name(i)), os.O_CREATE|os.O_WRONLY)
		check(t, errors.Join(copyN(file, noise(name(i)), size), file.Close()))
	}
	wantEqual(t, "reclaimable_bytes with nothing dead", a.reclaimable(), 0)
	for i := 1; i < files; i += 2 {
		check(t, os.Remove(a.file(name(i))))
	}
	a.unmount() // so that the cleaner does not race the question
	live, dead := int64(files/2*size), a.reclaimable()
	if dead == 0 || dead > live {
		t.Errorf("reclaimable_bytes is %d after deleting %d", dead, live)
	}

	a.mount()
	wantCleaned(t, a, empty, live)
	if left := a.reclaimable(); left > live/4 {
		t.Errorf("reclaimable_bytes is still %d", left)
	}
	for i := 0; i < files; i += 2 {
		wantNoise(t, a.file(name(i)), size)
	}
}

func TestSpaceIsWaitedFor(t *testing.T) {
	t.Parallel()
	a := newArray(t, 6, "--disk-size", scaled("64M", "256M"))
	a.mount()
	size := a.df().free * 3 / 4
	writeNoise(t, a.file("image"), size)
	want := scribble(t, a, "image", 32*kib, size)
	wantHonestDf(t, a, "filler") // which counts the dead bytes as free
	a.remount()
	wantEqual(t, "whether the file is intact", bytes.Equal(readFile(t, a.file("image")), want), true)
}
