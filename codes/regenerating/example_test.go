package regenerating_test

import (
	"bytes"
	"fmt"
	"log"

	"sxfs/codes/regenerating"
)

func ExampleRepair() {
	code, err := regenerating.NewMSR(6, 3, regenerating.Shape{WordSize: 8, Words: 512})
	if err != nil {
		log.Fatal(err)
	}
	columns := make([][]byte, code.Width())
	for i := range columns {
		columns[i] = make([]byte, code.ColumnSize(i))
	}
	if err := code.Encode(columns, bytes.Repeat([]byte("abc"), code.MessageSize()/3)); err != nil {
		log.Fatal(err)
	}

	const lost = 2
	helpers := []int{0, 1, 4, 5}
	repair, err := code.Repair(lost, helpers)
	if err != nil {
		log.Fatal(err)
	}
	shares := make([][]byte, len(helpers))
	for i, helper := range helpers { // Each on its own machine.
		shares[i] = make([]byte, repair.ShareSize())
		if err := repair.Send(shares[i], helper, columns[helper]); err != nil {
			log.Fatal(err)
		}
	}
	column := make([]byte, code.ColumnSize(lost))
	if err := repair.Receive(column, shares); err != nil {
		log.Fatal(err)
	}
	fmt.Println(bytes.Equal(column, columns[lost]), "after", len(shares)*repair.ShareSize(), "bytes, not", code.MessageSize())
	// Output: true after 16448 bytes, not 24576
}
