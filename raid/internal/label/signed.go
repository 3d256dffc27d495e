package label

import (
	"crypto/hmac"
	"fmt"
	"slices"

	"sxfs/raid/internal/crypt"
)

// The body of an encrypted array's label ends with the field "mac", which covers all of the
// body before it. So the body is still JSON to an sxfs that must refuse it.
const (
	macFormat = `,"mac":"%x"}`
	macLength = len(macFormat) - len("%x") + 2*crypt.MACSize
)

func macOf(master *crypt.Master, covered []byte) []byte {
	return fmt.Appendf(nil, macFormat, master.Sign(covered))
}

// sign adds that field to a body.
func sign(master *crypt.Master, body []byte) []byte {
	covered := body[:len(body)-len("}")]
	return slices.Concat(covered, macOf(master, covered))
}

// SignedBy tells whether a label that was read is just as the holder of a master wrote it.
func (l *Label) SignedBy(master *crypt.Master) bool {
	at := len(l.body) - macLength
	return at > 0 && hmac.Equal(l.body[at:], macOf(master, l.body[:at]))
}

// Authentic returns what the disk holds if each copy that a master has not signed counts as
// damaged. With no master, that is f.
func (f Found) Authentic(master *crypt.Master) Found {
	if master == nil {
		return f
	}
	copies := slices.Clone(f.copies)
	for i, c := range copies {
		if c.label != nil && !c.label.SignedBy(master) {
			copies[i].label = nil
		}
	}
	return choose(copies)
}
