package index

import (
	"encoding/binary"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/zeebo/xxh3"
)

// crash kills Badger, and goes back to the last mark.
func (f *fixture) crash(model map[string]string) {
	f.t.Helper()
	f.Discard()
	x, stamp, note, err := f.folder.Marked()
	if err != nil || stamp != "stamp" || string(note) != "note" {
		f.t.Fatalf("the mark has %q and %q (%v)", stamp, note, err)
	}
	f.Index, f.model = x, maps.Clone(model)
	f.wantSummary(x.Summary)
}

func (f *fixture) mark() (model map[string]string, write func() error) {
	return maps.Clone(f.model), f.Mark("stamp", []byte("note"), summarize)
}

const summarized = "4/"

// summarize keeps a sum over the records with one prefix.
func summarize(view *View) ([]byte, error) {
	sum, _ := binary.Uvarint(view.Index.Summary)
	err := view.SinceSummary(summarized, func(key string, value []byte, sign int) {
		sum += uint64(sign) * xxh3.HashString(key+string(value))
	})
	return binary.AppendUvarint(nil, sum), err
}

func (f *fixture) wantSummary(summary []byte) {
	f.t.Helper()
	sum, _ := binary.Uvarint(summary)
	for key, value := range f.model {
		if strings.HasPrefix(key, summarized) {
			sum -= xxh3.HashString(key + value)
		}
	}
	if sum != 0 {
		f.t.Fatal("the summary is not that of the records")
	}
}

func TestASummaryFollowsTheRecords(t *testing.T) {
	f := newFixture(t)
	for step := range 60 {
		for range f.rng.IntN(3) {
			must(t, f.change(1<<f.rng.IntN(12), []int{10, 100, 50}[step/20]))
		}
		_, write := f.mark()
		must(t, write())
		f.wantSummary(f.Summary)
		if pages, first := f.Outdated(); pages > 0 || first {
			t.Fatalf("another mark is due: %d pages, first %v", pages, first)
		}
	}
}

func TestAMarkOutlastsLaterChangesAndLeavesNoPagesBehind(t *testing.T) {
	f, highest := newFixture(t), uint64(0)
	for round := range 8 {
		must(t, f.change(300, 10))
		old := f.View()
		must(t, f.change(300, 10))
		model, write := f.mark()
		written := make(chan error)
		go func() { written <- write() }()
		for range 4 {
			must(t, f.change(200, 50))
		}
		must(t, <-written)
		old.Close()
		must(t, f.change(500, 50))
		if pages, _ := f.Outdated(); pages == 0 {
			t.Error("no page of the mark is outdated")
		}
		if round%2 == 1 {
			f.mark() // which the crash cuts short
			must(t, f.change(500, 50))
		}
		highest = max(highest, f.pages.last)
		f.crash(model)
		must(t, f.compareAll())
		must(t, f.change(500, 50)) // and a crash while catching up
		highest = max(highest, f.pages.last)
		f.crash(model)
		must(t, f.compareAll())
	}
	for len(f.model) > 0 {
		must(t, f.change(4000, 100))
	}
	f.reopen()
	for number := range max(highest, f.pages.last) + 1 {
		if p, err := f.pages.keeper.Read(number); err != nil || len(p) > 0 {
			t.Fatalf("page %d is left in an empty index (%v)", number, err)
		}
	}
}

// A disk that lies about syncs can keep the mark and lose the pages.
func TestAMarkWhosePagesAreLostIsNotBelieved(t *testing.T) {
	f := newFixture(t)
	must(t, f.change(300, 0))
	f.reopen()
	must(t, f.change(300, 0))
	_, write := f.mark()
	must(t, write())
	f.Discard()
	logs, err := filepath.Glob(f.dir + "/*.mem")
	must(t, err)
	for _, path := range logs {
		must(t, os.Remove(path))
	}
	if x, _, _, err := f.folder.Marked(); x != nil || !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestAMarkThatHangsHoldsNobodyUpAndIsDamage(t *testing.T) {
	f := newFixture(t)
	must(t, f.change(300, 0))
	next := filepath.Join(f.dir, markName+".new")
	must(t, syscall.Mkfifo(next, 0o600)) // opening it waits for a reader
	defer func(usual time.Duration) { patience = usual }(patience)
	patience = 2 * time.Second
	_, write := f.mark()
	written := make(chan error)
	go func() { written <- write() }()
	for err := error(nil); err == nil; time.Sleep(50 * time.Millisecond) {
		err = errors.Join(f.change(100, 0), f.compareAll())
	}
	if err := <-written; !errors.Is(err, errHung) || !errors.Is(f.Err(), errHung) {
		t.Errorf("got %v, and the index says %v", err, f.Err())
	}
}
