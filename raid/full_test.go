package raid

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"sxfs/metadata"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/walk"
)

// fillWithSmallFiles writes until there is no room, even after cleaning.
func (r *rig) fillWithSmallFiles() (inodes []metadata.Ino) {
	r.t.Helper()
	for more := true; ; {
		ino, err := r.tryWrite(r.catalog.Layout().Capacity / 7)
		switch {
		case err == nil:
			inodes, more = append(inodes, ino), true
		case !pool.Full(err):
			r.t.Fatal(err)
		case !more:
			must(r.t, r.Commit())
			return inodes
		default:
			more, err = r.Reclaim()
			must(r.t, err)
		}
	}
}

// thin deletes one in so many of some files.
func (r *rig) thin(inodes []metadata.Ino, oneIn int) {
	rng := rand.New(rand.NewPCG(5, 5))
	for _, i := range rng.Perm(len(inodes))[:len(inodes)/oneIn] {
		r.remove(inodes[i])
	}
	must(r.t, r.Commit())
}

// wantDfTrue fills the array, which must take about what it said was free.
func (r *rig) wantDfTrue() {
	r.t.Helper()
	_, free, err := r.Space()
	must(r.t, err)
	capacity := int64(r.catalog.Layout().Capacity)
	if took := int64(len(r.fillWithSmallFiles())) * (capacity / 7); free < 3*capacity || took < free-3*capacity {
		r.t.Errorf("%d bytes were said to be free, and %d fitted", free, took)
	}
	r.wantFiles()
}

func TestDeletingGivesRoomBackOnAFullArrayThatHasLostDisks(t *testing.T) {
	for name, c := range map[string]struct {
		width, lost int
		sizes       []int
		heals       bool
	}{
		"one disk more than the width":  {6, 1, slices.Repeat([]int{60}, 7), true},
		"two disks more than the width": {6, 1, slices.Repeat([]int{60}, 8), true},
		"mixed sizes":                   {4, 1, []int{40, 60, 80, 100, 120, 140}, true},
		"too few disks left":            {6, 2, slices.Repeat([]int{60}, 7), false},
	} {
		for _, waits := range []bool{false, true} {
			t.Run(name, func(t *testing.T) {
				r, _ := rigOf(t, CreateOptions{Width: c.width}, c.sizes...)
				inodes := r.fillWithSmallFiles()
				r.unplug(r.Paths()[:c.lost]...)
				if r.idle(); waits {
					r.hours()
				}
				r.thin(inodes, 4)
				if waits && c.heals {
					r.hours()
					r.want(Healthy, 2)
				}
				r.wantDfTrue()
			})
		}
	}
}

func TestEveryWayToReplaceADiskWorksOnAFullArray(t *testing.T) {
	ctx := context.Background()
	replace := func(r *rig) { r.done(r.ReplaceDisk(ctx, diskName(0), "/new", AddOptions{}, nil)) }
	for name, change := range map[string]func(*rig){
		"rebuild":            func(r *rig) { r.unplug(diskName(0)); r.rebuild("/new") },
		"replace a dead one": func(r *rig) { r.unplug(diskName(0)); replace(r) },
		"replace":            replace,
		"add and remove": func(r *rig) {
			r.done(r.AddDisks(ctx, []string{"/new"}, AddOptions{}, nil))
			r.done(r.RemoveDisk(ctx, diskName(0), nil))
		},
		"replace with a spare": func(r *rig) {
			r.done(r.AddDisks(ctx, []string{"/new"}, AddOptions{Spare: true}, nil))
			replace(r)
		},
	} {
		for _, disks := range []int{6, 7} {
			t.Run(name, func(t *testing.T) {
				r, _ := rigOf(t, CreateOptions{Width: 6}, slices.Repeat([]int{60}, disks)...)
				r.thin(r.fillWithSmallFiles(), 5)
				r.fillWithSmallFiles() // so that the cleaner has had its way with the reserve
				r.Disks["/new"] = diskFor(60)
				change(r)
				if s := r.want(Healthy, 2); len(s.Disks) != disks {
					t.Errorf("%+v", s.Disks)
				}
				r.reopen(diskName(0), diskName(1), diskName(2)).wantFiles()
			})
		}
	}
}

