package simulator

import (
	"errors"
	"syscall"
)

// someData returns bytes that differ from write to write. Where there is compression, they
// are often of few values, throughout or in places, and else noise.
func (w *world) someData(length int) []byte {
	data := make([]byte, length)
	for i, seed := 0, w.rng.Uint64()|1; i < length; i++ {
		data[i] = byte(seed * uint64(i+1) >> 29)
	}
	if w.layout.compressed {
		for at := 0; at < length; {
			mask, end := pick(w.rng, []byte{0xff, 0x0f, 0x03}), min(length, at+1+w.rng.IntN(64<<10))
			for noise := w.rng.Uint64() | 1; at < end; at++ {
				noise ^= noise << 13
				noise ^= noise >> 7
				noise ^= noise << 17
				data[at] = byte(noise) & mask
			}
		}
	}
	return data
}

// appendInPieces writes as a log is written.
func (w *world) appendInPieces() {
	ino := w.someFile()
	for range 1 + w.rng.IntN(8) {
		if size := len(w.model().files[ino].data); size < maxFileSize {
			w.write(ino, size, 1+w.rng.IntN(1<<(4+w.rng.IntN(9))))
		}
	}
}

func (w *world) setCompression() {
	setting := pick(w.rng, []string{"zstd", "zstd", "zstd:3", "none"})
	w.say("compress=%s", setting)
	if _, err := w.array.SetCompression(setting); err != nil && !w.excuses(err) && (!errors.Is(err, syscall.ENOSPC) || !w.storesAreFull()) {
		violate("set the compression: %v", err)
	}
}

func (l layout) compression() string {
	if l.compressed {
		return "zstd"
	}
	return "none"
}
