package crypt

import (
	"crypto/cipher"

	"golang.org/x/crypto/chacha20poly1305"
)

const nonceSize = chacha20poly1305.NonceSizeX

// BoxOverhead is by how much a Box lengthens a message.
const BoxOverhead = nonceSize + chacha20poly1305.Overhead

// A Box encrypts any number of messages under one key, with XChaCha20-Poly1305 and a random
// nonce for each. It is safe for concurrent use.
type Box struct {
	aead   cipher.AEAD
	random Random
}

func newBox(key []byte, random Random) (*Box, error) {
	aead, err := chacha20poly1305.NewX(key)
	return &Box{aead, random}, err
}

// Seal appends to dst a nonce, the ciphertext and a tag. context says where the message
// belongs. It is not stored, and Open must be given the same.
func (b *Box) Seal(dst, plain, context []byte) []byte {
	nonce := b.random.bytes(nonceSize)
	return b.aead.Seal(append(dst, nonce...), nonce, plain, context)
}

// Open appends to dst what Seal was given, or fails with ErrForged.
func (b *Box) Open(dst, sealed, context []byte) ([]byte, error) {
	if len(sealed) < BoxOverhead {
		return nil, ErrForged
	}
	plain, err := b.aead.Open(dst, sealed[:nonceSize], sealed[nonceSize:], context)
	if err != nil {
		return nil, ErrForged
	}
	return plain, nil
}
