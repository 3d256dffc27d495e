package twotone_test

import (
	"fmt"
	"log"

	"sxfs/codes"
	"sxfs/codes/twotone"
)

// encoded returns three data columns of eight bytes, and two of parity.
func encoded() (*twotone.Code, [][]byte) {
	code, err := twotone.New(3, 2, twotone.Shape{WordSize: 2, Words: 4, Codewords: 1})
	if err != nil {
		log.Fatal(err)
	}
	columns := [][]byte{[]byte("shift a "), []byte("column, "), []byte("then XOR")}
	for i := len(columns); i < code.Width(); i++ {
		columns = append(columns, make([]byte, code.ColumnSize(i)))
	}
	if err := code.Encode(columns); err != nil {
		log.Fatal(err)
	}
	return code, columns
}

func Example() {
	code, columns := encoded()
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
	// Output: shift a column, then XOR
}

func ExampleCode_Correct() {
	code, columns := encoded()
	copy(columns[1], "rotten")

	wrong, err := code.Correct(columns)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("column %d is %q again\n", wrong, columns[wrong])
	// Output: column 1 is "column, " again
}

func ExampleCode_Mend() {
	code, columns := encoded()
	var erased []codes.Range // in more columns than there are parities
	for i := range 3 {
		erased = append(erased, codes.Range{Column: i, Offset: 2 * i, Length: 3})
		clear(columns[i][2*i:][:3])
	}

	left, err := code.Mend(columns, erased)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s%s%s (%d ranges left)\n", columns[0], columns[1], columns[2], len(left))
	// Output: shift a column, then XOR (0 ranges left)
}
