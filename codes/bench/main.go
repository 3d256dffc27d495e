// Command bench measures the codes beside klauspost/reedsolomon, on one thread.
//
// It prints a table and then, for scripts, a line for each comparison, ending in
// our throughput over the peer's:
//
//	RATIO twotone 10+4 encode 1MiB klauspost 1.43
package main

import (
	"flag"
	"fmt"
	"log"
	"runtime"
	"strings"
)

const peer = "klauspost"

var layouts = []layout{
	{"twotone", 6, 2, newTwoTone},
	{"twotone", 8, 3, newTwoTone},
	{"twotone", 10, 4, newTwoTone},
	{"scode", 4, 2, newSCode},
	{"scode", 5, 2, newSCode},
	{"scode", 10, 2, newSCode},
}

// sizes are amounts of data in a stripe.
var sizes = []struct {
	name  string
	bytes int
}{{"128KiB", 128 << 10}, {"1MiB", 1 << 20}, {"32MiB", 32 << 20}}

func main() {
	turns := flag.Int("turns", 101, "how many turns each side takes in a comparison")
	flag.Parse()
	log.SetFlags(0)
	if *turns < 1 {
		log.Fatal("bench: -turns must be at least 1")
	}
	runtime.GOMAXPROCS(1)

	var ratios strings.Builder
	fmt.Printf("%-14s %-9s %7s %10s %15s %6s\n", "code", "operation", "data", "sxfs GB/s", peer+" GB/s", "ratio")
	for _, l := range layouts {
		for _, size := range sizes {
			contests, err := l.contests(size.bytes)
			if err != nil {
				log.Fatalf("bench: %s, %s: %v", l, size.name, err)
			}
			for _, c := range contests {
				r, err := c.measure(*turns)
				if err != nil {
					log.Fatalf("bench: %s, %s %s: %v", l, c.operation, size.name, err)
				}
				fmt.Printf("%-14s %-9s %7s %10.1f %15.1f %6.2f\n", l, c.operation, size.name, r.ours/1e9, r.theirs/1e9, r.ratio)
				fmt.Fprintf(&ratios, "RATIO %s %s %s %s %.2f\n", l, c.operation, size.name, peer, r.ratio)
			}
		}
	}
	fmt.Print("\n", ratios.String())
}
