package cauchy

import "slices"

// A columnSet is a set of columns that can be a map's key.
type columnSet [maxWidth / 8]byte

// solver returns the schedule that computes the lost columns, which are sorted
// and at most as many as the parity rows.
func (c *Code) solver(lost []int) *schedule {
	var key columnSet
	for _, column := range lost {
		key[column/8] |= 1 << (column % 8)
	}
	s, ok := c.solvers.Get(key)
	if !ok {
		s = c.newSchedule(lost, c.express(lost))
		c.solvers.Add(key, s)
	}
	return s
}

// sources returns the columns that lost ones are computed from: the first that survive.
func (c *Code) sources(lost []int) (sources []int) {
	for column := 0; len(sources) < c.data; column++ {
		if !slices.Contains(lost, column) {
			sources = append(sources, column)
		}
	}
	return sources
}

// point returns the field element that stands for a column.
func (c *Code) point(column int) byte {
	if column < c.data {
		return byte(1<<(c.field.bits-1) + column)
	}
	return byte(column - c.data)
}

// express returns each lost column as a sum of multiples of its sources: a
// vector with a factor for every column.
func (c *Code) express(lost []int) [][]byte {
	vectors := make([][]byte, c.Width())
	for column := range vectors {
		vectors[column] = make([]byte, c.Width())
	}
	// encode adds to sum what the data, as far as it is expressed, gives a parity.
	encode := func(sum []byte, parity int) []byte {
		for column, vector := range vectors[:c.data] {
			c.field.addMultiple(sum, c.field.divide(1, c.point(parity)^c.point(column)), vector)
		}
		return sum
	}

	var xs, ys []byte
	var syndromes [][]byte // what the lost data gives each parity that is a source
	for _, column := range c.sources(lost) {
		vectors[column][column] = 1
		if column >= c.data {
			xs, ys = append(xs, c.point(column)), append(ys, c.point(lost[len(ys)]))
			syndromes = append(syndromes, encode(vectors[column], column))
		}
	}
	for i, factors := range c.field.invert(xs, ys) {
		for j, factor := range factors {
			c.field.addMultiple(vectors[lost[i]], factor, syndromes[j])
		}
	}

	var expressed [][]byte
	for _, column := range lost {
		if column >= c.data {
			encode(vectors[column], column)
		}
		expressed = append(expressed, vectors[column])
	}
	return expressed
}
