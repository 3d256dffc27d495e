package core

import (
	"context"
	"slices"
	"syscall"
	"testing"

	"sxfs/metadata"
)

const (
	roomy       = 256 << 20 // a size of disk
	manyExtents = 5*extentsPerStep + 7
)

// steps is a context that ends once it has been asked some number of times.
type steps struct {
	context.Context
	left int
}

func (s *steps) Err() error {
	if s.left--; s.left < 0 {
		return context.Canceled
	}
	return nil
}

// beginTruncating takes only the first step of a truncation.
func (r *rig) beginTruncating(ino Ino, size int64) {
	r.t.Helper()
	must(r.t, r.array.Update(func(tx *metadata.Tx) error {
		n, _ := tx.Inode(ino)
		defer tx.PutInode(&n)
		return Change{Size: &size}.apply(tx, &n, r.now())
	}))
	if !r.stat(ino).Trimming {
		r.t.Fatal("one step finished the truncation")
	}
}

func TestTruncatingManyExtents(t *testing.T) {
	r := newRig(t, roomy)
	ino, data := r.shredded("file", manyExtents)
	r.truncate(ino, 15)
	if n := r.stat(ino); n.Trimming || n.Stored != 15 {
		t.Errorf("the truncation leaves %+v", n)
	}
	r.wantContents(ino, data[:15])
	r.wantTidy(1, 15)
}

func TestATruncationCutShortNeverShowsOldBytes(t *testing.T) {
	const size, far = 15, (manyExtents - 2) * extentSize
	r := newRig(t, roomy)
	ino, data := r.shredded("file", manyExtents)
	r.beginTruncating(ino, size)
	regrown := slices.Concat(data[:size], make([]byte, far-size), data[:1])

	for name, next := range map[string]func(*rig) (want []byte, live int64){
		"sweep": func(*rig) ([]byte, int64) { return data[:size], size },
		"shrink": func(r *rig) ([]byte, int64) {
			r.truncate(ino, 3)
			return data[:3], 3
		},
		"grow": func(r *rig) ([]byte, int64) {
			r.truncate(ino, far)
			return regrown[:far], size
		},
		"allocate": func(r *rig) ([]byte, int64) {
			must(r.t, r.Allocate(ino, 0, far, 0))
			return regrown[:far], size
		},
		"write": func(r *rig) ([]byte, int64) {
			must(r.t, errorOf(r.Write(ino, data[:1], far, nil)))
			return regrown, size + 1
		},
		"copy": func(r *rig) ([]byte, int64) {
			must(r.t, errorOf(r.Copy(ino, 0, ino, far, 1)))
			return regrown, size
		},
	} {
		t.Run(name, func(t *testing.T) {
			must(t, r.Sync())
			r := rigOn(t, r.machine.PowerCut())
			r.wantContents(ino, data[:size])
			want, live := next(r)
			r.wantContents(ino, want)
			r.wantTidy(1, live)
			r.wantContents(ino, want)
		})
	}
}

func TestADeletionResumesAfterAPowerCutAtAnyStep(t *testing.T) {
	r := newRig(t, roomy)
	ino, _ := r.shredded("file", manyExtents)
	other, data := r.shredded("other", 3)
	must(t, r.SetXattr(ino, "user.x", []byte("value"), 0, nil))
	must(t, r.Unlink(root, "file"))
	cuts := 0
	for ; errorOf(r.Stat(ino)) == nil; cuts++ {
		next := r.afterPowerCut()
		wantErrno(t, "a handle of the deleted file", errorOf(next.Lookup(ino, ".")), syscall.ESTALE)
		next.wantTidy(1, int64(len(data)))
		next.wantContents(other, data)
		must(t, r.finish(&steps{t.Context(), 1}, ino))
	}
	if cuts <= manyExtents/extentsPerStep {
		t.Errorf("the deletion took only %d steps", cuts)
	}
}

func TestAnUnlinkedFileLivesUntilItsLastReferenceGoes(t *testing.T) {
	r := newRig(t, roomy)
	ino, data := r.shredded("file", 3)
	must(t, errorOf(r.Lookup(root, "file")))
	must(t, r.ReadDir(root, 0, true, func(metadata.Entry, *Inode) bool { return true }))
	must(t, r.ReadDir(root, parentCookie, true, func(metadata.Entry, *Inode) bool { return false })) // takes none
	must(t, r.Unlink(root, "file"))
	for range 2 {
		must(t, r.Sweep())
		r.wantContents(ino, data)
		r.afterPowerCut().wantTidy(0, 0)
		r.Forget(ino, 1)
	}
	r.wantTidy(0, 0)
}

func TestAnUnnamedFileStaysOnceItIsLinked(t *testing.T) {
	r := newRig(t, roomy)
	n, err := r.MakeUnnamed(root, Spec{Mode: syscall.S_IFREG})
	must(t, err)
	must(t, errorOf(r.Write(n.Ino, []byte("text"), 0, nil)))
	r.afterPowerCut().wantTidy(0, 0)

	must(t, errorOf(r.Link(n.Ino, root, "named")))
	r.Forget(n.Ino, 2)
	r.wantTidy(1, 4)
	r.afterPowerCut().wantContents(n.Ino, []byte("text"))
}
