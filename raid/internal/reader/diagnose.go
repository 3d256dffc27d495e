package reader

import (
	"errors"
	"slices"

	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// A Diagnosis is a whole stripe as it was read, past every cache, and what could be made
// of that. ReadWhole begins it and Recover completes it. The caller releases its image.
type Diagnosis struct {
	stripe.Diagnosis
	Image   *stripe.Image
	Offline []int // columns that are nowhere, or on disks that are gone
	Bad     []int // columns that could not be read, now or earlier
	// Unreadable counts, by column, the blocks that could not be read: all of a bad
	// strip that the others made up for.
	Unreadable []int
}

// ReadWhole reads the strips that are not bad, and marks those that turn out to be. If a
// read is given up, the image is tainted, and it must be called again.
func (s *Stripe) ReadWhole() *Diagnosis {
	s.avoided, s.impatient, s.bulk = 0, false, true
	d := &Diagnosis{Image: s.Layout.NewImage(), Unreadable: make([]int, s.Layout.Width())}
	d.Image.SetKey(s.Key)
	errs := make([]error, s.Layout.Width())
	host.All(s.reader.host, s.Columns(), func(column int) {
		if !s.readable(column) {
			errs[column] = pool.ErrOffline
		} else if !s.Record.Strips[column].Bad {
			errs[column] = taintIfAbandoned(d.Image, s.inTurn(column, func() error { return s.readRaw(column, 0, d.Image.Strip(column)) }))
		}
	})
	s.Record = s.Record.Clone()
	for column, err := range errs {
		strip := &s.Record.Strips[column]
		switch {
		case s.wentOffline(column, err):
			d.Offline = append(d.Offline, column)
		case err != nil || strip.Bad:
			strip.Bad, d.Bad = true, append(d.Bad, column)
			d.Unreadable[column] = len(d.Image.Strip(column)) / disk.BlockSize
		}
	}
	return d
}

func (s *Stripe) wentOffline(column int, err error) bool {
	return errors.Is(err, pool.ErrOffline) || !s.Member(column).Online()
}

// Recover makes what it can of the stripe without its bad strips.
func (s *Stripe) Recover(d *Diagnosis) error {
	absent := slices.Concat(d.Offline, d.Bad)
	for _, column := range absent {
		clear(d.Image.Strip(column)) // so that the outcome does not depend on what the memory held
	}
	return s.recoverWithout(d, absent)
}

func (s *Stripe) recoverWithout(d *Diagnosis, absent []int) (err error) {
	d.Diagnosis, err = d.Image.Recover(s.reader.array, s.Record, absent)
	return err
}

// RecoverByBlock is for when Recover is not enough. It reads all that it can, if need be
// block by block, and leaves the blocks that it cannot for the checksums to reject. A bad
// sector may take minutes to fail, so this may take hours.
func (s *Stripe) RecoverByBlock(d *Diagnosis) error {
	gone := make([]bool, s.Layout.Width())
	host.All(s.reader.host, s.Columns(), func(column int) {
		strip := d.Image.Strip(column)
		read := func(at, length int) error {
			err := s.borrow(column, at, length, func(blocks []byte) error { copy(strip[at:], blocks); return nil })
			gone[column] = s.wentOffline(column, err)
			return err
		}
		d.Unreadable[column] = 0
		// On a drive that answers nothing else while it retries, each failure of the whole
		// costs an outage, and tells nothing of which block is bad.
		if !s.reader.pool.Unreadable(s.Record.Strips[column].Place) && read(0, len(strip)) == nil {
			return
		}
		for at := 0; at < len(strip) && !gone[column]; at += disk.BlockSize {
			if read(at, disk.BlockSize) != nil {
				copy(strip[at:], unreadableBlock)
				d.Unreadable[column]++
			}
		}
	})
	d.Offline = slices.DeleteFunc(s.Columns(), func(column int) bool { return !gone[column] })
	return s.recoverWithout(d, d.Offline)
}

var unreadableBlock = slices.Repeat([]byte("unread! "), disk.BlockSize/8)

// CacheHeaders keeps the headers that were recovered for the offline columns, so that
// from now on their decoded blocks can be checked.
func (s *Stripe) CacheHeaders(d *Diagnosis) {
	for _, column := range d.Offline {
		h := slices.Clone(d.Image.Header(column))
		s.reader.cache.putHeader(headerKey{s.Record.ID, stripe.Sum(h)}, h)
	}
}
