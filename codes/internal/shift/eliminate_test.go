package shift

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"sxfs/codes"
	"sxfs/codes/internal/ranges"
)

// Each elimination runs as it is, which is in one pass if it has a fused kernel,
// and in two. Both must restore the sequences, and leave the bytes around alone.
func TestEliminate(t *testing.T) {
	const wordSize, guard = 64, 4096
	rng := rand.New(rand.NewPCG(1, 2))
	for range 400 {
		count, length := 1+rng.IntN(12), (1+rng.IntN(1<<rng.IntN(8)))*wordSize
		solves := rng.Perm(count)[:1+rng.IntN(min(count, 5))]
		slices.Sort(solves)
		all := Split(codes.Range{Offset: guard + rng.IntN(64), Length: 2 * count * length}, 2*count)
		sequences, windows := all[:count], all[count:]
		memory := make([]byte, ranges.End(all[len(all)-1])+guard)
		_, _ = rand.NewChaCha8([32]byte{byte(length)}).Read(memory) // It never fails.

		var rows []Row
		var encoder, best, plain Routine
		slope, inPlace := rng.IntN(6), rng.IntN(2) == 0
		for _, i := range solves {
			row := Row{Shifts: Slope(count, slope*wordSize), Solves: i, Window: windows[i]}
			encoder.Add(Equation{Term{row.Window, row.Shifts[i]}, Terms(sequences, row.Shifts)})
			if inPlace {
				row.Window = sequences[i]
			}
			rows, slope = append(rows, row), slope-1-rng.IntN(2)
		}
		encoder.Run([][]byte{memory})
		best.Eliminate(wordSize, sequences, rows)
		plain.solveInTwoPasses(wordSize, newLinks(sequences, rows))
		if best.XORs != plain.XORs {
			t.Fatalf("%d bytes of XOR in one pass and %d in two, for %+v", best.XORs, plain.XORs, rows)
		}

		for way, solver := range map[string]*Routine{"best": &best, "plain": &plain} {
			got := [][]byte{bytes.Clone(memory)}
			for _, i := range solves {
				copy(ranges.Bytes(got, sequences[i]), ranges.Bytes(got, windows[i]))
			}
			if solver.Run(got); !bytes.Equal(got[0], memory) {
				t.Fatalf("the %s way is wrong for %+v", way, rows)
			}
		}
	}
}

func TestAShortBufferPanicsBeforeAKernelRuns(t *testing.T) {
	sequences := Split(codes.Range{Length: 1024}, 2)
	var solver Routine
	solver.Eliminate(64, sequences, []Row{{Slope(2, 64), 0, sequences[0]}, {Slope(2, 0), 1, sequences[1]}})
	defer func() {
		if _, ours := recover().(string); !ours {
			t.Error("want a panic from one of our checks")
		}
	}()
	solver.Run([][]byte{make([]byte, 1023, 2048)})
}
