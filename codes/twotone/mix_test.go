package twotone_test

import (
	"testing"

	"sxfs/codes/internal/codetest"
)

// The vectors come from a long search, which a plan has no time for.
func TestMixedRowsReadAboutAsLittleAsTheBestKnown(t *testing.T) {
	type vector struct {
		K, M  int
		Words int     `json:"words_per_column"`
		Best  float64 `json:"mean_fraction"`
	}
	for _, v := range codetest.Vectors[vector](t, "rebuild") {
		code := newCode(t, v.K, v.M, shape(4096, v.Words, 1))
		stripe, read := codetest.Stripe(t, code, codetest.Random()), 0
		for lost := range v.K {
			read += codetest.Size(codetest.Recover(t, code, stripe, []int{lost}, codetest.Whole(code, lost)))
		}
		if got := float64(read) / float64(v.K*codetest.Size(code.Data())); got > v.Best+0.05 {
			t.Errorf("%d+%d reads %.3f of the data, and %.3f is possible", v.K, v.M, got, v.Best)
		}
	}
}

func TestBlockSizedWords(t *testing.T) {
	forEach(t, codetest.EveryErasure, geometry{3, 3, shape(4096, 7, 2)}, geometry{1, 2, shape(4096, 2, 1)})
	forEach(t, codetest.Contract, geometry{4, 2, shape(4096, 3, 2)})
}
