package compress

import (
	"bytes"
	"errors"
	"log/slog"
	"math"
	"testing"

	"github.com/klauspost/compress/zstd"

	"sxfs/metadata"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/reader"
)

type emptyJournal struct{}

func (emptyJournal) Head() string                    { return "" }
func (emptyJournal) Replay(func([]byte) error) error { return nil }

func TestAReadOfCrumbsOfManyUnitsHoldsFewAtATime(t *testing.T) {
	const ino, size, plain = 2, 3 * cachedUnits, 1024
	store, err := metadata.Open("", emptyJournal{}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = store.Close(nil) }()

	var stripe []byte
	// fill gives each byte of the file a unit of its own.
	fill := func(value byte) error {
		frame, err := encode(nil, bytes.Repeat([]byte{value}, plain), zstd.SpeedFastest)
		return errors.Join(err, store.Update(func(tx *metadata.Tx) error {
			tx.Unmap(ino, 0, size, math.MaxInt)
			for at := range int64(size) {
				span := tx.AddUnit(metadata.Unit{Owner: ino, Plain: plain}, []metadata.Span{{Stripe: 1, Offset: len(stripe), Length: len(frame)}})
				span.Length, stripe = 1, append(stripe, frame...)
				tx.Map(metadata.Extent{Ino: ino, Start: at, Span: span})
			}
			return nil
		}))
	}
	if err := fill('a'); err != nil {
		t.Fatal(err)
	}
	frameSize, overwritten := len(stripe)/size, false
	r := NewReader(host.Real(), func(find Find) error {
		err := store.View(func(tx *metadata.Tx) error {
			pieces, err := find(tx)
			fetched := 0
			for _, p := range pieces {
				fetched += copy(p.Into, stripe[p.Span.Offset:])
			}
			if fetched > cachedUnits*frameSize {
				t.Errorf("%d units are fetched at once", fetched/frameSize)
			}
			return err
		})
		if !overwritten {
			overwritten, err = true, errors.Join(err, fill('b'))
		}
		return err
	})
	got := make([]byte, size)
	err = r.Read(func(tx *metadata.Tx) (pieces []reader.Piece, _ error) {
		for e := range tx.Extents(ino, 0, size) {
			pieces = append(pieces, reader.Piece{Span: e.Span, Into: got[e.Start:e.End()]})
		}
		return pieces, nil
	})
	if err != nil || bytes.Count(got, []byte("a")) != size && bytes.Count(got, []byte("b")) != size {
		t.Errorf("a read beside an overwrite gives %q, %v", got, err)
	}
}
