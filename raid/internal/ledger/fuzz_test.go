package ledger

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/google/uuid"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/label"
)

// FuzzAssemble follows a label with a right checksum to the logs that it describes.
func FuzzAssemble(f *testing.F) {
	const size, limit = 100, 256 << 20
	id, end := uuid.UUID{1}, journal.Position{Block: 3, Record: 2}
	for _, resume := range []*journal.Position{nil, &end} {
		body, err := json.Marshal(label.Label{Disk: id, State: label.State{
			Members:    []label.Member{{ID: id, Slots: size}, {Number: 1, ID: uuid.UUID{2}, Slots: size}},
			Epochs:     []label.Epoch{{Number: 1, Active: true}},
			Checkpoint: label.Checkpoint{Log: journal.Log{Segments: journal.Segments{{{Slot: 1}, {Disk: 1, Slot: 1}}}}},
			Journal:    journal.Log{Segments: journal.Segments{{{Slot: 2}}, {{Slot: 3}}}},
			Tail:       end, Resume: resume,
		}})
		if err != nil {
			f.Fatal(err)
		}
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var l label.Label
		if json.Unmarshal(body, &l) != nil {
			return
		}
		encoded, err := l.Encode(nil)
		if err != nil {
			return
		}
		d := disktest.NewMemory(size * disk.SlotSize)
		if err := d.Write(encoded, 0); err != nil {
			t.Fatal(err)
		}
		if n := disktest.Allocated(func() { readBlankLogs(t, d) }); n > limit {
			t.Fatalf("a disk of %d slots allocates %d bytes", size, n)
		}
	})
}

func readBlankLogs(t *testing.T, d disk.Disk) {
	h := host.Real()
	h.Open = func(string, bool) (disk.Disk, error) { return d, nil }
	l, err := Assemble(h, []string{"/disk"}, true, time.Minute)
	if err != nil {
		return
	}
	visit := func([]byte) error {
		t.Error("blank logs yield a record")
		return nil
	}
	// Each may refuse the label.
	_ = l.Recover(func(first []byte) bool { return len(first)%2 == 1 }, func(_ *journal.Position, record []byte) error { return visit(record) })
	_ = l.Replay(visit)
	_, _ = l.Salvage(visit)
	if err := l.Pool.Close(); err != nil {
		t.Error(err)
	}
}
