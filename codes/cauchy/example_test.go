package cauchy_test

import (
	"fmt"
	"log"

	"sxfs/codes/cauchy"
)

func Example() {
	code, err := cauchy.New(3, 2, cauchy.Shape{Bits: 8, WordSize: 1, Codewords: 1})
	if err != nil {
		log.Fatal(err)
	}
	columns := [][]byte{[]byte("any two "), []byte("columns "), []byte("may fail"), make([]byte, 8), make([]byte, 8)}
	if err := code.Encode(columns); err != nil {
		log.Fatal(err)
	}

	clear(columns[0])
	clear(columns[2])
	plan, err := code.Plan([]int{0, 2}, code.Data())
	if err != nil {
		log.Fatal(err)
	}
	if err := plan.Run(columns); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s%s%s\n", columns[0], columns[1], columns[2])
	// Output: any two columns may fail
}
