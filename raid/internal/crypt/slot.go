package crypt

import (
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"golang.org/x/crypto/argon2"
)

// MaxSlots is how many keys an array can have.
const MaxSlots = 8

const saltSize = 16

// A Cost is what Argon2id spends on each try of a key.
type Cost struct {
	KiB    uint32 `json:"kib"`
	Passes uint32 `json:"passes"`
	Lanes  uint8  `json:"lanes"`
}

var (
	// UsualCost is RFC 9106's choice for machines with little memory.
	UsualCost = Cost{KiB: 64 << 10, Passes: 3, Lanes: 4}
	// LeastCost is for tests.
	LeastCost = Cost{KiB: 8, Passes: 1, Lanes: 1}
)

// ErrTooCostly means that a slot was not tried. Anyone can write a label, so its costs are bounded.
var ErrTooCostly = errors.New("its cost is out of bounds")

func (c Cost) check() error {
	const mostKiB, mostWork = 1 << 20, 4 << 20 // the work is the memory times the passes
	if c.Lanes < 1 || c.Passes < 1 || c.KiB < 8*uint32(c.Lanes) || c.KiB > mostKiB || c.Passes > 64 || c.KiB*c.Passes > mostWork {
		return fmt.Errorf("%w (%d KiB, %d passes, %d lanes)", ErrTooCostly, c.KiB, c.Passes, c.Lanes)
	}
	return nil
}

// A Slot is the master's secret, encrypted under one key.
type Slot struct {
	Number int       `json:"number"`
	Added  time.Time `json:"added"`
	Cost   Cost      `json:"argon2id"`
	Salt   []byte    `json:"salt"`
	Sealed []byte    `json:"sealed"`
}

func (s Slot) box(key *Key, random Random) (*Box, error) {
	if err := s.Cost.check(); err != nil {
		return nil, err
	}
	return newBox(argon2.IDKey(key[:], s.Salt, s.Cost.Passes, s.Cost.KiB, s.Cost.Lanes, secretSize), random)
}

// Wrap returns a slot that a key opens. Its number and date are left to the caller.
func (m *Master) Wrap(key *Key, cost Cost) (Slot, error) {
	s := Slot{Cost: cost, Salt: m.random.bytes(saltSize)}
	box, err := s.box(key, m.random)
	if err == nil {
		s.Sealed = box.Seal(nil, m.secret, m.array[:])
	}
	return s, err
}

// Unwrap opens the slot. It fails with ErrForged for another key, or another array.
func (s Slot) Unwrap(key *Key, array uuid.UUID, random Random) (*Master, error) {
	box, err := s.box(key, random)
	if err != nil {
		return nil, err
	}
	secret, err := box.Open(nil, s.Sealed, array[:])
	if err != nil {
		return nil, err
	}
	return deriveMaster(array, secret, random)
}
