package crypt

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/google/uuid"
)

var array = uuid.UUID{1}

func random(b []byte) { _, _ = rand.Read(b) } // never fails

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func keyOf(secret string) *Key { return must(ParseKey([]byte(secret))) }

func TestTextIsOneKeyHoweverItIsSaved(t *testing.T) {
	for _, same := range [][]string{
		{"pä ss", "pä ss\n", "pä ss\r\n", "pä ss\n\n", "\ufeffpä ss\r\n", "\xff\xfep\x00\xe4\x00 \x00s\x00s\x00\r\x00\n\x00", "\xfe\xff\x00p\x00\xe4\x00 \x00s\x00s"},
		{"two\nlines", "two\r\nlines\r\n"},
	} {
		for _, secret := range same {
			if *keyOf(secret) != *keyOf(same[0]) {
				t.Errorf("%q is not the key %q", secret, same[0])
			}
		}
	}
}

func TestEveryOtherByteCounts(t *testing.T) {
	seen := make(map[Key]string)
	for _, secret := range []string{
		"pass", "pass ", " pass", "Pass", "pass\nmore", "pass\x00", "pass\x00\n", "pass\x00\r\n", "pass\x00more",
		"\x80\x81", "\x80\x81\n", "\xff\xfe\x01\x00", "\xff\xfe\x01\x00\n\x00", "\x01", "\ufeff\x01", "\xff\xfe\x00\xd8", "\xff\xfe\x01\xd8",
	} {
		if other, ok := seen[*keyOf(secret)]; ok {
			t.Errorf("%q and %q are one key", secret, other)
		}
		seen[*keyOf(secret)] = secret
	}
	for _, secret := range []string{"", "\n", "\r\n", "\ufeff"} {
		if _, err := ParseKey([]byte(secret)); err == nil {
			t.Errorf("%q is taken for a key", secret)
		}
	}
}

func TestAKeyIsNotPrinted(t *testing.T) {
	if text := fmt.Sprintf("%v %+v", keyOf("a"), []*Key{keyOf("a")}); strings.ContainsAny(text, "0123456789") {
		t.Error(text)
	}
}

func TestASlotOpensOnlyWithItsKeyAndArray(t *testing.T) {
	master := must(NewMaster(array, random))
	slot := must(master.Wrap(keyOf("right"), LeastCost))
	if again := must(slot.Unwrap(keyOf("right"), array, random)); !bytes.Equal(again.Sign(nil), master.Sign(nil)) {
		t.Error("it gives another master")
	}
	if _, err := slot.Unwrap(keyOf("wrong"), array, random); !errors.Is(err, ErrForged) {
		t.Errorf("another key gives %v", err)
	}
	if _, err := slot.Unwrap(keyOf("right"), uuid.UUID{2}, random); !errors.Is(err, ErrForged) {
		t.Errorf("another array gives %v", err)
	}
	if other := must(master.Wrap(keyOf("right"), LeastCost)); bytes.Equal(other.Salt, slot.Salt) {
		t.Error("two slots have one salt")
	}
}

func TestCostsAreBounded(t *testing.T) {
	for _, cost := range []Cost{{}, {64, 0, 1}, {64, 1, 0}, {8, 1, 255}, {1<<20 + 1, 1, 1}, {1<<32 - 1, 1, 1}, {8, 1 << 29, 1}, {1 << 20, 5, 4}} {
		if _, err := (Slot{Cost: cost}).Unwrap(keyOf("a"), array, random); !errors.Is(err, ErrTooCostly) {
			t.Errorf("%+v gives %v", cost, err)
		}
	}
	if err := UsualCost.check(); err != nil {
		t.Error(err)
	}
}

func TestABoxOpensOnlyWhatItSealedForThatPlace(t *testing.T) {
	m := must(NewMaster(array, random))
	plain, here := []byte("a message"), []byte("here")
	sealed := m.Journal.Seal(nil, plain, here)
	if got := must(m.Journal.Open(nil, sealed, here)); !bytes.Equal(got, plain) || len(sealed) != len(plain)+BoxOverhead {
		t.Fatalf("%d bytes open as %q", len(sealed), got)
	}
	if bytes.Equal(m.Journal.Seal(nil, plain, here)[:nonceSize], sealed[:nonceSize]) {
		t.Error("a nonce is used twice")
	}
	refuses := func(what string, box *Box, sealed, context []byte) {
		if _, err := box.Open(nil, sealed, context); !errors.Is(err, ErrForged) {
			t.Errorf("%s gives %v", what, err)
		}
	}
	refuses("another place", m.Journal, sealed, []byte("there"))
	refuses("the checkpoints' box", m.Checkpoint, sealed, here)
	refuses("the index's box", m.Index, sealed, here)
	refuses("another master", must(NewMaster(array, random)).Journal, sealed, here)
	for i := range sealed {
		changed := bytes.Clone(sealed)
		changed[i] ^= 1
		refuses("a changed byte", m.Journal, changed, here)
		refuses("a part", m.Journal, sealed[:i], here)
	}
}
