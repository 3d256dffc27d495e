// Command bench measures the codes beside klauspost/reedsolomon and, with the
// build tag isal, ISA-L. Each runs on one thread.
//
// It prints a table and then, for scripts, a line for each comparison, ending in
// our throughput over the peer's:
//
//	RATIO twotone 10+4 encode 1MiB klauspost 1.43
//
// With AVX-512, it then does all that again with both sides held to AVX2, and
// calls the peer klauspost-avx2. GODEBUG=cpu.avx512f=off gives only those rows.
package main

import (
	"bytes"
	"flag"
	"fmt"
	"log"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"sxfs/asm"
)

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
	{"32MiB", 32 << 20, false},
	{"512MiB", 512 << 20, false},
	{"stripe", 0, true},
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
	addAVX2Peer()

	// A peer that allocates would otherwise pay for fresh pages in the first row.
	runtime.KeepAlive(bytes.Repeat([]byte{1}, 64<<20))

	var ratios strings.Builder
	fmt.Printf("%-30s %9s   %s\n", asm.Kernel(), "sxfs GB/s", "each peer's GB/s, and our ratio to it")
	for _, l := range layouts {
		for _, s := range sizes {
			if err := compare(l, s, &only, *turns, &ratios); err != nil {
				log.Fatalf("bench: %s, %s: %v", l, s.name, err)
			}
		}
	}
	fmt.Print("\n", ratios.String(), "\n")

	if err := repeatWithAVX2(); err != nil {
		log.Fatalf("bench: with AVX2: %v", err)
	}
}

// compare prints the table's rows for one stripe, and adds its lines to ratios.
func compare(l layout, s size, only *regexp.Regexp, turns int, ratios *strings.Builder) error {
	name := func(operation string) string { return fmt.Sprintf("%s %s %s", l, operation, s.name) }
	chosen := slices.DeleteFunc(slices.Clone(operations), func(operation string) bool { return !only.MatchString(name(operation)) })
	if len(chosen) == 0 {
		return nil
	}
	runtime.GC() // The last stripe's memory will do for this one.
	c, err := l.newContest(s)
	if err != nil {
		return err
	}
	for _, operation := range chosen {
		results, err := c.measure(operation, turns)
		if err != nil {
			return err
		}
		fmt.Printf("%-30s %9.1f", name(operation), results[0].speed/1e9)
		for i, r := range results[1:] {
			peer := c.sides[1+i].name
			fmt.Printf("   %s %5.1f %5.2f", peer, r.speed/1e9, r.ratio)
			fmt.Fprintf(ratios, "RATIO %s %s %.2f\n", name(operation), peer, r.ratio)
		}
		fmt.Println()
	}
	return nil
}
