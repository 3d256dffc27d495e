package reader

import (
	"slices"
	"sync"

	"sxfs/codes"
	"sxfs/metadata"
	"sxfs/raid/internal/stripe"
)

const (
	// A read of this size is taken for part of a stream.
	streamingRead = 128 << 10
	// decodedMemory is about what the stripes decoded for streams may take.
	decodedMemory = 48 << 20
)

// Decoding each read of a stream by itself would read the surviving columns again
// for every lost one. So a degraded stripe that is read from its start is decoded
// whole, once, and so is the next one ahead of need.
type decodedStripes struct {
	mu      sync.Mutex
	stripes []*decoded // oldest first
	used    bool       // since the last sweep
	loading sync.WaitGroup
}

// A decoded stripe stays right for ever, since stripes never change.
type decoded struct {
	id    metadata.StripeID
	wait  func()
	image *stripe.Image // nil if it could not be had that way
	users int           // the list counts as one
}

// readDecoded fills a piece from a decoded stripe, if it should and can.
func (s *Stripe) readDecoded(p Piece) bool {
	if len(s.Absent()) == 0 {
		return false
	}
	c, large := &s.reader.decodedStripes, p.Span.Length >= streamingRead
	c.mu.Lock()
	d := c.find(s.Record.ID)
	if d == nil && large && (p.Span.Offset == 0 || c.find(s.Record.ID-1) != nil) {
		d = s.startDecoding(s.Record.ID)
	}
	if d != nil {
		d.users++
		// Only a stream gets from one stripe to the next.
		if c.find(d.id-1) != nil && c.find(d.id+1) == nil {
			s.startDecoding(d.id + 1)
		}
		c.used = true
	}
	c.mu.Unlock()
	if d == nil {
		return false
	}
	d.wait()
	ok := d.image != nil
	if ok {
		d.image.CopyOut(p.Into, p.Span.Offset)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	d.leave()
	return ok
}

func (c *decodedStripes) find(id metadata.StripeID) *decoded {
	if i := slices.IndexFunc(c.stripes, func(d *decoded) bool { return d.id == id }); i >= 0 {
		return c.stripes[i]
	}
	return nil
}

func (d *decoded) leave() {
	if d.users--; d.users == 0 && d.image != nil {
		d.image.Release()
	}
}

// startDecoding needs the lock of the decoded stripes.
func (s *Stripe) startDecoding(id metadata.StripeID) *decoded {
	a, c, d := s.reader, &s.reader.decodedStripes, &decoded{id: id, users: 2}
	if len(c.stripes) >= max(3, decodedMemory/s.Layout.ImageSize()) {
		c.stripes[0].leave()
		c.stripes = slices.Delete(c.stripes, 0, 1)
	}
	c.stripes = append(c.stripes, d)
	if a.host.Script == nil { // under which it may never be run
		c.loading.Add(1)
	}
	d.wait = a.host.Go(func() {
		image := a.decodeWhole(id)
		c.mu.Lock()
		defer c.mu.Unlock()
		d.image = image
		if d.leave(); a.host.Script == nil {
			c.loading.Done()
		}
	})
	return d
}

// decodeWhole returns a stripe's data, checked, or nil if anything is wrong: the
// read that needs it will then find out what.
func (a *Reader) decodeWhole(id metadata.StripeID) *stripe.Image {
	var s *Stripe
	err := a.catalog.View(func(tx *metadata.Tx) (err error) {
		if record, ok := tx.Stripe(id); ok {
			if s, err = a.Open(record, nil); err == nil {
				a.catalog.Pin(id)
			}
		}
		return err
	})
	if err != nil || s == nil {
		return nil
	}
	defer a.catalog.Unpin(id)
	s.goAround()
	image, lost := s.Layout.NewImage(), s.Absent()
	err = s.decode(image, lost, s.Layout.Data())
	for _, r := range slices.DeleteFunc(slices.Clone(s.Layout.Data()), func(r codes.Range) bool { return !slices.Contains(lost, r.Column) }) {
		if err == nil {
			err = s.checkDecoded(image, r)
		}
	}
	if err != nil {
		image.Release()
		return nil
	}
	return image
}

// sweep lets go of the stripes if none has been read since it was last called.
func (c *decodedStripes) sweep() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.used {
		for _, d := range c.stripes {
			d.leave()
		}
		c.stripes = nil
	}
	c.used = false
}
