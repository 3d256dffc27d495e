package repair

import (
	"cmp"
	"slices"

	"sxfs/metadata"
	"sxfs/raid/internal/catalog"
	"sxfs/raid/internal/chores"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/reader"
	"sxfs/raid/internal/stripe"
)

// A Finding is what came of examining a stripe.
type Finding struct {
	Repaired int64 // blocks
	Bad      bool  // some strip was damaged, and still is
	Lost     []metadata.Span
	Unread   []*pool.Member // the disks that have strips of it, and were offline
}

// Examine reads all strips of the stripe, past every cache, and recovers what it
// can. It passes the result to use, if given, and then replaces the strips that
// were damaged. The error is use's: a repair that fails shows in the array's status.
func (s *Stripe) Examine(use func(image *stripe.Image, lost []metadata.Span) error) (Finding, error) {
	r, id := s.repairer, s.Record.ID
	mu := &r.examining[id%metadata.StripeID(len(r.examining))]
	mu.Lock()
	defer mu.Unlock()
	var known []metadata.Span
	alive := false
	err := r.catalog.View(func(tx *metadata.Tx) error { // another may just have repaired it
		if record, ok := tx.Stripe(id); ok {
			s.Record, known, alive = r.catalog.MarkBad(record), tx.Damage(id), true
			s.Key = reader.KeyOf(tx, record)
		}
		return nil
	})
	if err != nil {
		return Finding{}, err
	}

	defer s.ReserveImages(2)()
	d, postponed, err := s.diagnose()
	defer d.Image.Release()
	if err != nil || postponed {
		return Finding{}, err
	}
	if use != nil {
		err = use(d.Image, d.Lost)
	}
	if !alive { // a slot that it had on an offline disk may be another's by now
		return Finding{}, err
	}
	return s.treat(d, known), err
}

// diagnose reads and recovers the stripe. A bad sector may take minutes to fail, so
// it reads bad strips only if the others are not enough.
func (s *Stripe) diagnose() (d *reader.Diagnosis, postponed bool, err error) {
	for d == nil || d.Image.Tainted.Load() {
		s.keepBadStrips()
		d = s.ReadWhole()
	}
	s.keepBadStrips()
	if err := s.Recover(d); err != nil || len(d.Lost) == 0 || len(d.Bad) == 0 {
		return d, false, err
	}
	if s.Hurried && len(d.Offline)+len(d.Bad) > s.Layout.Parity() {
		return d, true, nil
	}
	return d, false, s.RecoverByBlock(d)
}

// keepBadStrips records the strips that could not be read, before anything else is
// tried: the disk may be failed over it, or the machine be reset.
func (s *Stripe) keepBadStrips() {
	c := s.repairer.committer
	err := c.RecordBadStrips()
	if err == nil && catalog.HasBadStrip(s.Record) && c.Writable() == nil {
		err = c.Commit() // another may have been first, and still be at it
	}
	if err != nil {
		s.repairer.host.Log.Error("a strip that cannot be read could not be recorded", "stripe", s.Record.ID, "error", err)
	}
}

// treat repairs what a diagnosis found, and records what is left. known are the
// spans that are recorded as lost already.
func (s *Stripe) treat(d *reader.Diagnosis, known []metadata.Span) Finding {
	c, id, damaged := s.repairer.catalog, s.Record.ID, s.blame(d)
	f := Finding{Lost: d.Lost, Bad: len(damaged) > 0}
	for _, column := range d.Offline {
		if m := s.Member(column); m != nil {
			f.Unread = append(f.Unread, m)
		}
	}
	if len(d.Lost) == 0 {
		s.CacheHeaders(d)
	}
	if !f.Bad && len(d.Offline) == 0 {
		c.ForgetBad(id)
	}
	asRecorded := !f.Bad && slices.Equal(known, d.Lost) && !catalog.HasBadStrip(s.Record)
	newlyDamaged := func(column int) bool { return !s.Record.Strips[column].Bad }
	switch {
	case asRecorded:
		if len(d.Offline) == 0 || len(d.Lost) == 0 && len(c.Unrecorded.Get(id)) > 0 {
			c.Unrecorded.Forget(id)
		}
	case s.repairer.committer.Writable() == nil:
		s.replaceDamaged(d, damaged, &f)
	case len(d.Lost) > 0 || slices.ContainsFunc(damaged, newlyDamaged):
		c.Unrecorded.Put(id, d.Lost)
	}
	return f
}

// blame counts damage against the disks, and returns the columns that have any.
func (s *Stripe) blame(d *reader.Diagnosis) (damaged []int) {
	for column, wrong := range d.BadBlocks {
		blocks := max(wrong, d.Unreadable[column])
		if blocks == 0 || slices.Contains(d.Offline, column) {
			continue
		}
		damaged = append(damaged, column)
		m := s.Member(column)
		m.ChecksumErrors.Add(int64(blocks - d.Unreadable[column])) // those were I/O errors
		s.repairer.host.Log.Warn("damage found", "event", "damage_found", "disk", m.Path(), "stripe", s.Record.ID, "blocks", blocks,
			"recovered", len(d.Lost) == 0, "by_single_error_correction", d.Corrected)
	}
	return damaged
}

// replaceDamaged rewrites the damaged strips if nothing is lost, records the outcome, and
// adds that to a finding.
func (s *Stripe) replaceDamaged(d *reader.Diagnosis, damaged []int, f *Finding) {
	r, id := s.repairer, s.Record.ID
	change := &Change{old: s.Record, lost: d.Lost, examined: true, damaged: damaged, unread: d.Offline}
	if len(d.Lost) == 0 {
		for _, column := range damaged {
			change.Add(column, s.slotFor(change, column))
		}
		s.Write(change, d.Image)
	} else { // the lost spans say all there is to say of the strips that can be read
		change.damaged = slices.DeleteFunc(slices.Clone(damaged), func(column int) bool { return d.Unreadable[column] == 0 })
	}
	if err := r.Install([]*Change{change}); err != nil {
		r.host.Log.Error("a repair could not be recorded", "stripe", id, "error", err)
		r.catalog.Unrecorded.Put(id, d.Lost)
		return
	}
	r.catalog.Unrecorded.Forget(id)
	if catalog.HasBadStrip(s.Record) { // they count as bad until this is durable
		_ = r.committer.Commit() // which shows its error in the status
	}
	for _, strip := range change.strips {
		f.Repaired += int64(max(d.BadBlocks[strip.Column], d.Unreadable[strip.Column]))
	}
	f.Bad = len(change.strips) < len(damaged)
	if f.Bad && len(d.Lost) == 0 {
		r.signals.RetryHealing.SetUnlessSet(r.host.Now().Add(chores.RetryAfter))
	}
}

// slotFor finds a damaged strip a fresh slot, on the same disk unless that is full or sick.
// On a full array it returns the strip's own, and a write there at worst leaves it damaged.
func (s *Stripe) slotFor(c *Change, column int) metadata.Place {
	p, m, own := s.repairer.pool, s.Member(column), s.Record.Strips[column].Place
	same := func() metadata.Place { return p.TakeOn(m, pool.ForMove) }
	other := func() metadata.Place {
		beside := append(c.Beside(column), own)
		if len(p.Candidates(beside)) <= len(c.unread) { // the columns that are gone need them
			return metadata.Place{}
		}
		return cmp.Or(p.Take(1, pool.ForData, beside)...)
	}
	first, second := same, other
	if m.Sick() {
		first, second = other, same
	}
	if place := first(); !place.Nowhere() {
		return place
	}
	return cmp.Or(second(), own)
}
