package reader

import (
	"slices"
	"testing"

	"sxfs/metadata"
)

func TestTheCacheKeepsToItsBudgetByDroppingWhatWasUsedLongestAgo(t *testing.T) {
	c, eighth := newCache(), make([]byte, cacheMemory/8)
	keyOf := func(id metadata.StripeID) key { return key{stripe: id, kind: kind(id % 2)} } // headers and windows
	for id := range metadata.StripeID(20) {
		c.put(keyOf(id), 0, eighth)
		c.put(keyOf(id), 0, eighth) // which takes no more room
		c.get(keyOf(0))
	}
	var held []metadata.StripeID
	for id := range metadata.StripeID(20) {
		if c.get(keyOf(id)) != nil {
			held = append(held, id)
		}
	}
	if want := []metadata.StripeID{0, 13, 14, 15, 16, 17, 18, 19}; !slices.Equal(held, want) {
		t.Errorf("it holds %v, want %v", held, want)
	}
}
