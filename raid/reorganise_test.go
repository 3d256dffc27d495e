package raid

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"

	"sxfs/metadata"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/raidtest"
)

// overhead is the slots of a small disk that stripes cannot have: labels and reserve.
const overhead = 2 + 34

// rigOf makes an array on disks that have room for some numbers of strips.
func rigOf(t *testing.T, o CreateOptions, strips ...int) (*rig, Created) {
	m := raidtest.NewMachine(1, true)
	for i, count := range strips {
		m.Disks[diskName(i)] = diskFor(count)
	}
	o.Host = m.Host
	created, err := Create(m.Paths(), o)
	must(t, err)
	return (&rig{t: t, files: map[metadata.Ino][]byte{}}).on(m), created
}

func diskFor(strips int) *raidtest.Disk {
	return disktest.NewMemory(int64(strips+overhead) * raidtest.SlotSize)
}

func (r *rig) freeStripes() int {
	_, free, err := r.Space()
	must(r.t, err)
	return int(free) / r.catalog.Layout().Capacity
}

// fill writes until the array is full, which must be when df says.
func (r *rig) fill() {
	r.t.Helper()
	said, fitted := r.freeStripes(), 0
	for ; ; fitted++ {
		if _, err := r.tryWrite(r.catalog.Layout().Capacity); errors.Is(err, syscall.ENOSPC) {
			break
		} else {
			must(r.t, err)
		}
	}
	if must(r.t, r.Commit()); fitted < said*97/100-1 || fitted > said+1 {
		r.t.Errorf("%d stripes fitted, and %d were said to", fitted, said)
	}
}

func (r *rig) done(_ RebuildReport, err error) {
	r.t.Helper()
	must(r.t, err)
}

func TestMixedSizesAreUsedAlmostWhole(t *testing.T) {
	for _, c := range []struct {
		width, best int
		strips      []int
	}{
		{4, 300, []int{300, 300, 200, 100, 100, 100, 50, 50}},
		{3, 200, []int{900, 100, 100, 100, 100}},
		{6, 200, slices.Repeat([]int{100}, 12)},
	} {
		r, _ := rigOf(t, CreateOptions{Width: c.width}, c.strips...)
		if r.fill(); len(r.stripes()) < c.best*95/100 {
			t.Errorf("%v: %d stripes of %d", c.strips, len(r.stripes()), c.best)
		}
	}
}

func TestStrandedSpaceIsNamedWithTheWidthThatUsesIt(t *testing.T) {
	r, created := rigOf(t, CreateOptions{}, 400, 400, 400, 400, 100, 100)
	s := r.want(Healthy, 2)
	if !slices.Equal(created.Warnings, s.Notes) || len(s.Notes) != 1 || !strings.Contains(s.Notes[0], "--width 4") ||
		s.StrandedBytes != 1200*raidtest.SlotSize {
		t.Errorf("create said %q, and status %q and %d bytes", created.Warnings, s.Notes, s.StrandedBytes)
	}
}

func TestARebuildOfAWideArrayUsesAllDisks(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{Width: 6}, slices.Repeat([]int{200}, 12)...)
	r.write(200)
	r = r.reopen(diskName(0))
	moved := map[disktest.Op]map[string]int{disktest.OpRead: {}, disktest.OpWrite: {}}
	for path, d := range r.Disks {
		d.SetHook(func(op disktest.Op, _, length int64) error {
			if op == disktest.OpRead || op == disktest.OpWrite && length == 7*raidtest.BlockSize {
				moved[op][path] += int(length)
			}
			return nil
		})
	}
	r.rebuild()
	for op, byDisk := range moved {
		if amounts := slices.Collect(maps.Values(byDisk)); len(amounts) != 11 || slices.Max(amounts) > 4*slices.Min(amounts) {
			t.Errorf("bytes to %s: %v", op, byDisk)
		}
	}
	r.want(Healthy, 2)
}

func TestAddingToAFullArrayMovesStripsOver(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{}, slices.Repeat([]int{120}, 6)...)
	r.fill()
	r.Disks["/new"] = diskFor(120)
	r.done(r.AddDisks(context.Background(), []string{"/new"}, AddOptions{}, nil))
	if r.fill(); len(r.stripes()) < 140*97/100 {
		t.Errorf("%d stripes fit, of 140", len(r.stripes()))
	}
	r.want(Healthy, 2)
	r.reopen(diskName(0), diskName(1)).wantFiles()
}

func TestADiskThatHasGrownIsNoticed(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{}, 50, 50, 50)
	r.fill()
	for _, d := range r.Disks {
		d.Grow(1100 * raidtest.SlotSize) // and so has a third label
	}
	r.idle()
	r = r.reopen()
	if free := r.freeStripes(); free != 1099 {
		t.Errorf("%d more stripes fit", free)
	}
	r.fill()
	if report := r.scrub(); report.Repaired != 0 {
		t.Errorf("%+v", report)
	}
}

