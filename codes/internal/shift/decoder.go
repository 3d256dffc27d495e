package shift

import (
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/scratch"
)

// The buffers of a Decoder's routine.
const (
	fetched = iota
	working
)

// A Decoder is a routine that implements codes.Decoder. The zero value is ready
// to be built.
type Decoder struct {
	Routine
	fetches                []codes.Range
	fetchedSize, spareSize int
	spare                  scratch.Pool
}

// Message returns where a Decoder must leave a message of the given size.
func Message(size int) codes.Range { return codes.Range{Column: fetched, Length: size} }

// Fetch asks for a range of a column, and returns the sequence that will hold it.
func (d *Decoder) Fetch(r codes.Range) codes.Range {
	d.fetches = append(d.fetches, r)
	d.fetchedSize += r.Length
	return codes.Range{Column: fetched, Offset: d.fetchedSize - r.Length, Length: r.Length}
}

// Spare returns a new sequence in working memory.
func (d *Decoder) Spare(length int) codes.Range {
	d.spareSize += length
	return codes.Range{Column: working, Offset: d.spareSize - length, Length: length}
}

// Reads lists what Fetch asked for.
func (d *Decoder) Reads() []codes.Range { return slices.Clone(d.fetches) }

// Run runs the routine on what was fetched.
func (d *Decoder) Run(buffer []byte) error {
	if err := check.Size("the buffer", buffer, d.fetchedSize); err != nil {
		return err
	}
	spare := d.spare.Get(d.spareSize)
	defer d.spare.Put(spare)
	d.Routine.Run([][]byte{fetched: buffer, working: spare})
	return nil
}
