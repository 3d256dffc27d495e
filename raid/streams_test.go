package raid

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"sxfs/metadata"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/mover"
)

// emptyFiles adds files whose random bytes only the rig has, for store to write.
func (r *rig) emptyFiles(count, size int) (inodes []metadata.Ino) {
	for range count {
		ino, err := r.tryWrite(0)
		must(r.t, err)
		r.files[ino], inodes = make([]byte, size), append(inodes, ino)
		_, _ = rand.NewChaCha8([32]byte{byte(ino)}).Read(r.files[ino])
		must(r.t, r.Update(func(tx *metadata.Tx) error {
			tx.PutInode(&metadata.Inode{Ino: ino, Links: 1, Size: int64(size), Stored: int64(size)})
			return nil
		}))
	}
	return inodes
}

// scatter writes a new file of some stripes in pieces, in any order, and commits each.
func (r *rig) scatter(stripes int) metadata.Ino {
	const piece = 4096
	size, rng := stripes*r.catalog.Layout().Capacity, rand.New(rand.NewPCG(3, 3))
	ino := r.emptyFiles(1, size)[0]
	for _, i := range rng.Perm(size / piece) {
		r.store(ino, int64(i*piece), piece)
		must(r.t, r.Commit())
	}
	return ino
}

func (r *rig) runs(ino metadata.Ino) (runs int) {
	r.t.Helper()
	parts, err := r.Map(uint64(ino), 0)
	must(r.t, err)
	for _, part := range parts {
		runs += part.Runs
	}
	return runs
}

func (r *rig) defragment(ino metadata.Ino) (moved int64, err error) {
	for from, more := int64(0), true; more && err == nil; more = from > 0 {
		var step DefragStep
		step, err = r.Defragment(context.Background(), uint64(ino), from)
		from, moved = step.Next, moved+step.BytesMoved
	}
	return moved, err
}

func (r *rig) liveBytes() int64 {
	must(r.t, r.committer.Recount())
	total, free, err := r.Space()
	must(r.t, err)
	return total - free
}

func TestFilesThatAreWrittenAtOnceLieInLongRuns(t *testing.T) {
	const piece, size = 128 << 10, 180 * 128 << 10 // two batches of stripes in all
	r := newRig(t, 6, false, CreateOptions{})
	files := r.emptyFiles(4, size)
	for at := int64(0); at < size; at += piece {
		for _, ino := range files {
			r.store(ino, at, piece)
		}
	}
	r.wantFiles() // of which some bytes are held in memory
	for _, ino := range files {
		if runs := r.runs(ino); runs > 2 {
			t.Errorf("file %d lies in %d runs", ino, runs)
		}
	}
	r.on(r.PowerCut()).wantFiles()
}

func TestGatheringDropsOverwrittenBytesAndKeepsSharedOnes(t *testing.T) {
	r, rng := newRig(t, 6, true, CreateOptions{}), rand.New(rand.NewPCG(1, 1))
	capacity := r.catalog.Layout().Capacity
	files := r.emptyFiles(2, capacity/2)
	empty := r.pool.Numbered(0).Used()
	for range 2 {
		for at := 0; at < capacity/2; at += 4096 {
			r.overwrite(rng, files[0], int64(at), 4096)
			r.overwrite(rng, files[1], int64(at), 4096)
		}
	}
	r.clone(files[0], 999)
	must(t, r.Commit())
	if taken, live := r.pool.Numbered(0).Used()-empty, r.liveBytes(); len(r.stripes()) != 1 || taken > 2 || live != int64(capacity) {
		t.Errorf("%d stripes in %d slots hold %d bytes", len(r.stripes()), taken, live)
	}
	r.reopen().wantFiles()
}

func TestAFileThatIsWrittenInOrderIsNotHeldBack(t *testing.T) {
	r := newRig(t, 6, false, CreateOptions{})
	written, _ := r.count(disktest.OpWrite, func() {
		_, err := r.tryWrite(3 * r.catalog.Layout().Capacity)
		must(t, err)
		for _, task := range r.Host.Script.Tasks {
			task()
		}
	})
	if want := int64(3 * r.catalog.Layout().ImageSize()); written != want {
		t.Errorf("%d bytes were written before the commit, not %d", written, want)
	}
}

func TestDefragmentingPutsAFileInOrderAndKeepsSharing(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	ino := r.scatter(8)
	r.clone(ino, 999)
	before, live := r.runs(ino), r.liveBytes()
	moved, err := r.defragment(ino)
	must(t, err)
	if after := r.runs(ino); before < 50 || after != 1 || moved != live || r.liveBytes() != live {
		t.Errorf("%d runs became %d by moving %d bytes, and %d live bytes became %d", before, after, moved, live, r.liveBytes())
	}
	if moved, err := r.defragment(ino); moved != 0 || err != nil {
		t.Errorf("the second time moved %d bytes, %v", moved, err)
	}
	r.reopen(diskName(0), diskName(1)).wantFiles()
}

func TestDefragmentingWaitsForADiskThatIsAway(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	ino := r.scatter(8)
	r.unplug(diskName(0))
	r.pool.Probe()
	if moved, err := r.defragment(ino); moved != 0 || !errors.Is(err, mover.ErrWeaker) {
		t.Errorf("it moved %d bytes, %v", moved, err)
	}
}

