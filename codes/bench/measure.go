package main

import (
	"errors"
	"slices"
	"time"
)

// bytesPerTurn keeps a turn near a millisecond. A machine's speed drifts, but
// little between one short turn and the next.
const bytesPerTurn = 64 << 20

// A contest is one job, done by our code and by the peer.
type contest struct {
	operation    string
	dataBytes    int
	ours, theirs func() error
}

// A result holds medians over the turns. Speeds are bytes of data a second.
type result struct {
	ours, theirs, ratio float64
}

func (c contest) measure(turns int) (result, error) {
	var ours, theirs, ratios []float64
	for range turns {
		our, ourErr := c.turn(c.ours)
		their, theirErr := c.turn(c.theirs)
		if err := errors.Join(ourErr, theirErr); err != nil {
			return result{}, err
		}
		ours, theirs, ratios = append(ours, our), append(theirs, their), append(ratios, our/their)
	}
	return result{median(ours), median(theirs), median(ratios)}, nil
}

// turn returns the speed of a job, after one run to warm the caches.
func (c contest) turn(job func() error) (float64, error) {
	err := job()
	runs, start := max(1, bytesPerTurn/c.dataBytes), time.Now()
	for i := 0; i < runs && err == nil; i++ {
		err = job()
	}
	return float64(runs*c.dataBytes) / time.Since(start).Seconds(), err
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}