func TestAFullArrayIsReshapedToALayoutThatHoldsAsMuch(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{Code: "twotone"}, slices.Repeat([]int{60}, 6)...)
	r.fillWithSmallFiles()
	r = r.reopen()
	r.done(r.Reshape(context.Background(), ReshapeOptions{Code: "cauchy"}, nil))
	r.wantFiles()
}

func TestTheCleanerGivesUpAMoveIfADiskGoesUnderIt(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{}, slices.Repeat([]int{60}, 6)...)
	r.thin(r.fillWithSmallFiles(), 3)
	away := []string{diskName(0), diskName(1)}
	r.whileWriting(diskName(2), func() { r.unplug(away...) })
	r.idle()
	if r.disk(away[0]).State != Faulted {
		t.Fatal("the cleaner did not run")
	}
	r.on(leaveOut(r.PowerCut(), diskName(2))).wantFiles()
	if _, writes := r.count(disktest.OpWrite, r.idle); writes == 0 { // which plugs them in
		t.Error("it does not go on when they are back")
	}
}

func TestARebuildThatFoundNoRoomGoesOnByItselfAfterADeletion(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{}, slices.Repeat([]int{60}, 4)...)
	inodes := r.fillWithSmallFiles()
	r.unplug(diskName(0))
	r.hours()
	r.Disks["/small"] = diskFor(45)
	if _, err := r.Rebuild(context.Background(), []string{"/small"}, nil); err == nil {
		t.Error("60 strips fitted a disk of 45")
	}
	r.thin(inodes, 2)
	r.seconds(90)
	r.want(Healthy, 2)
}

func TestMakingRoomLeavesAStripeTheDiskThatItLacks(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{Parity: 1}, 40, 40, 40, 40)
	r.unplug(diskName(3))
	r.write(30)
	r.plugIn(diskName(3))
	for r.disk(diskName(3)).State == Faulted {
		r.seconds(1)
	}
	must(t, r.mover.LevelFor(context.Background(), 20, new(walk.Stats))) // which three of the disks fall short of
	r.unplug(diskName(3))
	r.want(Degraded, 0)
	r.wantFiles()
}

func TestAFullArrayIsWidened(t *testing.T) {
	for _, width := range []int{3, 4} {
		r, _ := rigOf(t, CreateOptions{Code: "twotone", Width: width}, 60, 32, 34, 36, 33, 35, 31, 37)
		r.fillWithSmallFiles()
		ctx, cancel := context.WithCancel(context.Background())
		cancel()
		if _, err := r.Reshape(ctx, ReshapeOptions{Code: "twotone", Width: 7}, nil); !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
		r.unplug(diskName(0))
		r.rebuild()
		r.hours()
		if s := r.want(Healthy, 2); r.catalog.Count(r.catalog.Outdated) > 0 {
			t.Errorf("the reshape has not finished: %q", s.Notes)
		}
		r.wantFiles()
	}
}

func TestACommitThatWasRefusedRoomGivesUpNoStrip(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{Parity: 1}, 40, 40, 40, 40)
	refuse := func(path string, op disktest.Op, after int) {
		r.Disks[path].SetHook(func(seen disktest.Op, _, length int64) error {
			if seen == disktest.OpWrite {
				after--
			}
			if seen == op && after < 0 {
				return syscall.ENOSPC
			}
			return nil
		})
	}
	_, err := r.tryWrite(2 * r.catalog.Layout().Capacity)
	must(t, err)
	refuse(diskName(0), disktest.OpWrite, 0)
	refuse(diskName(1), disktest.OpWrite, 1) // so one stripe lacks a strip, and the other two
	if err := r.Commit(); !pool.Full(err) {
		t.Fatal(err)
	}
	r.plugIn(diskName(1))
	taken := r.pool.Numbered(0).Used()
	refuse(diskName(0), disktest.OpAllocate, -1)
	must(t, r.Commit())
	if r.want(Healthy, 1); r.pool.Numbered(0).Used() != taken {
		t.Error("a slot was given up meanwhile")
	}
}

