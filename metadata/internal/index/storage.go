package index

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"os"
	"slices"

	"github.com/zeebo/xxh3"
)

// A Cipher is a metadata.Cipher.
type Cipher interface {
	Seal(dst, plain, context []byte) []byte
	Open(dst, sealed, context []byte) ([]byte, error)
}

// A storage is the form in which pages, seals and marks leave the process, and the check
// with which they come back.
type storage interface {
	// vouch returns the Sum of the link to a new page.
	vouch(p page) uint64
	// storePage is for a page that this storage has vouched for.
	storePage(number uint64, p page) []byte
	// loadPage returns nil if the page is not the one linked to.
	loadPage(l link, stored []byte) page
	storeFile(kind string, body []byte) []byte
	// loadFile returns nil unless the file is intact.
	loadFile(kind string, stored []byte) []byte
}

// newStorage returns one for a single opening of an index. cipher may be nil.
func newStorage(cipher Cipher) storage {
	if cipher == nil {
		return checksummed{}
	}
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return encrypted{cipher, binary.LittleEndian.Uint64(b[:])}
}

func writeFile(s storage, path, kind string, value any) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return os.WriteFile(path, s.storeFile(kind, body), 0o600)
}

func decodeFile(s storage, kind string, stored []byte, value any) bool {
	return json.Unmarshal(s.loadFile(kind, stored), value) == nil
}

type checksummed struct{}

func (checksummed) vouch(p page) uint64               { return xxh3.Hash(p) }
func (checksummed) storePage(_ uint64, p page) []byte { return p }

func (checksummed) loadPage(l link, stored []byte) page {
	if xxh3.Hash(stored) != l.Sum {
		return nil
	}
	return stored
}

func (checksummed) storeFile(_ string, body []byte) []byte {
	return append(binary.LittleEndian.AppendUint64(nil, xxh3.Hash(body)), body...)
}

func (checksummed) loadFile(_ string, stored []byte) []byte {
	const sumSize = 8
	if len(stored) < sumSize || binary.LittleEndian.Uint64(stored) != xxh3.Hash(stored[sumSize:]) {
		return nil
	}
	return stored[sumSize:]
}

// An encrypted page is bound to its link. A checksum there could be made to fit another page of
// the same number, from before a crash or a rebuild. So the link names the opening that made the
// page instead, within which no number is used twice.
type encrypted struct {
	cipher  Cipher
	opening uint64
}

// Pages and files are padded to multiples of these, or their lengths would tell those of names.
const pageStep, fileStep = 512, 4 << 10

// padded adds spaces, which JSON ignores.
func padded(b []byte, step int) []byte {
	return slices.Concat(b, bytes.Repeat([]byte(" "), (step-len(b)%step)%step))
}

func (e encrypted) vouch(page) uint64 { return e.opening }

func (e encrypted) storePage(number uint64, p page) []byte {
	return e.cipher.Seal(nil, padded(p, pageStep), link{number, e.opening}.encode())
}

func (e encrypted) loadPage(l link, stored []byte) page {
	if p := page(e.open(stored, l.encode())); p != nil {
		return p[:p.end()]
	}
	return nil
}

func (e encrypted) storeFile(kind string, body []byte) []byte {
	return e.cipher.Seal(nil, padded(body, fileStep), []byte(kind))
}

func (e encrypted) loadFile(kind string, stored []byte) []byte { return e.open(stored, []byte(kind)) }

func (e encrypted) open(stored, context []byte) []byte {
	plain, err := e.cipher.Open(nil, stored, context)
	if err != nil {
		return nil
	}
	return plain
}
