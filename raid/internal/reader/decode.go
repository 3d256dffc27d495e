package reader

import (
	"errors"
	"slices"

	"sxfs/codes"
	"sxfs/raid/internal/host"
	"sxfs/raid/internal/pool"
	"sxfs/raid/internal/stripe"
)

// decodeParts is readParts by one plan, so that nothing is read twice.
func (s *Stripe) decodeParts(parts []part) error {
	defer s.ReserveImages(1)()
	image := s.Layout.NewImage()
	defer image.Release()
	var wanted []codes.Range
	for _, p := range parts {
		wanted = append(wanted, stripe.WholeBlocks(p.Range))
	}
	absent := s.Absent()
	if err := s.decode(image, absent, wanted); err != nil {
		return err
	}
	for i, p := range parts {
		if slices.Contains(absent, p.Column) {
			if err := s.checkDecoded(image, wanted[i]); err != nil {
				return err
			}
		}
		copy(p.into, image.Bytes(p.Range))
	}
	return nil
}

// decode has the code plan how to get some ranges without the lost columns,
// reads what the plan needs from all disks at once, and runs it.
func (s *Stripe) decode(image *stripe.Image, lost []int, wanted []codes.Range) error {
	plan, err := s.Layout.Plan(lost, wanted)
	if err != nil {
		return err
	}
	err = host.Each(s.reader.host, byColumn(plan.Reads()), func(reads []codes.Range) error { return s.load(image, reads...) })
	if err != nil {
		return err
	}
	return plan.Run(image.Columns)
}

// byColumn widens sorted ranges to whole blocks, joins those that then touch,
// and groups them by column.
func byColumn(ranges []codes.Range) (columns [][]codes.Range) {
	for i, r := range ranges {
		r = stripe.WholeBlocks(r)
		if i == 0 || r.Column != ranges[i-1].Column {
			columns = append(columns, []codes.Range{r})
			continue
		}
		group := &columns[len(columns)-1]
		if last := &(*group)[len(*group)-1]; r.Offset <= last.Offset+last.Length {
			last.Length = r.Offset + r.Length - last.Offset
		} else {
			*group = append(*group, r)
		}
	}
	return columns
}

// checkDecoded checks whole blocks of data that were decoded, against the first
// header to be had that knows them.
func (s *Stripe) checkDecoded(image *stripe.Image, r codes.Range) error {
	for distance := range stripe.Witnesses + 1 {
		if h, err := s.header(s.Layout.Witness(r.Column, distance)); err == nil {
			return vouch(h, distance, r, image.Bytes(r))
		}
	}
	return errUnproven
}

// ReadStrips gets whole strips, headers and all, into an image. It copies those that it
// can, and reads as little as the code allows for the others.
func (s *Stripe) ReadStrips(image *stripe.Image, columns []int) error {
	s.bulk = true
	s.goAround()
	lost, decode := s.Absent(), false
	for _, column := range columns {
		if !slices.Contains(lost, column) && s.copyStrip(image, column) != nil {
			lost = append(lost, column)
		}
		decode = decode || slices.Contains(lost, column)
	}
	switch {
	case image.Tainted.Load():
		return pool.ErrStalled
	case decode:
		return s.decodeStrips(image, lost)
	}
	return nil
}

func (s *Stripe) copyStrip(image *stripe.Image, column int) error {
	err := s.load(image, stripe.WholeBlocks(s.Layout.Whole(column)))
	if errors.Is(err, errUnproven) {
		s.Member(column).ChecksumErrors.Add(1)
	}
	if err != nil {
		return err
	}
	return s.copyHeader(image, column)
}

func (s *Stripe) copyHeader(image *stripe.Image, column int) error {
	h, err := s.header(column)
	copy(image.Header(column), h)
	return err
}

func (s *Stripe) decodeStrips(image *stripe.Image, absent []int) error {
	var wanted []codes.Range
	for _, column := range absent {
		wanted = append(wanted, s.Layout.Whole(column))
	}
	if err := s.decode(image, absent, wanted); err != nil {
		return err
	}
	for _, column := range absent {
		for distance := 1; distance <= stripe.Witnesses; distance++ {
			if other := s.Layout.Witnessed(column, distance); !slices.Contains(absent, other) {
				if err := s.copyHeader(image, other); err != nil {
					return err
				}
			}
		}
	}
	if !image.Reseal(s.reader.array, s.Record, absent) {
		return errUnproven
	}
	return nil
}
