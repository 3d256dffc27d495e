package events

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestTheProgramGetsEventsInOrderAndRepeatedDamageOnce(t *testing.T) {
	program := filepath.Join(t.TempDir(), "on-event")
	if err := os.WriteFile(program, []byte("#!/bin/sh\necho $1 $SXFS_MOUNT $SXFS_DISK >>\"$0.told\"\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	log, flush := Notify(program, "/mnt", slog.New(slog.DiscardHandler))
	log.Info("no event", "disk", "a")
	for _, disk := range []string{"a", "a", "b"} {
		log.Warn("damage", "event", "damage_found", "disk", disk)
	}
	log.Error("failed", "event", "disk_failed", "disk", "a")

	const want = "damage_found /mnt a\ndamage_found /mnt b\ndisk_failed /mnt a\n"
	var told []byte
	for deadline := time.Now().Add(time.Minute); len(told) < len(want) && time.Now().Before(deadline); {
		flush() // on a busy machine, once is not enough
		told, _ = os.ReadFile(program + ".told")
	}
	if string(told) != want {
		t.Errorf("the program was told %q, want %q", told, want)
	}
}

func TestAFullQueueDropsAnEventWithAWarning(t *testing.T) {
	var warnings strings.Builder
	n := &notifier{log: slog.New(slog.NewTextHandler(&warnings, nil)), queue: make(chan map[string]string, 1)}
	for _, event := range []string{"first", "second"} {
		slog.New(n).Info("", "event", event)
	}
	if queued := <-n.queue; queued["event"] != "first" || !strings.Contains(warnings.String(), "of=second") {
		t.Errorf("queued %v, and warned %q", queued, &warnings)
	}
}
