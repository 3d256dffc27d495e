package twotone

import (
	"slices"
	"sort"

	"sxfs/asm"
	"sxfs/codes"
	"sxfs/codes/internal/check"
	"sxfs/codes/internal/peel"
	"sxfs/codes/internal/ranges"
)

// Mend recomputes erased ranges and returns the parts that it could not, sorted
// and merged. Nothing is left in a codeword where at most Parity columns have
// erasures, and often nothing where more do.
func (c *Code) Mend(columns [][]byte, erased []codes.Range) (left []codes.Range, err error) {
	if err := check.Erasures(c, columns, erased); err != nil {
		return nil, err
	}
	for _, part := range c.byCodeword(ranges.Merge(erased)) {
		m := c.newMender(c.appendCodeword(nil, columns, part.codeword))
		left = c.appendAbsolute(left, part.codeword, m.mend(part.ranges))
	}
	return ranges.Merge(left), nil
}

// A mender peels one codeword. Its cells are words and its groups are the
// positions in the parity rows, both numbered with a fixed stride.
type mender struct {
	*Code
	codeword [][]byte
	stride   int      // words in the longest column
	unknown  []int    // scratch for mendWindow
	groups   []int    // scratch for groupsOf
	sources  [][]byte // scratch for solve
}

func (c *Code) newMender(codeword [][]byte) *mender {
	return &mender{Code: c, codeword: codeword, stride: c.shape.Words + MaxShift(c.data, c.parity)}
}

// mend takes merged ranges, and returns what is left of them.
func (m *mender) mend(erased []codes.Range) []codes.Range {
	mended, all := m.mendWindow(nil, erased, 0, m.shape.WordSize)
	if all {
		return nil
	}
	// Bytes at different offsets within their words never meet, so narrower
	// windows can get further than whole words.
	stuck := ranges.Subtract(erased, mended)
	mended = mended[:0]
	for from, to := range ranges.Windows(stuck, m.shape.WordSize) {
		mended, _ = m.mendWindow(mended, stuck, from, to)
	}
	return ranges.Subtract(stuck, mended)
}

// mendWindow peels the same window of every word, counting a word as unknown if
// any byte of that window is erased. It appends what it solves to mended, and
// reports whether that was everything.
func (m *mender) mendWindow(mended, erased []codes.Range, from, to int) (_ []codes.Range, all bool) {
	m.unknown = m.unknown[:0]
	for _, r := range erased {
		for word, end := ranges.Touched(r, m.shape.WordSize, from, to); word < end; word++ {
			m.unknown = append(m.unknown, r.Column*m.stride+word)
		}
	}
	steps, unsolved := peel.Order(slices.Compact(m.unknown), m.parity*m.stride, m.groupsOf)
	mended = slices.Grow(mended, len(steps))
	for _, step := range steps {
		first := len(mended)
		mended = m.appendErased(mended, erased, step.Cell, from, to)
		for _, piece := range mended[first:] {
			m.solve(step.Group/m.stride, piece)
		}
	}
	return mended, len(unsolved) == 0
}

func (m *mender) groupsOf(cell int) []int {
	column, word := cell/m.stride, cell%m.stride
	if column >= m.data {
		return append(m.groups[:0], (column-m.data)*m.stride+word)
	}
	m.groups = m.groups[:0]
	for row := range m.parity {
		m.groups = append(m.groups, row*m.stride+word+m.shifts[row][column]/m.shape.WordSize)
	}
	return m.groups
}

// appendErased appends to list the erased bytes in one window of a cell.
func (m *mender) appendErased(list, erased []codes.Range, cell, from, to int) []codes.Range {
	column, start := cell/m.stride, cell%m.stride*m.shape.WordSize
	from, to = start+from, start+to
	first := sort.Search(len(erased), func(i int) bool {
		return erased[i].Column > column || erased[i].Column == column && ranges.End(erased[i]) > from
	})
	for _, r := range erased[first:] {
		if r.Column != column || r.Offset >= to {
			break
		}
		list = append(list, ranges.Span(column, max(r.Offset, from), min(ranges.End(r), to)))
	}
	return list
}

// solve computes a range within one word from the other terms of a parity row.
func (m *mender) solve(row int, r codes.Range) {
	at, sources := r.Offset, m.sources[:0]
	if r.Column < m.data {
		at += m.shifts[row][r.Column]
		sources = append(sources, m.codeword[m.data+row][at:])
	}
	for column, start := range m.shifts[row] {
		if column != r.Column && start <= at && at < start+m.dataSize() {
			sources = append(sources, m.codeword[column][at-start:])
		}
	}
	asm.XOR(m.codeword[r.Column][r.Offset:ranges.End(r)], sources...)
	m.sources = sources
}
