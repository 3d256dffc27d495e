package core

import (
	"fmt"
	"syscall"
	"testing"

	"sxfs/metadata"
)

// given is the highest numbers that a client has seen.
type given struct {
	ino    Ino
	cookie uint64
}

// addNames adds a name to dir in each way, and expects only new numbers.
func (g *given) addNames(r *rig, dir Ino, round int) {
	r.t.Helper()
	name := func(way string) string { return fmt.Sprint(way, round) }
	file := r.make(dir, name("made"), syscall.S_IFREG)
	if file <= g.ino {
		r.t.Errorf("round %d: inode %d comes after %d", round, file, g.ino)
	}
	must(r.t, errorOf(r.Link(file, dir, name("linked"))))
	g.ino = r.file(name("outside"))
	must(r.t, r.Rename(root, name("outside"), dir, name("moved"), 0))

	added := 0
	must(r.t, r.ReadDir(dir, max(g.cookie, parentCookie), false, func(e metadata.Entry, _ *Inode) bool {
		g.cookie = e.Cookie
		added++
		return true
	}))
	if added != 3 {
		r.t.Errorf("round %d: a listing that goes on from the last cookie has %d of 3 new names", round, added)
	}
}

func TestNumbersLostInACrashAreNotGivenAgain(t *testing.T) {
	for name, prepare := range map[string]func(*metadata.Tx, *Inode){
		"a new array": func(*metadata.Tx, *Inode) {},
		"cookies far ahead of the counter": func(_ *metadata.Tx, dir *Inode) {
			dir.LastCookie = 10 * metadata.MaxUncommittedNumbers
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, 256<<20)
			dir := r.stat(r.make(root, "dir", syscall.S_IFDIR))
			must(t, r.array.Update(func(tx *metadata.Tx) error {
				prepare(tx, &dir)
				tx.PutInode(&dir)
				return nil
			}))
			must(t, r.Sync())
			var g given
			for round := range 4 {
				g.addNames(r, dir.Ino, round)
				r = rigOn(t, r.machine.PowerCut())
			}
		})
	}
}

func TestNoMoreNumbersAreGivenThanACrashSkips(t *testing.T) {
	r := newRig(t, 256<<20)
	dir := r.make(root, "dir", syscall.S_IFDIR)
	must(t, r.Sync())
	must(t, r.array.Update(func(tx *metadata.Tx) error { // as many renames would
		tx.SkipNumbers(metadata.MaxUncommittedNumbers - 2)
		return nil
	}))
	var g given
	g.addNames(r, dir, 0)
	g.addNames(rigOn(t, r.machine.PowerCut()), dir, 1)
}
