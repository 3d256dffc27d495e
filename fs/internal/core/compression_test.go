package core

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/metadata"
	"sxfs/raid"
	"sxfs/raid/raidtest"
)

func text(size int) (data []byte) {
	for i := 0; len(data) < size; i++ {
		data = fmt.Appendf(data, "this is line %d of the text, and it says %x\n", i, i*i%1000)
	}
	return data[:size]
}

// maskedNoise compresses to about the share of the bits that the mask keeps.
func maskedNoise(size int, mask byte) []byte {
	data := noise(size)
	for i := range data {
		data[i] &= mask
	}
	return data
}

func compressingRig(t *testing.T, diskSize int64) *rig {
	r := newRig(t, diskSize)
	r.compress("zstd")
	return r
}

func (r *rig) compress(setting string) { must(r.t, errorOf(r.array.SetCompression(setting))) }

// written makes a file by writes of a size.
func (r *rig) written(name string, data []byte, size int) Ino {
	ino := r.file(name)
	for at := 0; at < len(data); at += size {
		must(r.t, errorOf(r.Write(ino, data[at:min(len(data), at+size)], int64(at), nil)))
	}
	return ino
}

// settle lets the background work run on a quiet array.
func (r *rig) settle() {
	for range 3 {
		r.machine.Tick(time.Second)
	}
	report, err := r.array.Check()
	if must(r.t, err); len(report.Problems) > 0 {
		r.t.Fatal(report.Problems)
	}
}

func (r *rig) liveBytes() (live int64) {
	must(r.t, r.array.View(func(tx *metadata.Tx) error { live = tx.LiveBytes() + tx.DraftedBytes(); return nil }))
	return live
}

func (r *rig) defragment(ino Ino) (moved int64) {
	for from, more := int64(0), true; more; more = from > 0 {
		step, err := r.array.Defragment(context.Background(), uint64(ino), from)
		must(r.t, err)
		from, moved = step.Next, moved+step.BytesMoved
	}
	r.settle()
	return moved
}

// snapshot takes one, and returns what to add to an inode's number to find it there.
func (r *rig) snapshot(name string) Ino {
	must(r.t, errorOf(r.array.AllowSnapshots()))
	must(r.t, r.array.TakeSnapshot(func(tx *metadata.Tx) error { return errorOf(tx.AddSnapshot(metadata.SnapshotInfo{Name: name})) }))
	top, err := r.Lookup(metadata.SnapshotDir, name)
	must(r.t, err)
	return top.Ino - root
}

func TestWritesOfAnySizeAreCompressed(t *testing.T) {
	for _, size := range []int{100, 4096, 10240, 100_000, 3 << 20} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			r := compressingRig(t, 128<<20)
			data := text(min(3<<20, 3000*size))
			ino := r.written("a", data, size)
			r.wantContents(ino, data)
			r.afterPowerCut().wantContents(ino, data)
			r.settle()
			r.wantContents(ino, data)
			n := r.stat(ino)
			if live := r.liveBytes(); live > n.Size/5 || live != n.Stored-n.Saved {
				t.Errorf("%d bytes take %d, and the inode says %d", n.Size, live, n.Stored-n.Saved)
			}
			if s, _ := r.array.Status(); s.ReclaimableBytes > 0 || s.CompressionRatio < 5 {
				t.Errorf("%d bytes are dead, and the ratio is %v", s.ReclaimableBytes, s.CompressionRatio)
			}
			must(t, r.Unlink(root, "a"))
			r.wantTidy(0, 0)
			r.settle()
		})
	}
}

func TestNoiseIsStoredAsItIs(t *testing.T) {
	r := compressingRig(t, 128<<20)
	data := noise(1 << 20)
	files := []Ino{r.written("large", data, 1<<20), r.written("blocks", data, 4096), r.written("crumbs", data, 1000)}
	r.compress("none")
	r.settle()
	must(t, r.array.View(func(tx *metadata.Tx) error {
		if tx.Packed() || tx.LiveBytes() != 3<<20 {
			t.Errorf("%d bytes are live, and some are packed: %t", tx.LiveBytes(), tx.Packed())
		}
		return nil
	}))
	for _, ino := range files {
		r.wantContents(ino, data)
	}
}

