package reader

import (
	"slices"
	"sync"

	"sxfs/metadata"
	"sxfs/raid/internal/stripe"
)

// KeyOf returns the key of a stripe, or nil if it is not encrypted.
func KeyOf(tx *metadata.Tx, record metadata.Stripe) []byte {
	if record.Geometry != stripe.Encrypted(record.Geometry) {
		return nil
	}
	return tx.StripeKey(record.ID)
}

// spareBlocks has memory for encrypted blocks on their way to a piece.
var spareBlocks = sync.Pool{New: func() any { return new([]byte) }}

// readEncrypted reads the blocks that hold some pieces, and decrypts them. A bulk read
// puts the blocks into the pieces' own buffers, which must have that capacity.
func (s *Stripe) readEncrypted(pieces []Piece) error {
	stored := make([]Piece, len(pieces))
	for i, p := range pieces {
		span, memory := stripe.Stored(p.Span), p.Into
		if !s.bulk { // so no disk is given this memory, and it is safe to use again
			spare := spareBlocks.Get().(*[]byte)
			defer spareBlocks.Put(spare)
			*spare = slices.Grow(*spare, span.Length)
			memory = *spare
		}
		stored[i] = Piece{span, memory[:span.Length]}
	}
	if err := s.readParts(s.partsOf(stored)); err != nil {
		return err
	}
	for i, p := range pieces {
		if err := stripe.Decrypt(s.Key, p.Into, p.Span.Offset, stored[i].Into); err != nil {
			return err
		}
	}
	return nil
}

// storedLength is how much memory a bulk read of a span takes.
func (s *Stripe) storedLength(span metadata.Span) int {
	if s.Layout.Encrypted() {
		return stripe.Stored(span).Length
	}
	return span.Length
}
