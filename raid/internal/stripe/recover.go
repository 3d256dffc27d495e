package stripe

import (
	"bytes"
	"errors"
	"slices"

	"github.com/google/uuid"

	"sxfs/codes"
	"sxfs/metadata"
)

// A Diagnosis is what Recover found.
type Diagnosis struct {
	// BadBlocks counts, by column, the blocks that were wrong, header included.
	// A column that was absent has none.
	BadBlocks []int
	// Corrected is set if single-error correction alone found and mended the fault.
	Corrected bool
	// Lost is the data that could not be recovered.
	Lost []metadata.Span
}

// Recover examines the strips of s as they were read, and mends them in place.
//
// If nothing is lost, every strip in the image is then as it ought to be,
// absent ones too. Otherwise only the data outside the lost spans is.
func (im *Image) Recover(array uuid.UUID, s metadata.Stripe, absent []int) (Diagnosis, error) {
	r := &recovery{found: im, record: s, absent: absent}
	r.checkSums()
	d := Diagnosis{BadBlocks: make([]int, im.Width())}
	if err := r.checkTags(); err != nil {
		return d, err
	}
	if len(absent)+len(r.headless)+len(r.failed) == 0 {
		// The checksums cannot tell parity that was wrong when it was written.
		if column, err := im.Locate(im.Columns); err == nil && column == codes.NoColumn {
			return d, nil
		}
	}

	r.work = im.NewImage()
	r.work.key = im.key
	defer r.work.Release()
	defer func() { copy(im.slots, r.work.slots) }()
	recovered, corrected, err := r.search()
	if err != nil {
		return d, err
	}
	if !recovered {
		d.Lost, err = r.salvage()
		for _, erased := range slices.Concat(r.failed, r.whole(r.headless)) {
			d.BadBlocks[erased.Column]++
		}
		if err != nil || len(d.Lost) > 0 {
			return d, err
		}
	}
	if _, err := r.work.Seal(array, s.ID); err != nil {
		return d, err
	}
	d.Corrected = corrected
	for column := range im.Width() {
		if !slices.Contains(absent, column) {
			d.BadBlocks[column] = differingBlocks(im.Strip(column), r.work.Strip(column))
		}
	}
	return d, nil
}

type recovery struct {
	found  *Image // as read; never changed
	work   *Image
	record metadata.Stripe

	absent   []int         // columns that were not read
	headless []int         // columns whose header is wrong
	failed   []codes.Range // blocks that a header or a tag calls wrong
}

func (r *recovery) checkSums() {
	for column, strip := range r.record.Strips {
		if !slices.Contains(r.absent, column) && Sum(r.found.Header(column)) != strip.HeaderSum {
			r.headless = append(r.headless, column)
		}
	}
	for column := range r.found.Width() {
		if slices.Contains(r.absent, column) {
			continue
		}
		for block := range r.found.BlockCount(column) {
			if right, known := r.judge(r.found, column, block); known && !right {
				offset := block * BlockSize
				r.failed = append(r.failed, codes.Range{
					Column: column, Offset: offset, Length: min(BlockSize, r.found.ColumnSize(column)-offset),
				})
			}
		}
	}
}

// checkTags finds the blocks that were changed in a way that the checksums do not show.
func (r *recovery) checkTags() error {
	forged, err := r.found.forged()
	known := setOf(r.failed)
	for _, block := range forged {
		if !known[block] && !slices.Contains(r.absent, block.Column) {
			r.failed = append(r.failed, block)
		}
	}
	return err
}

func setOf(blocks []codes.Range) map[codes.Range]bool {
	set := make(map[codes.Range]bool)
	for _, block := range blocks {
		set[block] = true
	}
	return set
}

// proven tells whether all data in the work is right.
func (r *recovery) proven() bool {
	if r.work.sumData() != r.record.DataSum {
		return false
	}
	forged, err := r.work.forged()
	return err == nil && len(forged) == 0
}

// judge checks a block of an image against the nearest sound header that knows it.
func (r *recovery) judge(im *Image, column, block int) (right, known bool) {
	for distance := 0; distance == 0 || distance <= Witnesses && im.isData[column][block]; distance++ {
		witness := im.Witness(column, distance)
		if !slices.Contains(r.absent, witness) && !slices.Contains(r.headless, witness) {
			return r.found.Header(witness).Vouches(distance, block, im.Block(column, block)), true
		}
	}
	return false, false
}

func (r *recovery) whole(columns []int) []codes.Range {
	var ranges []codes.Range
	for _, column := range columns {
		ranges = append(ranges, r.found.Whole(column))
	}
	return ranges
}

// search tries one explanation of the damage after another, until the data
// matches the checksum taken before it was encoded.
func (r *recovery) search() (recovered, corrected bool, err error) {
	if len(r.absent) == 0 {
		copy(r.work.slots, r.found.slots)
		column, err := r.work.Correct(r.work.Columns)
		if err != nil && !errors.Is(err, codes.ErrUncorrectable) {
			return false, false, err
		}
		if err == nil && r.proven() {
			return true, column != codes.NoColumn, nil
		}
	}
	for _, erased := range r.explanations() {
		if err := r.mend(erased); err != nil {
			return false, false, err
		}
		if r.proven() {
			return true, false, nil
		}
	}
	return false, false, nil
}

// explanations lists sets of ranges that may be all that is wrong, likeliest first.
func (r *recovery) explanations() [][]codes.Range {
	certain := slices.Concat(r.failed, r.whole(r.absent))
	sets := [][]codes.Range{certain}
	if len(r.headless) > 0 {
		sets = append(sets, slices.Concat(certain, r.whole(r.headless)))
	}
	if len(r.absent) < r.found.Parity() {
		// One more column may be wrong although no checksum says so.
		for column := range r.found.Width() {
			sets = append(sets, slices.Concat(certain, r.whole([]int{column})))
		}
	}
	return sets
}

func (r *recovery) mend(erased []codes.Range) error {
	copy(r.work.slots, r.found.slots)
	_, err := r.work.Mend(r.work.Columns, erased) // the checksums will tell what is left
	return err
}

// salvage mends what it can, and returns the data that no header vouches for. If it is
// encrypted, the tags decide instead.
func (r *recovery) salvage() ([]metadata.Span, error) {
	if err := r.mend(slices.Concat(r.failed, r.whole(r.absent))); err != nil {
		return nil, err
	}
	forged, err := r.work.forged()
	if err != nil {
		return nil, err
	}
	wrong := setOf(forged)
	right := func(column, block int) bool {
		if r.work.key != nil {
			return !wrong[blockOf(column, block)]
		}
		right, _ := r.judge(r.work, column, block)
		return right
	}
	var lost []metadata.Span
	for i, data := range r.work.data {
		for block := range BlocksOf(data) {
			stored := r.work.starts[i] + block*BlockSize - data.Offset
			offset, end := r.work.offsetOf(stored), r.work.offsetOf(stored+BlockSize)
			if offset == end || right(data.Column, block) {
				continue
			}
			if last := len(lost) - 1; last >= 0 && lost[last].End() == offset {
				lost[last].Length += end - offset
			} else {
				lost = append(lost, metadata.Span{Stripe: r.record.ID, Offset: offset, Length: end - offset})
			}
		}
	}
	return lost, nil
}

func differingBlocks(a, b []byte) (count int) {
	for at := 0; at < len(a); at += BlockSize {
		if !bytes.Equal(a[at:at+BlockSize], b[at:at+BlockSize]) {
			count++
		}
	}
	return count
}
