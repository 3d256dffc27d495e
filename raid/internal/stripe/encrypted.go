package stripe

import (
	"errors"
	"iter"

	"sxfs/codes"
	"sxfs/metadata"
	"sxfs/raid/internal/crypt"
)

// In an encrypted stripe, each data block ends with its own tag. So a block can be
// checked alone, and parity protects the tag along with it. Spans count only the bytes before
// the tags; the *stored* offset of a byte counts the tags too.

const (
	encryptedCode = 128 // is added to the number of the code
	blockPayload  = BlockSize - crypt.TagSize
)

// Encrypted returns a geometry for encrypted stripes. It must be the last change to it.
func Encrypted(g metadata.Geometry) metadata.Geometry {
	g.Code |= encryptedCode
	return g
}

func codeOf(g metadata.Geometry) uint8 { return g.Code &^ encryptedCode }

// Encrypted tells whether the layout is that of encrypted stripes.
func (l *Layout) Encrypted() bool { return l.Geometry.Code&encryptedCode != 0 }

// leaveRoomForTags takes the tags out of the capacity, which stays a number of whole blocks.
func (l *Layout) leaveRoomForTags() {
	for _, r := range l.data {
		for block := range BlocksOf(r) {
			l.blocks = append(l.blocks, blockOf(r.Column, block))
		}
	}
	l.Capacity = len(l.blocks) * blockPayload / BlockSize * BlockSize
	for i, stored := range l.chunks {
		l.chunks[i] = l.offsetOf(stored)
	}
}

// offsetOf turns the stored offset at which a block begins into that of a span.
func (l *Layout) offsetOf(stored int) int {
	if !l.Encrypted() {
		return stored
	}
	return min(stored/BlockSize*blockPayload, l.Capacity)
}

// Stored returns the blocks that hold a span of an encrypted stripe, by their stored offsets.
func Stored(span metadata.Span) metadata.Span {
	first, end := span.Offset/blockPayload, (span.End()+blockPayload-1)/blockPayload
	return metadata.Span{Stripe: span.Stripe, Offset: first * BlockSize, Length: (end - first) * BlockSize}
}

// A payload is the part of a run that lies in one block.
type payload struct{ block, skip, length int }

// payloads cuts a run at the ends of blocks, and yields each part with its distance from the start.
func payloads(offset, length int) iter.Seq2[int, payload] {
	return func(yield func(int, payload) bool) {
		for done := 0; done < length; {
			p := payload{block: (offset + done) / blockPayload, skip: (offset + done) % blockPayload}
			p.length = min(blockPayload-p.skip, length-done)
			if !yield(done, p) {
				return
			}
			done += p.length
		}
	}
}

// rangesBeforeTags is Ranges for an encrypted layout.
func (l *Layout) rangesBeforeTags(offset, length int, yield func(int, codes.Range) bool) {
	for at, part := range payloads(offset, length) {
		r := l.blocks[part.block]
		if !yield(at, codes.Range{Column: r.Column, Offset: r.Offset + part.skip, Length: part.length}) {
			return
		}
	}
}

// Decrypt fills p with the bytes at an offset of a stripe. stored holds the blocks that
// Stored names, and may begin where p does.
func Decrypt(key, p []byte, offset int, stored []byte) error {
	first := offset / blockPayload
	return decrypt(key, p, offset, func(number int) []byte { return stored[(number-first)*BlockSize:][:BlockSize] })
}

func decrypt(key, p []byte, offset int, block func(number int) []byte) error {
	cipher, err := crypt.NewBlocks(key)
	if err != nil {
		return err
	}
	plain := make([]byte, blockPayload)
	for at, part := range payloads(offset, len(p)) {
		if err := cipher.Open(plain, part.block, block(part.block)); err != nil {
			return err
		}
		copy(p[at:], plain[part.skip:][:part.length])
	}
	return nil
}

// Encrypt encrypts the data in place, under a key that serves for nothing else. It must
// come before Seal. From then on, only CopyOut and Extract give plain bytes.
func (im *Image) Encrypt(key []byte) error {
	im.mu.Lock()
	defer im.mu.Unlock()
	if !im.Encrypted() || im.key != nil {
		return errors.New("the stripe has no room for tags, or is encrypted already")
	}
	cipher, err := crypt.NewBlocks(key)
	if err != nil {
		return err
	}
	im.Zero(im.Capacity, len(im.blocks)*blockPayload-im.Capacity)
	for number, r := range im.blocks {
		cipher.Seal(number, im.Bytes(r))
	}
	im.key = key
	return nil
}

// SetKey says under which key the strips that were read into the image are encrypted.
func (im *Image) SetKey(key []byte) { im.key = key }

// forged lists the data blocks whose tags are wrong. There are none unless the image has a key.
func (im *Image) forged() (blocks []codes.Range, _ error) {
	if im.key == nil {
		return nil, nil
	}
	cipher, err := crypt.NewBlocks(im.key)
	if err != nil {
		return nil, err
	}
	plain := make([]byte, blockPayload)
	for number, r := range im.blocks {
		if cipher.Open(plain, number, im.Bytes(r)) != nil {
			blocks = append(blocks, r)
		}
	}
	return blocks, nil
}
