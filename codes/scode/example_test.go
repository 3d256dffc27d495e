package scode_test

import (
	"fmt"
	"log"

	"sxfs/codes"
	"sxfs/codes/scode"
)

func Example() {
	code, err := scode.New(5, 2) // Five columns of four elements of two bytes.
	if err != nil {
		log.Fatal(err)
	}
	columns := make([][]byte, code.Width())
	for i := range columns {
		columns[i] = make([]byte, code.ColumnSize(i))
	}
	text := "any two columns may fail"
	for _, r := range code.Data() {
		text = text[copy(columns[r.Column][r.Offset:][:r.Length], text):]
	}
	if err := code.Encode(columns); err != nil {
		log.Fatal(err)
	}

	clear(columns[0])
	clear(columns[3])
	plan, err := code.Plan([]int{0, 3}, code.Data())
	if err != nil {
		log.Fatal(err)
	}
	if err := plan.Run(columns); err != nil {
		log.Fatal(err)
	}
	for _, r := range code.Data() {
		fmt.Printf("%s", columns[r.Column][r.Offset:][:r.Length])
	}
	// Output: any two columns may fail
}

func ExampleCode_Plan() {
	code, err := scode.New(7, 4096)
	if err != nil {
		log.Fatal(err)
	}
	plan, err := code.Plan([]int{2}, []codes.Range{{Column: 2, Length: code.ColumnSize(2)}})
	if err != nil {
		log.Fatal(err)
	}
	read := 0
	for _, r := range plan.Reads() {
		read += r.Length
	}
	fmt.Printf("a rebuild reads %d KiB, not %d KiB\n", read/1024, 5*code.ColumnSize(0)/1024)
	// Output: a rebuild reads 88 KiB, not 120 KiB
}
