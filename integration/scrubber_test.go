package integration

import (
	"testing"
	"time"
)

func TestTheScrubberRepairsWithNoCommand(t *testing.T) {
	forEach(t, []layout{scode6}, func(t *testing.T, l layout, a *array) {
		size := a.fill(l, 8)
		damaged := damageEveryDisk(t, a)
		a.mount("-o", "scrub_interval=1s")
		a.waitUntil("a scrub", func(s status) bool { return !s.Scrub.Finished.IsZero() })

		a.remount()
		s := a.status(exitOK)
		for _, disk := range s.Disks {
			wantEqual(t, "the count of checksum errors after a remount", disk.ChecksumErrors, damaged[disk.Path])
		}
		a.sxfs("status", a.point).prints("scrub:", "the last finished on")
		wantEqual(t, "what is left to repair", a.scrub(exitOK).Repaired, 0)
		wantToSurviveLosing(t, a, a.disks[:l.parity], size)
	})
}

func TestTheScrubberKeepsToItsRate(t *testing.T) {
	forEach(t, []layout{scode6}, func(t *testing.T, l layout, a *array) {
		const rate = 12 * mib
		a.fill(l, 12)
		began := time.Now()
		a.mount("-o", "scrub_interval=1s,scrub_rate=12M")
		s := a.waitUntil("some scrubbing", func(s status) bool { return s.Scrub.Done >= 6 || !s.Scrub.Finished.IsZero() })
		// A slow machine only makes this easier to meet.
		read, stripe := a.server.counter("io", "rchar"), int64(l.disks*slotSize)
		if allowed := int64(time.Since(began).Seconds()*rate) + 2*stripe; read < 6*stripe || read > allowed {
			t.Errorf("the scrub is at %+v and has read %d bytes, with %d allowed", s.Scrub, read, allowed)
		}
	})
}

func TestTheScrubberKeepsItsPlaceAndCanBeSteered(t *testing.T) {
	forEach(t, []layout{scode6}, func(t *testing.T, l layout, a *array) {
		steer := func(flag string) progress {
			return decode[progress](a.sxfs("scrub", flag, "--json", a.name()).exits(exitOK))
		}
		// At this rate a scrub does one stripe for each mount, and then rests for over an hour.
		const crawl = "scrub_rate=1K"
		a.fill(l, 8)
		for done := range int64(2) {
			a.mount("-o", crawl+",scrub_interval=1s")
			a.waitUntil("one more stripe", func(s status) bool { return s.Scrub.Done == done+1 })
			a.unmount()
		}
		place := a.status(exitOK).Scrub
		wantEqual(t, "the scrub after an unmount", place, progress{State: "running", Done: 2, Total: 8})

		a.mount("-o", crawl)
		place = steer("--pause")
		wantEqual(t, "the scrub", place.State, "paused")
		a.crash()
		a.mount("-o", "scrub_interval=1s")
		time.Sleep(1500 * time.Millisecond) // in which it would have finished
		wantEqual(t, "the paused scrub after a crash", a.status(exitOK).Scrub, place)
		a.sxfs("status", a.point).prints("paused at")

		a.remount()
		steer("--resume")
		finished := a.waitUntil("the scrub", func(s status) bool { return s.Scrub.State == "idle" }).Scrub.Finished
		if read := a.server.counter("io", "rchar"); finished.IsZero() || read > int64(7*l.disks*slotSize) {
			t.Errorf("with at most 6 stripes left the scrub read %d bytes, and finished at %v", read, finished)
		}

		a.remount("-o", crawl+",scrub_interval=1s")
		a.waitUntil("the next scrub", func(s status) bool { return s.Scrub.Done == 1 })
		a.remount("-o", crawl)
		steer("--cancel")
		a.unmount()
		if s := a.status(exitOK).Scrub; s.State != "idle" || !s.Finished.Equal(finished) {
			t.Errorf("the cancelled scrub is %+v", s)
		}
		wantEqual(t, "the scrub of unmounted disks", steer("--pause").State, "paused")
	})
}
