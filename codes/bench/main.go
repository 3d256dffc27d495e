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
	"regexp"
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

var sizes = []size{
	{"128KiB", 128 << 10, false},
	{"1MiB", 1 << 20, false},
	{"1MiB-slots", 1 << 20, true},
	{"stripe", 0, true},
	{"32MiB", 32 << 20, false},
}

func main() {
	turns := flag.Int("turns", 101, "how many turns each side takes in a comparison")
	var only regexp.Regexp
	flag.TextVar(&only, "run", regexp.MustCompile(""), "measure only what matches this `regexp`, such as 'scode.*encode 1MiB'")
	flag.Parse()
	log.SetFlags(0)
	if *turns < 1 {
		log.Fatal("bench: -turns must be at least 1")
	}
	runtime.GOMAXPROCS(1)

	var ratios strings.Builder
	fmt.Printf("%-14s %-9s %10s %10s %15s %6s\n", "code", "operation", "data", "sxfs GB/s", peer+" GB/s", "ratio")
	for _, l := range layouts {
		for _, size := range sizes {
			contests, err := l.contests(size)
			if err != nil {
				log.Fatalf("bench: %s, %s: %v", l, size.name, err)
			}
			for _, c := range contests {
				name := fmt.Sprintf("%s %s %s", l, c.operation, size.name)
				if !only.MatchString(name) {
					continue
				}
				r, err := c.measure(*turns)
				if err != nil {
					log.Fatalf("bench: %s: %v", name, err)
				}
				fmt.Printf("%-14s %-9s %10s %10.1f %15.1f %6.2f\n", l, c.operation, size.name, r.ours/1e9, r.theirs/1e9, r.ratio)
				fmt.Fprintf(&ratios, "RATIO %s %s %.2f\n", name, peer, r.ratio)
			}
		}
	}
	fmt.Print("\n", ratios.String())
}
