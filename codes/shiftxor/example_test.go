package shiftxor_test

import (
	"fmt"
	"log"

	"sxfs/codes/shiftxor"
)

func Example() {
	code, err := shiftxor.New(3, 2, shiftxor.Shape{Matrix: shiftxor.RID, WordSize: 1, Words: 8})
	if err != nil {
		log.Fatal(err)
	}
	columns := make([][]byte, code.Width())
	for i := range columns {
		columns[i] = make([]byte, code.ColumnSize(i))
	}
	if err := code.Encode(columns, []byte("any two columns may fail")); err != nil {
		log.Fatal(err)
	}

	decoder, err := code.Decoder([]int{0, 3})
	if err != nil {
		log.Fatal(err)
	}
	var buffer []byte
	for _, r := range decoder.Reads() {
		buffer = append(buffer, columns[r.Column][r.Offset:][:r.Length]...)
	}
	if err := decoder.Run(buffer); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", buffer)
	// Output: any two columns may fail
}
