package main

import (
	"fmt"
	"os"
	"slices"
)

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, "# "+format+"\n", args...) }

// A series is one figure from each round.
type series []float64

func (s *series) add(value float64) { *s = append(*s, value) }

func (s series) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

func row(label string, cells ...string) {
	fmt.Printf("%-42s", label)
	for _, cell := range cells {
		fmt.Printf("%12s", cell)
	}
	fmt.Println()
}

func heading(label string, cells ...string) {
	fmt.Println()
	row(label, cells...)
}

// A target is a bound on a figure. The zero target is none.
type target struct{ least, most float64 }

func atLeast(bound float64) target { return target{least: bound} }
func atMost(bound float64) target  { return target{most: bound} }

// judge shows the target, and marks it if a value misses it.
func (t target) judge(value float64) string {
	var text string
	switch {
	case t.least > 0:
		text = fmt.Sprint(">=", t.least)
	case t.most > 0:
		text = fmt.Sprint("<=", t.most)
	}
	if value < t.least || t.most > 0 && value > t.most {
		text += " MISS"
	}
	return text
}

func ratioHeading(label, measured, base string) { heading(label, measured, base, "ratio", "target") }

func ratioRow(label string, measured, base series, t target) {
	m, b := measured.median(), base.median()
	row(label, fmt.Sprintf("%.0f", m), fmt.Sprintf("%.0f", b), fmt.Sprintf("%.2f", m/b), t.judge(m/b))
}