func TestReplaceCopiesAndNeverLowersRedundancy(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{}, slices.Repeat([]int{200}, 6)...)
	r.write(70)
	damaged := r.stripes()[3]
	r.flip(damaged.Strips[slices.IndexFunc(damaged.Strips, func(s metadata.Strip) bool { return s.Place.Disk == 2 })].Place, 2)
	r.Disks["/small"], r.Disks["/new"] = diskFor(60), diskFor(80)
	_, err := r.ReplaceDisk(context.Background(), diskName(2), "/small", AddOptions{}, nil)
	if err == nil || !strings.Contains(err.Error(), "too little") || len(r.want(Healthy, 2).Disks) != 6 {
		t.Fatalf("onto a disk that is too small: %v", err)
	}
	report, err := r.ReplaceDisk(context.Background(), diskName(2), "/new", AddOptions{}, func(Progress) { r.want(Healthy, 2) })
	if must(t, err); report.BytesRead > report.BytesWritten*11/10 {
		t.Errorf("%+v", report)
	}
	if s := r.want(Healthy, 2); len(s.Disks) != 6 || s.Disks[5].Path != "/new" {
		t.Errorf("%+v", s.Disks)
	}
	r.reopen(diskName(2), diskName(0), diskName(1)).wantFiles()
}

func TestReplaceCleansFirstIfOnlyTheLiveBytesFit(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{}, slices.Repeat([]int{200}, 6)...)
	for range 100 {
		r.write(0.5)
		r.remove(r.write(0.5))
	}
	r.Disks["/new"] = diskFor(55)
	r.done(r.ReplaceDisk(context.Background(), diskName(2), "/new", AddOptions{}, nil))
	r.want(Healthy, 2)
	r.wantFiles()
}

func TestRemove(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{Width: 5}, slices.Repeat([]int{100}, 7)...)
	big := r.write(50)
	r.write(60)
	remove := func(name string) error {
		_, err := r.RemoveDisk(context.Background(), name, nil)
		return err
	}
	dead := r.want(Healthy, 2).Disks[6]
	r = r.reopen(dead.Path)
	must(t, remove(dead.ID[:8]))
	if err := remove(diskName(0)); err == nil || !strings.Contains(err.Error(), "too little") {
		t.Fatalf("with too much data: %v", err)
	}
	r.remove(big)
	must(t, remove(diskName(0)))
	if err := remove(diskName(1)); err == nil || !strings.Contains(err.Error(), "sxfs reshape --width 4") {
		t.Fatalf("with too few disks: %v", err)
	}
	if s := r.want(Healthy, 2); len(s.Disks) != 5 {
		t.Errorf("%+v", s.Disks)
	}
	if _, err := r.tryOn(leaveOut(r.Machine, r.Paths()[1:]...)); err == nil || !strings.Contains(err.Error(), "no sxfs label") {
		t.Errorf("the disk that left: %v", err)
	}
	r.reopen(diskName(1), diskName(2)).wantFiles()
}

func TestReshapeAndBack(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{}, slices.Repeat([]int{100}, 6)...)
	ino := r.write(10.5)
	r.clone(ino, 1000)
	r.fill()
	live := 0
	for ino, data := range r.files {
		if ino != 1000 {
			live += len(data)
		}
	}
	wide := ReshapeOptions{Width: 11, Parity: 3}
	if _, err := r.Reshape(context.Background(), wide, nil); !errors.Is(err, ErrBadLayout) {
		t.Fatalf("with too few disks: %v", err)
	}
	var added []string
	for i := range 5 {
		added = append(added, diskName(10+i))
		r.Disks[added[i]] = diskFor(100)
	}
	r.done(r.AddDisks(context.Background(), added, AddOptions{}, nil))
	for _, c := range []struct {
		ReshapeOptions
		code string
	}{{wide, "twotone"}, {ReshapeOptions{Width: 6, Parity: 2}, "scode"}} {
		r.done(r.Reshape(context.Background(), c.ReshapeOptions, func(Progress) {
			if s, err := r.Status(); err != nil || s.State != Healthy || s.CanLose < 2 {
				t.Fatalf("%+v, %v", s, err)
			}
		}))
		if s := r.want(Healthy, c.Parity); s.Code != c.code || r.catalog.Count(r.catalog.Outdated) > 0 {
			t.Errorf("%+v", s)
		}
		r.wantCompact(live)
		r.on(leaveOut(r.PowerCut(), r.Paths()[2:2+c.Parity]...)).wantFiles()
	}
}

func TestAReshapeResumesAfterACrashUnlessCancelled(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{}, slices.Repeat([]int{200}, 6)...)
	r.write(60)
	target := ReshapeOptions{Parity: 3}
	var crashed *raidtest.Machine
	_, err := r.Reshape(context.Background(), target, func(p Progress) {
		if p.Done > 10 && crashed == nil {
			must(t, r.Commit())
			crashed = r.PowerCut()
			must(t, r.Cancel())
		}
	})
	r.idle()
	if s := r.want(Healthy, 2); !errors.Is(err, errCancelled) || len(s.Notes) != 1 || s.Parity != 3 {
		t.Fatalf("%v; %+v", err, s)
	}
	r.done(r.Reshape(context.Background(), target, nil))
	r.want(Healthy, 3)

	r = r.on(crashed)
	r.want(Healthy, 2)
	r.idle()
	r.want(Healthy, 3)
	r.wantFiles()
}