func TestDefragmentingFollowsTheSettingAndKeepsSharing(t *testing.T) {
	r := newRig(t, 128<<20)
	data := slices.Concat(text(2<<20), noise(1<<20), text(50_000))
	ino, clone := r.written("a", data, 1<<20), r.file("clone")
	must(t, errorOf(r.Copy(ino, 0, clone, 0, math.MaxInt32)))
	past := r.snapshot("s")
	must(t, errorOf(r.Write(clone, []byte("changed"), 70_000, nil)))
	changed := slices.Concat(data[:70_000], []byte("changed"), data[70_007:])
	modified, sizes := r.stat(ino).Modified, map[string]int64{}
	for _, setting := range []string{"zstd", "zstd:9", "none"} {
		r.compress(setting)
		if first, second := r.defragment(ino), r.defragment(ino); first < 2<<20 || second > 0 && r.defragment(ino) > 0 {
			t.Errorf("%s: %d bytes are moved, then %d, and then more", setting, first, second)
		}
		r.wantContents(ino, data)
		r.wantContents(past+ino, data)
		r.wantContents(past+clone, data)
		r.wantContents(clone, changed)
		sizes[setting] = r.liveBytes()
		if n := r.stat(ino); n.Stored-n.Saved+7 != sizes[setting] || n.Modified != modified {
			t.Errorf("%s: the file takes %d of %d bytes, and was modified at %v", setting, n.Stored-n.Saved, sizes[setting], n.Modified)
		}
	}
	if sizes["zstd"] > 3<<19 || sizes["zstd:9"] == sizes["zstd"] || sizes["none"] != int64(len(data)+7) {
		t.Errorf("the sizes are %v", sizes)
	}
}

func TestUnitsThatAreMostlyDeadGiveTheirRoomBack(t *testing.T) {
	r := compressingRig(t, 128<<20)
	data := maskedNoise(1<<20, 0x0f)
	ino := r.written("a", data, len(data))
	before := r.liveBytes()
	for at := int64(0); at < 1<<20; at += 64 << 10 {
		must(t, r.Allocate(ino, at+4096, 56<<10, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE))
		clear(data[at+4096:][:56<<10])
	}
	r.settle()
	if r.wantContents(ino, data); r.liveBytes() > before/7 {
		t.Errorf("an eighth of %d bytes takes %d", before, r.liveBytes())
	}
}

func TestAUnitThatCannotBeDecodedSpoilsOnlyItself(t *testing.T) {
	r := compressingRig(t, 128<<20)
	data := text(256 << 10)
	ino := r.written("a", data, len(data))
	must(t, r.array.Write(noise(1000), false, func(tx *metadata.Tx, spans []metadata.Span) error {
		tx.Unmap(ino, 64<<10, 128<<10, math.MaxInt)
		tx.Map(metadata.Extent{Ino: ino, Start: 64 << 10, Span: tx.AddUnit(metadata.Unit{Owner: ino, Plain: 64 << 10}, spans)})
		return nil
	}))
	for at := 0; at < len(data); at += 16 << 10 {
		got := make([]byte, 20_000)
		n, err := r.Read(ino, got, int64(at))
		if spoilt := at+len(got) > 64<<10 && at < 128<<10; errors.Is(err, raid.ErrDataLost) != spoilt || !bytes.Equal(got[:n], data[at:at+n]) {
			t.Errorf("at %d there are %d bytes, and %v", at, n, err)
		}
	}
}

func TestWhatAFullArrayAcceptedIsKept(t *testing.T) {
	r := compressingRig(t, 64<<20)
	data := maskedNoise(40<<20, 0x3f)
	ino, size := r.file("a"), 0
	for _, step := range []int{1 << 20, 10_000, 300} {
		for err := error(nil); !errors.Is(err, syscall.ENOSPC); {
			must(t, err)
			var n int
			n, err = r.Write(ino, data[size:size+step], int64(size), nil)
			size += n
		}
	}
	r.settle()
	if u, _ := r.Usage(); u.FreeBytes > 1<<20 || int64(size) < u.TotalBytes*5/4 {
		t.Errorf("%d bytes were accepted, and then there is %+v", size, u)
	}
	r = r.afterPowerCut()
	r.wantContents(ino, data[:size])
	must(t, r.Unlink(root, "a"))
	r.wantTidy(0, 0)
}

