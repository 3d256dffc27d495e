package reader

import (
	"slices"
	"testing"

	"sxfs/metadata"
)

func TestTheCacheKeepsToItsBudgetByDroppingWhatWasUsedLongestAgo(t *testing.T) {
	c, eighth := newCache(), make([]byte, cacheMemory/8)
	spanOf := func(id metadata.StripeID) metadata.Span { return metadata.Span{Stripe: id, Length: len(eighth)} }
	has := func(id metadata.StripeID) bool {
		found, _ := c.copyOut(nil, dataKey{stripe: id}, Piece{metadata.Span{Stripe: id, Length: 1}, make([]byte, 1)})
		return found
	}
	for id := range metadata.StripeID(20) {
		for range 2 { // the second takes no more room
			c.add(dataKey{stripe: id}, &entry{span: spanOf(id), bytes: eighth, unread: len(eighth)})
		}
		has(0)
	}
	c.putHeader(headerKey{}, nil) // which comes out of the same budget
	var held []metadata.StripeID
	for id := range metadata.StripeID(20) {
		if has(id) {
			held = append(held, id)
		}
	}
	if want := []metadata.StripeID{0, 14, 15, 16, 17, 18, 19}; !slices.Equal(held, want) {
		t.Errorf("it holds %v, want %v", held, want)
	}
}
