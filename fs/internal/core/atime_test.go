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
