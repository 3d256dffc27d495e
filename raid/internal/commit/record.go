package commit

import (
	"encoding/binary"
	"fmt"

	"sxfs/metadata"
	"sxfs/raid/internal/journal"
	"sxfs/raid/internal/ledger"
)

// A record is one commit in the journal, or one piece of a checkpoint:
//
//	0   the id of the next new stripe
//	8   the id of the open stripe, or 0
//	16  the offset in it of the data that follows (4 bytes)
//	20  the length of that data (4 bytes)
//	24  the data, and then a batch of metadata, if any
type record struct {
	nextStripe, open metadata.StripeID
	from             int
	data, batch      []byte
}

const recordHeaderSize = 24

func (r record) encode() []byte {
	b := make([]byte, 0, recordHeaderSize+len(r.data)+len(r.batch))
	b = binary.LittleEndian.AppendUint64(b, uint64(r.nextStripe))
	b = binary.LittleEndian.AppendUint64(b, uint64(r.open))
	b = binary.LittleEndian.AppendUint32(b, uint32(r.from))
	b = binary.LittleEndian.AppendUint32(b, uint32(len(r.data)))
	return append(append(b, r.data...), r.batch...)
}

func decodeRecord(b []byte) (record, error) {
	if len(b) < recordHeaderSize || int64(binary.LittleEndian.Uint32(b[20:])) > int64(len(b)-recordHeaderSize) {
		return record{}, fmt.Errorf("%w: a record is malformed", journal.ErrDamaged)
	}
	end := recordHeaderSize + int(binary.LittleEndian.Uint32(b[20:]))
	return record{
		nextStripe: metadata.StripeID(binary.LittleEndian.Uint64(b)),
		open:       metadata.StripeID(binary.LittleEndian.Uint64(b[8:])),
		from:       int(binary.LittleEndian.Uint32(b[16:])),
		data:       b[recordHeaderSize:end],
		batch:      b[end:],
	}, nil
}

// journaled is what the records so far say about stripes that are not written yet.
type journaled struct {
	nextStripe, open metadata.StripeID
	data             []byte
	// since is where the journal begins to hold all of data. It is nil if that
	// is in a checkpoint.
	since *journal.Position
}

// held is how many bytes of a stripe the records hold.
func (j *journaled) held(id metadata.StripeID) int {
	if id != j.open {
		return 0
	}
	return len(j.data)
}

func (j *journaled) add(at *journal.Position, r record) {
	j.nextStripe, j.open, j.data = r.nextStripe, r.open, append(j.data[:r.from], r.data...)
	if r.from == 0 {
		j.since = at
	}
}

func (j *journaled) replay(at *journal.Position, encoded []byte) error {
	r, err := decodeRecord(encoded)
	if err != nil {
		return err
	}
	if r.from > j.held(r.open) {
		return fmt.Errorf("%w: a record leaves a gap in stripe %d", journal.ErrDamaged, r.open)
	}
	j.add(at, r)
	return nil
}

// salvage is replay for records among which some may be lost. It keeps the open
// stripe up to its first gap.
func (j *journaled) salvage(encoded []byte) error {
	r, err := decodeRecord(encoded)
	if held := j.held(r.open); err == nil && r.from > held {
		r.from, r.data = held, nil
	}
	j.add(nil, r)
	return err
}

// nearTail tells whether the open stripe can be had from the journal's last few megabytes.
func (j *journaled) nearTail(l *ledger.Ledger, capacity int) bool {
	return j.since != nil && j.since.Block >= l.Published().Journal.Start.Block &&
		l.Tail().Block-j.since.Block <= journal.BlocksFor(int64(capacity)+maxBatch)
}
