package raid

import (
	"errors"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// A finding is what came of examining a stripe.
type finding struct {
	repaired int64 // blocks
	bad      bool  // some strip was damaged, and still is
	lost     []metadata.Span
	unread   []*pool.Member // the disks that have strips of it, and were offline
}

// A diagnosis is a stripe as it was read, and what could be made of that.
type diagnosis struct {
	stripe.Diagnosis
	image   *stripe.Image
	offline []int // columns that are nowhere, or on disks that are gone
	// unreadable counts, by column, the blocks that could not be read: all of a bad
	// strip that the others made up for.
	unreadable []int
	postponed  bool // it is left for a visit that is not sparing
}

// examine reads all strips of the stripe, past every cache, and recovers what it
// can. It passes the result to use, if given, and then replaces the strips that
// were damaged. The error is use's: a repair that fails shows in the array's status.
func (v *visit) examine(use func(image *stripe.Image, lost []metadata.Span) error) (f finding, err error) {
	v.avoided, v.impatient = 0, false
	mu := &v.examining[v.stripe.ID%metadata.StripeID(len(v.examining))]
	mu.Lock()
	defer mu.Unlock()
	var known []metadata.Span
	alive := false
	err = v.store.View(func(tx *metadata.Tx) error { // another may just have repaired it
		if s, ok := tx.Stripe(v.stripe.ID); ok {
			v.stripe, known, alive = v.badStrips.mark(s), tx.Damage(s.ID), true
		}
		return nil
	})
	if err != nil {
		return f, err
	}

	defer v.reserveImages(2)()
	d, err := v.diagnose()
	defer d.image.Release()
	if err != nil || d.postponed {
		return f, err
	}
	if use != nil {
		err = use(d.image, d.Lost)
	}
	if !alive { // a slot that it had on an offline disk may be another's by now
		return f, err
	}
	return v.treat(d, known), err
}

// diagnose reads and recovers the stripe. A bad sector may take minutes to fail, so
// it reads bad strips only if the others are not enough.
func (v *visit) diagnose() (d diagnosis, err error) {
	var bad []int
	for d.image == nil || d.image.Haunted.Load() { // as it is if a read is given up
		v.keepBadStrips()
		d.image = v.layout.NewImage()
		d.offline, bad = v.readSound(d.image)
	}
	v.keepBadStrips()
	absent := slices.Concat(d.offline, bad)
	for _, column := range absent {
		clear(d.image.Strip(column)) // so that the outcome does not depend on what the memory held
	}
	d.unreadable = make([]int, v.layout.Width())
	d.Diagnosis, err = d.image.Recover(v.id, v.stripe, absent)
	for _, column := range bad {
		d.unreadable[column] = len(d.image.Strip(column)) / disk.BlockSize
	}
	if err != nil || len(d.Lost) == 0 || len(bad) == 0 {
		return d, err
	}
	if v.sparing && len(absent) > v.layout.Parity() {
		d.postponed = true
		return d, nil
	}
	d.offline = v.readEveryBlock(d.image, d.unreadable)
	d.Diagnosis, err = d.image.Recover(v.id, v.stripe, d.offline)
	return d, err
}

// keepBadStrips records the strips that could not be read, before anything else is
// tried: the disk may be failed over it, or the machine be reset.
func (v *visit) keepBadStrips() {
	err := v.recordBadStrips()
	if err == nil && slices.ContainsFunc(v.stripe.Strips, isBad) && v.Writable() == nil {
		err = v.Commit() // another may have been first, and still be at it
	}
	if err != nil {
		v.log.Error("a strip that cannot be read could not be recorded", "stripe", v.stripe.ID, "error", err)
	}
}

// readSound reads the strips that are not bad, and marks those that turn out to be.
func (v *visit) readSound(image *stripe.Image) (offline, bad []int) {
	errs := make([]error, v.layout.Width())
	host.All(v.host, v.allColumns(), func(column int) {
		if !v.stripe.Strips[column].Bad {
			errs[column] = v.readRaw(image, column, 0, len(image.Strip(column)))
		}
	})
	v.stripe = v.stripe.Clone()
	for column, err := range errs {
		strip := &v.stripe.Strips[column]
		switch {
		case errors.Is(err, pool.ErrOffline) || !v.member(column).Online():
			offline = append(offline, column)
		case err != nil || strip.Bad:
			strip.Bad, bad = true, append(bad, column)
		}
	}
	return offline, bad
}

// readEveryBlock reads all that it can, if need be block by block, and counts the
// blocks that it cannot. Those are left for the checksums to reject.
func (v *visit) readEveryBlock(image *stripe.Image, unreadable []int) (offline []int) {
	gone := make([]bool, v.layout.Width())
	host.All(v.host, v.allColumns(), func(column int) {
		strip := image.Strip(column)
		read := func(at, length int) error {
			err := v.borrow(column, at, length, func(blocks []byte) error { copy(strip[at:], blocks); return nil })
			gone[column] = errors.Is(err, pool.ErrOffline) || !v.member(column).Online()
			return err
		}
		unreadable[column] = 0
		// On a drive that answers nothing else while it retries, each failure of the whole
		// costs an outage, and tells nothing of which block is bad.
		if !v.pool.Unreadable(v.stripe.Strips[column].Place) && read(0, len(strip)) == nil {
			return
		}
		for at := 0; at < len(strip) && !gone[column]; at += disk.BlockSize {
			if read(at, disk.BlockSize) != nil {
				copy(strip[at:], unreadableBlock)
				unreadable[column]++
			}
		}
	})
	return slices.DeleteFunc(v.allColumns(), func(column int) bool { return !gone[column] })
}

var unreadableBlock = slices.Repeat([]byte("unread! "), disk.BlockSize/8)

func (v *visit) allColumns() []int {
	columns := make([]int, v.layout.Width())
	for i := range columns {
		columns[i] = i
	}
	return columns
}

// treat repairs what a diagnosis found, and records what is left. known are the
// spans that are recorded as lost already.
func (v *visit) treat(d diagnosis, known []metadata.Span) finding {
	id, damaged := v.stripe.ID, v.blame(d)
	f := finding{lost: d.Lost, bad: len(damaged) > 0}
	for _, column := range d.offline {
		if m := v.member(column); m != nil {
			f.unread = append(f.unread, m)
		}
		if len(d.Lost) == 0 { // from now on, decoded blocks can be checked
			h := slices.Clone(d.image.Header(column))
			v.headers.Add(headerKey{id, stripe.Sum(h)}, h)
		}
	}
	if !f.bad && len(d.offline) == 0 {
		v.badStrips.forget(id)
	}
	if !f.bad && slices.Equal(known, d.Lost) && !slices.ContainsFunc(v.stripe.Strips, isBad) {
		if len(d.offline) == 0 || len(d.Lost) == 0 && len(v.troubles.lost(id)) > 0 {
			v.troubles.forget(id)
		}
		return f
	}
	if v.Writable() != nil {
		if len(d.Lost) > 0 || slices.ContainsFunc(damaged, func(column int) bool { return !v.stripe.Strips[column].Bad }) {
			v.troubles.remember(id, d.Lost)
		}
		return f
	}

	r := &repair{old: v.stripe, lost: d.Lost, examined: true, damaged: damaged, unread: d.offline}
	if len(d.Lost) == 0 {
		v.replaceDamaged(r, d.image)
	} else { // the lost spans say all there is to say of the strips that can be read
		r.damaged = slices.DeleteFunc(slices.Clone(damaged), func(column int) bool { return d.unreadable[column] == 0 })
	}
	if err := v.install([]*repair{r}); err != nil {
		v.log.Error("a repair could not be recorded", "stripe", id, "error", err)
		v.troubles.remember(id, d.Lost)
		return f
	}
	v.troubles.forget(id)
	if slices.ContainsFunc(v.stripe.Strips, isBad) { // they count as bad until this is durable
		_ = v.Commit() // which shows its error in the status
	}
	for _, c := range r.columns {
		f.repaired += int64(max(d.BadBlocks[c.index], d.unreadable[c.index]))
	}
	if f.bad = len(r.columns) < len(damaged); f.bad && len(d.Lost) == 0 {
		v.healer.again.setUnlessSet(v.host.Now().Add(healAgainAfter))
	}
	return f
}

// blame counts damage against the disks, and returns the columns that have any.
func (v *visit) blame(d diagnosis) (damaged []int) {
	for column, wrong := range d.BadBlocks {
		blocks := max(wrong, d.unreadable[column])
		if blocks == 0 || slices.Contains(d.offline, column) {
			continue
		}
		damaged = append(damaged, column)
		m := v.member(column)
		m.ChecksumErrors.Add(int64(blocks - d.unreadable[column])) // those were I/O errors
		v.log.Warn("damage found", "event", "damage_found", "disk", m.Path(), "stripe", v.stripe.ID, "blocks", blocks,
			"recovered", len(d.Lost) == 0, "by_single_error_correction", d.Corrected)
	}
	return damaged
}

func isBad(strip metadata.Strip) bool { return strip.Bad }
