package repack_test

import (
	"fmt"
	"testing"

	"sxfs/metadata"
	. "sxfs/raid/internal/arraytest"
	"sxfs/raid/internal/buffer"
	"sxfs/raid/internal/repack"
)

func TestBytesAreArrangedByFileWithWholeBlocksFirstAndSplitAtAStripesEnd(t *testing.T) {
	a := New(t, Options{})
	extent := func(ino metadata.Ino, offset, length int) metadata.Extent {
		return metadata.Extent{Ino: ino, Span: metadata.Span{Offset: offset, Length: length}}
	}
	first := &repack.Source{Live: []metadata.Extent{extent(3, 0, 4096+10), extent(1, 4106, 20)}}
	second := &repack.Source{Live: []metadata.Extent{extent(2, 0, a.Capacity)}}
	targets := []*buffer.Stripe{a.Catalog.NewStripe(a.Catalog.Layout()), a.Catalog.NewStripe(a.Catalog.Layout())}
	repack.Arrange([]*repack.Source{first, second}, targets, true)
	describe := func(s *repack.Source) (text string) {
		for _, c := range s.Copies {
			text += fmt.Sprintf("%d+%d to %d:%d; ", c.From.Offset, c.From.Length, c.Target.ID-targets[0].ID, c.Offset)
		}
		return text
	}
	Want(t, "the small files", describe(first), "0+4096 to 1:0; 4096+10 to 1:4116; 4106+20 to 1:4096; ")
	Want(t, "the large one", describe(second), fmt.Sprintf("0+%d to 0:0; ", a.Capacity))

	again := &repack.Source{Live: []metadata.Extent{extent(2, 0, a.Capacity)}}
	next := []*buffer.Stripe{targets[1], a.Catalog.NewStripe(a.Catalog.Layout())}
	repack.Arrange([]*repack.Source{again}, next, false)
	Want(t, "one that does not fit", describe(again), fmt.Sprintf("0+%d to 1:4126; %[1]d+4126 to 2:0; ", a.Capacity-4126))
}