func TestDefragmentingWorksWithRoomForOneStripeAtATime(t *testing.T) {
	r, _ := rigOf(t, CreateOptions{}, slices.Repeat([]int{23}, 6)...)
	ino := r.scatter(20)
	before := r.runs(ino)
	_, err := r.defragment(ino)
	must(t, err)
	if after := r.runs(ino); after > before/4 {
		t.Errorf("%d runs became %d", before, after)
	}
	r.wantFiles()
}

func TestAScatteredFileIsDefragmentedOnceItRestsOnAQuietHealthyArray(t *testing.T) {
	r := newRig(t, 6, true, CreateOptions{})
	ino := r.scatter(8)
	r = r.reopen()
	r.wantFiles() // which finds it scattered
	before := r.runs(ino)
	minutes := func(count int, each func()) {
		for range count {
			each()
			r.Tick(time.Minute)
		}
	}
	for name, each := range map[string]func(){
		"users are active": func() { r.signals.Requests.Add(1) },
		"it is changing": func() {
			must(t, r.committer.Update(func(tx *metadata.Tx) error {
				n, _ := tx.Inode(ino)
				n.Modified = r.Now()
				tx.PutInode(&n)
				return nil
			}))
		},
	} {
		if minutes(30, each); r.runs(ino) != before {
			t.Errorf("it was moved while %s", name)
		}
	}
	if minutes(30, func() {}); r.runs(ino) != 1 {
		t.Errorf("it lies in %d runs", r.runs(ino))
	}
	r.wantFiles()
}

func TestAStreamIsReadAheadWhereverItLiesAndARandomReadIsNot(t *testing.T) {
	const piece, size = 1 << 20, 24 << 20
	r, rng := newRig(t, 6, false, CreateOptions{}), rand.New(rand.NewPCG(1, 1))
	ino := r.emptyFiles(1, size)[0]
	for _, i := range rng.Perm(size / piece) {
		r.store(ino, int64(i*piece), piece)
		must(t, r.Commit())
	}
	r.write(1)
	r = r.reopen()
	read := func(pieces ...int64) (bytes int64) {
		bytes, _ = r.count(disktest.OpRead, func() {
			for _, i := range pieces {
				_, err := r.readRange(ino, i*piece, (i+1)*piece)
				must(t, err)
			}
		})
		return bytes
	}
	readAhead := func() (bytes int64) {
		bytes, _ = r.count(disktest.OpRead, func() {
			for len(r.Host.Script.Tasks) > 0 {
				r.Tick(0)
			}
		})
		return bytes
	}
	if bytes := read(20, 9, 15) + readAhead(); bytes > 3*piece*102/100 {
		t.Errorf("three random reads took %d bytes", bytes)
	}
	read(0, 1, 2, 3)
	readAhead()
	if bytes := read(4, 5, 6, 7, 8, 9, 10, 11); bytes > 0 {
		t.Errorf("%d bytes had not been read ahead", bytes)
	}
}

func TestAThinlyScatteredFileIsNotReadAheadBeyondItsShare(t *testing.T) {
	const piece = 64 << 10
	r := newRig(t, 6, false, CreateOptions{})
	whole, thin := r.write(12), r.emptyFiles(1, 0)[0]
	must(t, r.Grow(func(tx *metadata.Tx) error { // one piece from each strip
		stripes := slices.Collect(tx.Extents(whole, 0, math.MaxInt64))
		for i := range 6 * len(stripes) {
			span := metadata.Span{Stripe: stripes[i/6].Span.Stripe, Offset: i % 6 * stripes[0].Span.Length / 6, Length: piece}
			tx.Share(metadata.Extent{Ino: thin, Start: int64(i * piece), Span: span})
		}
		return nil
	}))
	read, _ := r.count(disktest.OpRead, func() {
		_, err := r.readRange(thin, 0, 1<<20)
		must(t, err)
		for len(r.Host.Script.Tasks) > 0 {
			r.Tick(0)
		}
	})
	if read > 10<<20 {
		t.Errorf("%d bytes were read for the first megabyte", read)
	}
}

func TestDefragmentingAFileOfOddPiecesComesToAnEnd(t *testing.T) {
	r, rng := newRig(t, 6, true, CreateOptions{}), rand.New(rand.NewPCG(1, 1))
	ino := r.scatter(8)
	for range 24 {
		r.overwrite(rng, ino, 512*rng.Int64N(int64(len(r.files[ino])/512)), 512)
	}
	r.write(1) // so that all of it is on the disks
	if _, err := r.defragment(ino); err != nil || r.runs(ino) != 1 {
		t.Errorf("it lies in %d runs, %v", r.runs(ino), err)
	}
	r.wantFiles()
}

func TestDefragmentingKeepsSharingInStripesThatAwaitARecount(t *testing.T) {
	r, rng := newRig(t, 6, true, CreateOptions{}), rand.New(rand.NewPCG(1, 1))
	size := 4 * r.catalog.Layout().Capacity
	files := r.emptyFiles(2, size)
	for at := 0; at < size; at += 4096 {
		r.overwrite(rng, files[0], int64(size-4096-at), 4096)
		r.overwrite(rng, files[1], int64(at), 4096)
		must(t, r.Commit())
	}
	r.clone(files[0], 999)
	r.remove(files[1])
	moved, err := r.defragment(files[0])
	if live := r.liveBytes(); err != nil || moved == 0 || live != int64(size) {
		t.Errorf("it moved %d bytes, and %d are live, %v", moved, live, err)
	}
	r.wantFiles()
}
