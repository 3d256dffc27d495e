package cauchy

// A field is GF(2^bits). Bit i of an element is its coefficient of X^i.
type field struct {
	bits   int
	powers []byte // of X
	logs   [256]int
}

var fields = map[int]*field{4: newField(4, 0x13), 8: newField(8, 0x11d)}

func newField(bits, polynomial int) *field {
	f := &field{bits: bits}
	for log, power := 0, 1; log < 1<<bits-1; log++ {
		f.powers, f.logs[power] = append(f.powers, byte(power)), log
		if power <<= 1; power>>bits != 0 {
			power ^= polynomial
		}
	}
	return f
}

func (f *field) multiply(a, b byte) byte {
	if a == 0 || b == 0 {
		return 0
	}
	return f.powers[(f.logs[a]+f.logs[b])%len(f.powers)]
}

// divide takes neither a nor b zero.
func (f *field) divide(a, b byte) byte {
	return f.powers[(f.logs[a]-f.logs[b]+len(f.powers))%len(f.powers)]
}

// distance returns the product of the differences between a point and the others.
func (f *field) distance(point byte, points []byte) byte {
	product := byte(1)
	for _, other := range points {
		if other != point {
			product = f.multiply(product, point^other)
		}
	}
	return product
}

// invert returns the inverse of the square Cauchy matrix 1/(xs[i]+ys[j]). It has
// a closed form, which takes quadratic time where elimination takes cubic.
func (f *field) invert(xs, ys []byte) [][]byte {
	weights := make([]byte, len(xs))
	for j, x := range xs {
		weights[j] = f.divide(f.distance(x, ys), f.distance(x, xs))
	}
	inverse := make([][]byte, len(ys))
	for i, y := range ys {
		weight := f.divide(f.distance(y, xs), f.distance(y, ys))
		for j, x := range xs {
			inverse[i] = append(inverse[i], f.divide(f.multiply(weight, weights[j]), x^y))
		}
	}
	return inverse
}

// addMultiple adds a multiple of one vector to another.
func (f *field) addMultiple(sum []byte, factor byte, vector []byte) {
	for i, element := range vector {
		sum[i] ^= f.multiply(factor, element)
	}
}
