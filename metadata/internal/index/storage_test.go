package index

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"fmt"
	"os"
	"testing"

	"sxfs/metadata/internal/keeper"
)

type testCipher struct{ aead cipher.AEAD }

func (c testCipher) Seal(dst, plain, context []byte) []byte {
	return c.aead.Seal(dst, nil, plain, context)
}

func (c testCipher) Open(dst, sealed, context []byte) ([]byte, error) {
	return c.aead.Open(dst, nil, sealed, context)
}

func newCipher(t *testing.T, key byte) Cipher {
	block, err := aes.NewCipher(bytes.Repeat([]byte{key}, 32))
	must(t, err)
	aead, err := cipher.NewGCMWithRandomNonce(block)
	must(t, err)
	return testCipher{aead}
}

func newEncryptedFixture(t *testing.T) *fixture {
	f := newFixture(t)
	f.Discard()
	f.folder.cipher = newCipher(t, 1)
	var err error
	f.Index, err = f.folder.Fresh()
	must(t, err)
	must(t, f.change(1000, 0))
	return f
}

func TestAnEncryptedIndexOutlastsItsOpenings(t *testing.T) {
	f := newEncryptedFixture(t)
	for range 2 {
		f.reopen()
		must(t, f.change(20, 20))
		must(t, f.compareAll())
	}
	must(t, f.folder.Seal(f.Index, "stamp", nil))
	if seal, err := os.ReadFile(f.folder.sealPath()); err != nil || bytes.Contains(seal, []byte("stamp")) {
		t.Errorf("the seal is %q (%v)", seal, err)
	}
	f.folder.cipher = newCipher(t, 2)
	if x, _ := f.folder.Sealed("stamp"); x != nil {
		x.Discard()
		t.Error("a seal under another key is trusted")
	}
	if x, _, _, err := f.folder.Marked(); x != nil || err == nil {
		t.Error("a mark under another key is trusted")
	}
}

func TestAPageOfAnotherOpeningOrNumberIsRefused(t *testing.T) {
	for name, forge := range map[string]func(*fixture, link, page) []byte{
		"opening": func(f *fixture, l link, p page) []byte { return newStorage(f.folder.cipher).storePage(l.Number, p) },
		"number": func(f *fixture, l link, p page) []byte {
			return encrypted{f.folder.cipher, l.Sum}.storePage(l.Number+1, p)
		},
		"plain": func(_ *fixture, _ link, p page) []byte { return p },
	} {
		t.Run(name, func(t *testing.T) {
			f := newEncryptedFixture(t)
			f.reopen()
			top := f.versions[0].top
			p, err := f.load(top)
			must(t, err)
			var batch keeper.Batch
			batch.Put(top.Number, forge(f, top, p))
			must(t, f.pages.keeper.Write(&batch))
			f.pages.cache.Purge()
			if err := f.compareAll(); !errors.Is(err, ErrDamaged) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestEncryptedPagesAndFilesDoNotTellTheLengthOfAName(t *testing.T) {
	s, sizes := newStorage(newCipher(t, 1)), make(map[[2]int]bool)
	for length := range 256 {
		name := bytes.Repeat([]byte("n"), length)
		p := makePage(0, []record{{name, []byte("value")}})
		stored, file := s.storePage(1, p), s.storeFile(markName, fmt.Appendf(nil, "%q", name))
		sizes[[2]int{len(stored), len(file)}] = true
		var got string
		if !bytes.Equal(s.loadPage(link{1, s.vouch(p)}, stored), p) || !decodeFile(s, markName, file, &got) || got != string(name) {
			t.Fatalf("a name of %d bytes does not come back", length)
		}
	}
	if len(sizes) != 1 {
		t.Errorf("there are %d sizes", len(sizes))
	}
}