// A zip file's headers are filled in after the data that follows them.
func TestADraftThatWasPatchedNearItsStartIsSealed(t *testing.T) {
	r := compressingRig(t, 128<<20)
	ino, data := r.file("a"), text(60<<10)
	for at := 4096; at < len(data); at += 4096 {
		must(t, errorOf(r.Write(ino, data[at:at+4096], int64(at), nil)))
	}
	must(t, errorOf(r.Write(ino, data[4110:4114], 4110, nil)))
	if r.settle(); r.liveBytes() > int64(len(data))/4 {
		t.Errorf("%d bytes take %d", len(data), r.liveBytes())
	}
}

func TestAllocatingCountsOnlyTheRoomThatAFileTakes(t *testing.T) {
	r := compressingRig(t, 64<<20)
	ino := r.written("a", make([]byte, 4<<20), 1<<20)
	u, err := r.Usage()
	must(t, err)
	wantErrno(t, "allocating more than fits", r.Allocate(ino, 0, u.FreeBytes+2<<20, 0), syscall.ENOSPC)
}

func TestAFullArrayLeavesItsDisksAloneUntilThereIsRoomToRewrite(t *testing.T) {
	r := compressingRig(t, 64<<20)
	r.machine.Disks["/a"].Grow(16 << 20) // so that one has slots left
	data := maskedNoise(1<<20, 0x0f)
	ino, filler := r.written("a", data[:64<<10], 64<<10), r.file("filler")
	r.compress("none")
	for size, step := 0, len(data); step >= 1024; {
		n, err := r.Write(filler, data[:step], int64(size), nil)
		if size += n; errors.Is(err, syscall.ENOSPC) {
			step /= 2
		} else {
			must(t, err)
		}
	}
	r.truncate(ino, 24<<10)
	r.settle()
	r.settle() // in which the slots of the last try are discarded
	var calls []raidtest.Op
	for _, d := range r.machine.Disks {
		d.SetHook(func(op raidtest.Op, _, _ int64) error {
			if op != "probe" {
				calls = append(calls, op)
			}
			return nil
		})
	}
	if r.machine.Tick(time.Second); len(calls) > 0 {
		t.Errorf("the idle array has its disks %v", calls)
	}
	r.truncate(filler, 0)
	if r.settle(); r.liveBytes() > 16<<10 {
		t.Errorf("%d bytes are live", r.liveBytes())
	}
}

func TestAScatteredFileOfUnitsIsDefragmentedUnaskedUnlessItIsShared(t *testing.T) {
	const piece, size = 128 << 10, 6 << 20
	data := maskedNoise(size, 0x1f)
	for _, how := range []string{"written", "read", "shared"} {
		t.Run(how, func(t *testing.T) {
			r := compressingRig(t, 128<<20)
			ino, other := r.file("a"), r.file("b")
			for at := size - piece; at >= 0; at -= piece {
				must(t, errorOf(r.Write(ino, data[at:at+piece], int64(at), nil)))
				must(t, errorOf(r.Write(other, data[:40<<10], int64(at), nil)))
			}
			if how == "shared" {
				must(t, errorOf(r.Copy(ino, 0, r.file("clone"), 0, size)))
			}
			if how != "written" {
				r = r.afterPowerCut()
				for at := int64(0); at < size; at += piece {
					must(t, errorOf(r.Read(ino, make([]byte, piece), at)))
				}
			}
			for range 6 {
				r.machine.Tick(5 * time.Minute)
			}
			parts, err := r.array.Map(uint64(ino), 0)
			must(t, err)
			runs := 0
			for _, part := range parts {
				runs += part.Runs
			}
			if scattered := runs > size/piece/2; scattered != (how == "shared") {
				t.Errorf("it lies in %d runs", runs)
			}
			r.wantContents(ino, data)
		})
	}
}

func TestDraftsWaitWhileADiskIsAway(t *testing.T) {
	r := compressingRig(t, 128<<20)
	data := text(50_000)
	ino := r.written("a", data, 100)
	must(t, r.Sync())
	drafted := r.liveBytes()
	m := r.machine.PowerCut()
	delete(m.Disks, "/b")
	r = rigOn(t, m)
	if r.settle(); r.liveBytes() != drafted || drafted < 49_000 {
		t.Errorf("%d bytes that had all their mirrors have become %d", drafted, r.liveBytes())
	}
	r.wantContents(ino, data)
}
