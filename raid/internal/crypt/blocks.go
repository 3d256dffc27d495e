package crypt

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"fmt"
)

// TagSize is how much of the end of an encrypted block is its tag.
const TagSize = 16

// NewStripeKey draws the key for one stripe.
func (m *Master) NewStripeKey() []byte { return m.random.bytes(secretSize) }

// Blocks encrypts the blocks of one stripe with AES-256-GCM. A block's nonce is its number, so
// no key may seal a number twice. It is not safe for concurrent use.
type Blocks struct {
	aead  cipher.AEAD
	nonce [12]byte
}

// NewBlocks returns the cipher for a stripe's key.
func NewBlocks(key []byte) (*Blocks, error) {
	if len(key) != secretSize {
		return nil, fmt.Errorf("a stripe's key has %d bytes", len(key))
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCM(block)
	return &Blocks{aead: aead}, err
}

func (c *Blocks) nonceOf(number int) []byte {
	binary.LittleEndian.PutUint64(c.nonce[:], uint64(number))
	return c.nonce[:]
}

// Seal encrypts a block in place, and puts the tag in its last bytes.
func (c *Blocks) Seal(number int, block []byte) {
	c.aead.Seal(block[:0], c.nonceOf(number), block[:len(block)-TagSize], nil)
}

// Open decrypts a block into plain, which is TagSize shorter, or fails with ErrForged.
func (c *Blocks) Open(plain []byte, number int, block []byte) error {
	if _, err := c.aead.Open(plain[:0], c.nonceOf(number), block, nil); err != nil {
		return ErrForged
	}
	return nil
}
