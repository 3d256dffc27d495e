package stripe

import (
	"errors"
	"fmt"
	"strings"

	"sxfs/codes"
	"sxfs/codes/cauchy"
	"sxfs/codes/scode"
	"sxfs/codes/twotone"
	"sxfs/metadata"
)

// ErrBadLayout means that no array can have the code, width and parity asked for.
var ErrBadLayout = errors.New("impossible layout")

// The limits of a geometry.
const (
	MaxWidth  = 64
	MaxParity = 8
)

// The codes' numbers on disk.
const (
	sCode      = 1
	twoTone    = 2
	cauchyCode = 3
)

const twoToneWord = 64

// CodeName is the name by which users know a geometry's code.
func CodeName(g metadata.Geometry) string {
	switch codeOf(g) {
	case sCode:
		return "scode"
	case twoTone:
		return "twotone"
	case cauchyCode:
		return "cauchy"
	}
	return fmt.Sprintf("code %d", g.Code)
}

// Choose returns the geometry for a code's name, or the best one if it is empty.
func Choose(name string, width, parity int) (metadata.Geometry, error) {
	switch {
	case width < 2 || width > MaxWidth:
		return metadata.Geometry{}, fmt.Errorf("width %d is not possible: use 2 to %d", width, MaxWidth)
	case parity < 1 || parity > min(MaxParity, width-1):
		return metadata.Geometry{}, fmt.Errorf("parity %d is not possible at width %d: use 1 to %d",
			parity, width, min(MaxParity, width-1))
	}
	fitsSCode := parity == 2 && scode.Rows(width) > 0
	switch strings.ToLower(strings.NewReplacer("-", "", "_", "").Replace(name)) {
	case "":
		if !fitsSCode {
			return twoToneGeometry(width, parity), nil
		}
	case "twotone":
		return twoToneGeometry(width, parity), nil
	case "cauchy":
		return cauchyGeometry(width, parity), nil
	case "scode":
		if !fitsSCode {
			return metadata.Geometry{}, fmt.Errorf("scode needs parity 2 and a width of 3-7, 10-13 or 16-19; "+
				"for width %d and parity %d use --code twotone", width, parity)
		}
	default:
		return metadata.Geometry{}, fmt.Errorf("there is no code %q: use scode, twotone or cauchy", name)
	}
	rows := scode.Rows(width)
	return metadata.Geometry{
		Code: sCode, Width: uint8(width), Parity: 2,
		Codewords: 1, Words: rows, WordSize: Blocks / rows * BlockSize,
	}, nil
}

// twoToneGeometry makes codewords short, since two lost columns are decoded a
// whole codeword at a time, but keeps what the shifts take to a fortieth.
func twoToneGeometry(width, parity int) metadata.Geometry {
	shift := twotone.MaxShift(width-parity, parity) * twoToneWord
	codewords := 16
	for codewords > 1 && codewords*shift > Blocks*BlockSize/40 {
		codewords /= 2
	}
	dataBlocks := Blocks - blocksFor(codewords*shift)
	return metadata.Geometry{
		Code: twoTone, Width: uint8(width), Parity: uint8(parity),
		Codewords: uint8(codewords), Words: dataBlocks * BlockSize / twoToneWord / codewords, WordSize: twoToneWord,
	}
}

// WithWordSize returns a two-tone geometry with words of another size, or any
// geometry as it is for size 0.
//
// Words of a whole block let a rebuild skip some. Each word of shift then takes a
// block of every strip, so a column is one codeword.
func WithWordSize(g metadata.Geometry, size int) (metadata.Geometry, error) {
	shift := twotone.MaxShift(int(g.Width-g.Parity), int(g.Parity))
	switch {
	case size == 0:
	case g.Code != twoTone:
		return g, fmt.Errorf("%s has no word size to choose: use --code twotone", CodeName(g))
	case size == twoToneWord:
	case size != BlockSize:
		return g, fmt.Errorf("word size %d is not possible: use %d or %d", size, twoToneWord, BlockSize)
	case shift > Blocks/4:
		return g, fmt.Errorf("word size %d would waste over a quarter of the space at width %d and parity %d: use %d, or a smaller width",
			size, g.Width, g.Parity, twoToneWord)
	default:
		g.Codewords, g.Words, g.WordSize = 1, Blocks-shift, BlockSize
	}
	return g, nil
}

// cauchyGeometry makes each block a codeword, over the smaller field if that has
// enough elements.
func cauchyGeometry(width, parity int) metadata.Geometry {
	bits := 8
	if max(width-parity, parity) <= 8 {
		bits = 4
	}
	return metadata.Geometry{
		Code: cauchyCode, Width: uint8(width), Parity: uint8(parity),
		Codewords: Blocks, Words: bits, WordSize: BlockSize / bits,
	}
}

// Shrink returns a geometry of the same code whose strips are a few blocks long.
func Shrink(g metadata.Geometry) metadata.Geometry {
	switch g.Code {
	case sCode:
		g.WordSize = BlockSize
	case cauchyCode:
		g.Codewords = 4
	default:
		g.Codewords, g.Words = 2, 2*BlockSize/g.WordSize
	}
	return g
}

func newCode(g metadata.Geometry) (codes.Code, error) {
	const columnSize = Blocks * BlockSize
	if g.Width > MaxWidth || g.Parity > MaxParity || g.Words > columnSize || g.WordSize > columnSize ||
		int(g.Codewords)*g.Words*g.WordSize > columnSize {
		return nil, errors.New("it is too large")
	}
	switch code := codeOf(g); {
	case code == sCode && g.Parity == 2:
		return scode.New(int(g.Width), g.WordSize)
	case code == twoTone:
		shape := twotone.Shape{WordSize: g.WordSize, Words: g.Words, Codewords: int(g.Codewords)}
		return twotone.New(int(g.Width)-int(g.Parity), int(g.Parity), shape)
	case code == cauchyCode:
		shape := cauchy.Shape{Bits: g.Words, WordSize: g.WordSize, Codewords: int(g.Codewords)}
		return cauchy.New(int(g.Width)-int(g.Parity), int(g.Parity), shape)
	}
	return nil, errors.New("its code is unknown")
}
