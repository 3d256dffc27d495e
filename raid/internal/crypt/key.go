package crypt

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// A Key stands for a passphrase or a key file.
type Key [sha256.Size]byte

// String keeps the key out of messages.
func (*Key) String() string { return "(a key)" }

// ParseKey makes a key of a passphrase, or of the contents of a key file. Text is the same
// key however an editor has saved it, and anything else counts byte for byte.
// What it does is part of the format.
func ParseKey(secret []byte) (*Key, error) {
	if text := decodeText(secret); isText(text) {
		secret = bytes.TrimRight(bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), "\r\n")
	}
	if len(secret) == 0 {
		return nil, errors.New("it is empty")
	}
	key, hash := new(Key), sha256.New()
	hash.Write([]byte("sxfs key\x00"))
	hash.Write(secret)
	hash.Sum(key[:0])
	return key, nil
}

// isText tells whether bytes are UTF-8 with no control characters but tabs and the ends of lines.
func isText(b []byte) bool {
	return utf8.Valid(b) && !bytes.ContainsFunc(b, func(r rune) bool { return isControl(r) && !strings.ContainsRune("\t\r\n", r) })
}

// isControl does not go by the tables of Unicode, which change.
func isControl(r rune) bool { return r < ' ' || r >= 0x7f && r < 0xa0 }

// decodeText does as a byte order mark says, and leaves the mark out. It returns all else as it is.
func decodeText(b []byte) []byte {
	for mark, order := range map[string]binary.ByteOrder{"\xff\xfe": binary.LittleEndian, "\xfe\xff": binary.BigEndian} {
		if !bytes.HasPrefix(b, []byte(mark)) || len(b)%2 != 0 {
			continue
		}
		units := make([]uint16, len(b)/2-1)
		for i := range units {
			units[i] = order.Uint16(b[2+2*i:])
		}
		if text := string(utf16.Decode(units)); !strings.ContainsRune(text, unicode.ReplacementChar) {
			return []byte(text)
		}
	}
	return bytes.TrimPrefix(b, []byte("\ufeff"))
}