func TestAStripeOpenedWhileADiskWasAwayGetsItsStripOnAFullStore(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{Parity: 1}, 40, 40, 40, 40)
	r.unplug(diskName(3))
	r.seconds(1)
	r.write(0.5)
	r.plugIn(diskName(3))
	r.idle()
	r.want(Healthy, 1)
	r.Disks[diskName(3)].SetHook(func(op disktest.Op, _, _ int64) error {
		if op == disktest.OpAllocate {
			return syscall.ENOSPC
		}
		return nil
	})
	r.write(0.5)
	r.want(Healthy, 1)
}

func TestAFullArrayIsReshapedAfterARebuildHasUsedUpTheReserve(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{Code: "twotone"}, slices.Repeat([]int{60}, 6)...)
	r.fillWithSmallFiles()
	r.unplug(diskName(0))
	r.Disks["/small"] = diskFor(58)
	r.rebuild("/small")
	r.done(r.Reshape(context.Background(), ReshapeOptions{Parity: 1, Code: "twotone"}, nil))
	r.want(Healthy, 1)
	r.wantFiles()
}

func TestDfCountsNoRoomThatAPendingReshapeNeeds(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{Code: "twotone", Parity: 1}, slices.Repeat([]int{60}, 4)...)
	r.thin(r.fillWithSmallFiles(), 2)
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	if _, err := r.Reshape(ctx, ReshapeOptions{Code: "twotone", Parity: 2}, nil); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	r.wantDfTrue()
}

func TestAFileIsMappedWhileCommitsFindNoRoom(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{}, 40, 40, 40, 40)
	ino := r.write(2)
	_, err := r.tryWrite(100)
	must(t, err)
	for _, d := range r.Disks {
		d.SetHook(func(op disktest.Op, _, _ int64) error {
			if op == disktest.OpWrite {
				return syscall.ENOSPC
			}
			return nil
		})
	}
	if runs, err := r.Map(uint64(ino), 0); err != nil || len(runs) != 2 {
		t.Errorf("%+v, %v", runs, err)
	}
	r.want(Degraded, 2) // the commit's error is not lost
}

// withADiskBackFull has a stripe that was opened without a disk on which no slot is left.
func withADiskBackFull(t *testing.T) (r *rig, large metadata.Ino) {
	r, _ = rigOf(t, CreateOptions{Parity: 1}, 40, 40, 40, 40)
	large = r.write(30)
	r.unplug(diskName(3))
	r.Disks["/small"] = diskFor(28) // so that the rebuild uses up the cleaner's reserve
	r.rebuild("/small")
	r.unplug("/small")
	r.seconds(1)
	r.write(0.5)
	r.plugIn("/small")
	r.idle()
	return r, large
}

func TestAnArrayIsNarrowedWhenADiskReturnsFull(t *testing.T) {
	r, _ := withADiskBackFull(t)
	r.done(r.Reshape(context.Background(), ReshapeOptions{Width: 3}, nil))
	r.want(Healthy, 1)
	r.wantFiles()
}

func TestAWriteTakesNoRedundancyFromTheOpenStripeWhenADiskReturnsFull(t *testing.T) {
	r, large := withADiskBackFull(t)
	if _, err := r.tryWrite(r.catalog.Layout().Capacity / 2); !pool.Full(err) {
		t.Errorf("the write gave %v", err)
	}
	if _, free, err := r.Space(); free != 0 || err != nil {
		t.Errorf("%d bytes are said to be free, %v", free, err)
	}
	must(t, r.Commit())
	r.want(Healthy, 1)
	r.remove(large)
	must(t, r.Commit())
	r.write(0.5)
	r.want(Healthy, 1)
	r.reopen(diskName(0)).wantFiles()
}

func TestAReshapeBorrowsNothingFromTheLogsThatItCanDoWithout(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{Code: "twotone", Width: 4, Parity: 1}, slices.Repeat([]int{30}, 5)...)
	r.fillWithSmallFiles()
	r.done(r.Reshape(context.Background(), ReshapeOptions{Code: "cauchy"}, nil))
	for m, room := range r.pool.Rooms(false) {
		if room.Balance() < -pool.ForMove.Depth() {
			t.Errorf("%s is %d slots into its reserve", m.Path(), -room.Balance())
		}
	}
}
