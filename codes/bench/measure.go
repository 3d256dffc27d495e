package main

import (
	"slices"
	"time"
)

const (
	// bytesPerTurn keeps a turn near a millisecond. A machine's speed drifts, but
	// little between one short turn and the next.
	bytesPerTurn = 64 << 20
	// minTurns is how few turns a stripe gets if it is much larger than that.
	minTurns = 9
)

// A contest is our side, and then the peers', on one stripe.
type contest struct {
	sides     []side
	dataBytes int
}

// A result holds one side's medians over the turns.
type result struct {
	speed float64 // in bytes of data a second
	ratio float64 // of our speed to this
}

func (c contest) measure(operation string, turns int) ([]result, error) {
	turns = min(turns, max(minTurns, turns*(bytesPerTurn/4)/c.dataBytes))
	speeds, ratios := make([][]float64, len(c.sides)), make([][]float64, len(c.sides))
	for turn := range turns {
		for i, s := range c.sides {
			speed, err := c.turn(s.jobs[operation])
			if err != nil {
				return nil, err
			}
			speeds[i] = append(speeds[i], speed)
			ratios[i] = append(ratios[i], speeds[0][turn]/speed)
		}
	}
	results := make([]result, len(c.sides))
	for i := range results {
		results[i] = result{median(speeds[i]), median(ratios[i])}
	}
	return results, nil
}

// turn returns the speed of a job, after one run to warm the caches if it may fit them.
func (c contest) turn(job func() error) (speed float64, err error) {
	if c.dataBytes < bytesPerTurn {
		err = job()
	}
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
