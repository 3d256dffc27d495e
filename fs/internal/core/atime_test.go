package core

import (
	"testing"
	"time"
)

func TestAnAccessCountsAfterAChangeOrADay(t *testing.T) {
	r := newRig(t, roomy)
	ino := r.file("file")
	wantCounted := func(later time.Duration, want bool) {
		t.Helper()
		r.machine.Tick(later)
		r.NoteAccess(ino)
		if counted := r.stat(ino).Accessed.Equal(r.now()); counted != want {
			t.Errorf("an access counts: %t, want %t", counted, want)
		}
	}
	wantCounted(time.Second, true)
	wantCounted(23*time.Hour, false)
	wantCounted(time.Hour, true)
	r.machine.Tick(time.Second)
	r.truncate(ino, 1)
	wantCounted(time.Second, true)
}

func TestUnderStrictatimeEveryAccessCounts(t *testing.T) {
	r := newRig(t, roomy)
	r.strictatime = true
	ino := r.file("file")
	want := r.stat(ino)
	for range 3 {
		r.machine.Tick(time.Millisecond)
		r.NoteAccess(ino)
		got := r.stat(ino)
		if want.Accessed = got.Accessed; got != want || !got.Accessed.Equal(r.now()) {
			t.Errorf("after an access at %v the inode is %+v, want %+v", r.now(), got, want)
		}
	}
}
