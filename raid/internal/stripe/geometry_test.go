package stripe

import (
	"testing"

	"sxfs/metadata"
)

func TestCauchyFillsItsSlots(t *testing.T) {
	for _, size := range [][2]int{{2, 1}, {10, 2}, {11, 2}, {16, 8}, {MaxWidth, 1}, {MaxWidth, MaxParity}} {
		g, err := Choose("Cauchy", size[0], size[1])
		if err != nil {
			t.Fatal(err)
		}
		for g, blocks := range map[metadata.Geometry]int{g: Blocks, Shrink(g): 4} {
			if l, err := newLayout(g); err != nil || l.Capacity != (size[0]-size[1])*blocks*BlockSize {
				t.Errorf("%+v does not hold %d blocks a column: %v", g, blocks, err)
			}
		}
	}
}

func TestCauchyRecoversBlocksOfManyColumns(t *testing.T) {
	s := newSample(t, "cauchy", 12, 3)
	bad := map[int]int{}
	for column := 1; column < s.Width(); column++ {
		s.Block(column, column/2)[7]++
		bad[column] = 1
	}
	s.wantMended(s.recover(0), bad)
}

// These are on disks, so they must never change.
func TestRequestedGeometries(t *testing.T) {
	for _, want := range []metadata.Geometry{
		{Code: 3, Width: 10, Parity: 2, Codewords: 240, Words: 4, WordSize: 1024},
		{Code: 3, Width: 11, Parity: 2, Codewords: 240, Words: 8, WordSize: 512},
		{Code: 2, Width: 8, Parity: 2, Codewords: 1, Words: 235, WordSize: 4096},
		{Code: 2, Width: 14, Parity: 4, Codewords: 1, Words: 222, WordSize: 4096},
	} {
		g, err := Choose(CodeName(want), int(want.Width), int(want.Parity))
		if err == nil && want.Code == twoTone {
			g, err = WithWordSize(g, want.WordSize)
		}
		if err != nil || g != want {
			t.Errorf("got %+v, %v; want %+v", g, err, want)
		}
	}
}

func TestBlockSizedWordsFitOrAreRefused(t *testing.T) {
	for width := 2; width <= MaxWidth; width++ {
		for parity := 1; parity <= min(MaxParity, width-1); parity++ {
			g, err := WithWordSize(twoToneGeometry(width, parity), BlockSize)
			if wasteful := parity/2*(width-parity-1) > Blocks/4; wasteful != (err != nil) {
				t.Fatalf("%d+%d: %v", width-parity, parity, err)
			}
			for _, g := range []metadata.Geometry{g, Shrink(g)} {
				if _, err := newLayout(g); err != nil {
					t.Fatalf("%+v: %v", g, err)
				}
			}
		}
	}
	if _, err := WithWordSize(twoToneGeometry(8, 2), 512); err == nil {
		t.Error("512-byte words were accepted")
	}
	if _, err := WithWordSize(cauchyGeometry(8, 2), BlockSize); err == nil {
		t.Error("a word size was accepted for cauchy")
	}
}
