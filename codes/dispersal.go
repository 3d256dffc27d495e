package codes

// A Dispersal is an erasure code that keeps the message apart from the columns,
// which need not contain it. It is safe for concurrent use.
type Dispersal interface {
	// Width is the number of columns.
	Width() int
	// Parity is the number of columns that may be lost.
	Parity() int
	// ColumnSize is the length of one column in bytes.
	ColumnSize(column int) int
	// MessageSize is the length of the message in bytes.
	MessageSize() int

	// Encode computes all columns from the message, which must not overlap them.
	Encode(columns [][]byte, message []byte) error
	// Decoder says how to get the message without reading the lost columns.
	Decoder(lost []int) (Decoder, error)
}

// A Decoder turns parts of some columns back into the message. It may be run
// many times, also concurrently on different buffers.
type Decoder interface {
	// Reads lists the ranges that Run needs, in the order in which it needs them.
	Reads() []Range
	// Run takes the bytes of Reads, back to back, and overwrites them. The buffer
	// then starts with the message.
	Run(buffer []byte) error
}
