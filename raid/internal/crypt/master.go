// Package crypt holds an encrypted array's keys, and all its use of ciphers. It does no I/O.
// docs/encryption.md has the threat model.
//
//	a user's Key   opens a Slot, which holds the secret of the Master
//	the Master     signs labels, and has a Box each for the journal, checkpoints and the index
//	a stripe's key is in the stripe's record, and so only ever stored in one of those boxes
//
// Every nonce is either 192 random bits, or a count under a random key that is used once.
// Secrets are passed by reference, since the trace of a crash prints arguments.
package crypt

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"errors"

	"github.com/google/uuid"
)

const secretSize = 32

// ErrForged means that something was not written under this key, or not for this place.
var ErrForged = errors.New("it fails authentication")

// Random fills a buffer with bytes that cannot be guessed.
type Random func([]byte)

func (random Random) bytes(size int) []byte {
	b := make([]byte, size)
	random(b)
	return b
}

// A Master is an array's own secret, and the keys that follow from it. It is safe for concurrent use.
type Master struct {
	Journal, Checkpoint, Index *Box

	array    uuid.UUID
	secret   []byte
	labelKey []byte
	random   Random
}

// NewMaster draws the secret of a new array.
func NewMaster(array uuid.UUID, random Random) (*Master, error) {
	return deriveMaster(array, random.bytes(secretSize), random)
}

func deriveMaster(array uuid.UUID, secret []byte, random Random) (m *Master, err error) {
	derive := func(purpose string) ([]byte, error) {
		return hkdf.Key(sha256.New, secret, array[:], "sxfs "+purpose, secretSize)
	}
	m = &Master{array: array, secret: secret, random: random}
	for purpose, box := range map[string]**Box{"journal": &m.Journal, "checkpoint": &m.Checkpoint, "index": &m.Index} {
		key, err := derive(purpose)
		if err == nil {
			*box, err = newBox(key, random)
		}
		if err != nil {
			return nil, err
		}
	}
	m.labelKey, err = derive("label")
	return m, err
}

// MACSize is the length of what Sign returns.
const MACSize = sha256.Size

// Sign returns the MAC of a label.
func (m *Master) Sign(label []byte) []byte {
	mac := hmac.New(sha256.New, m.labelKey)
	mac.Write(label)
	return mac.Sum(nil)
}
