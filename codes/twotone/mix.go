package twotone

import (
	"math"
	"slices"

	"sxfs/codes"
	"sxfs/codes/internal/shift"
)

// blockSize is the least that a disk can skip.
const blockSize = 4096

// mixingPays reports whether ranges of the one lost data column are better
// rebuilt from a mix of rows, whose reads are fewer but scattered.
func (c *Code) mixingPays(l loss, want []codes.Range) bool {
	return c.shape.WordSize%blockSize == 0 && len(l.surviving) > 1 && want[0].Length == c.dataSize()
}

// newMixedSolver rebuilds one data column, each word from a row of its own.
func (c *Code) newMixedSolver(l loss) *shift.Routine {
	m := c.newMix(l.data[0])
	m.deal(l.surviving)
	for m.improve(l.surviving) {
	}
	solver := new(shift.Routine)
	for word, row := range m.rows {
		r := shift.Part(c.sequence(m.lost), word*c.shape.WordSize, c.shape.WordSize)
		solver.Add(c.isolate(row, r))
	}
	return solver
}

// A mix chooses a parity row for each word of a lost column. A word's line in
// one row crosses its neighbours' lines in the others, and the word of data at
// a crossing is read once for both.
type mix struct {
	lost    int
	rows    []int     // by lost word
	offsets [][]int   // of a line from its lost word, in words, by row and data column
	lines   [][]uint8 // how many chosen lines pass through a word, by data column
	reads   int       // how many words of data lie on any
}

func (c *Code) newMix(lost int) *mix {
	m := &mix{lost: lost, rows: make([]int, c.shape.Words)}
	for range c.data {
		m.lines = append(m.lines, make([]uint8, c.shape.Words))
	}
	for _, shifts := range c.shifts {
		offsets := make([]int, c.data)
		for column := range offsets {
			offsets[column] = (shifts[lost] - shifts[column]) / c.shape.WordSize
		}
		m.offsets = append(m.offsets, offsets)
	}
	for word := range m.rows {
		m.trace(word, +1)
	}
	return m
}

// trace adds a word's line to the counts, or takes it out.
func (m *mix) trace(word, change int) {
	for column, offset := range m.offsets[m.rows[word]] {
		if at := word + offset; column != m.lost && 0 <= at && at < len(m.rows) {
			before := int(m.lines[column][at])
			m.lines[column][at] = uint8(before + change)
			m.reads += min(before+change, 1) - min(before, 1)
		}
	}
}

func (m *mix) choose(word, row int) {
	m.trace(word, -1)
	m.rows[word] = row
	m.trace(word, +1)
}

// deal gives the rows runs of words in turn, with the period that reads least.
func (m *mix) deal(rows []int) {
	var best []int
	least := math.MaxInt
	for period := len(rows); period <= len(rows)*len(m.lines); period++ {
		for word := range m.rows {
			m.choose(word, rows[word%period*len(rows)/period])
		}
		if m.reads < least {
			best, least = slices.Clone(m.rows), m.reads
		}
	}
	for word, row := range best {
		m.choose(word, row)
	}
}

// improve moves single words to better rows, and reports whether it found any.
func (m *mix) improve(rows []int) bool {
	before := m.reads
	for word := range m.rows {
		for _, row := range rows {
			kept, reads := m.rows[word], m.reads
			if m.choose(word, row); m.reads > reads {
				m.choose(word, kept)
			}
		}
	}
	return m.reads < before
}
