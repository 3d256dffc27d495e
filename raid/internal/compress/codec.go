package compress

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"runtime"
	"sync"

	"github.com/klauspost/compress/zstd"

	"sxfs/metadata"
)

// leastGain is about what the records of a unit cost, with their mirrors.
const leastGain = 256

// encoders are made when first needed. The slower ones take up to 40 MB for each core that they use.
var encoders = func() map[effort]func() (*zstd.Encoder, error) {
	all := make(map[effort]func() (*zstd.Encoder, error))
	for e, mostCores := range map[effort]int{zstd.SpeedFastest: 64, zstd.SpeedDefault: 32, zstd.SpeedBetterCompression: 16, zstd.SpeedBestCompression: 4} {
		all[e] = sync.OnceValues(func() (*zstd.Encoder, error) {
			return zstd.NewWriter(nil, zstd.WithEncoderLevel(e), zstd.WithWindowSize(metadata.MaxUnit), zstd.WithLowerEncoderMem(true),
				zstd.WithAllLitEntropyCompression(true), zstd.WithEncoderConcurrency(min(mostCores, runtime.GOMAXPROCS(0))))
		})
	}
	return all
}()

var decoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(metadata.MaxUnit), zstd.WithDecodeAllCapLimit(true))
})

// encode appends one zstd frame to a buffer. It returns nil unless that saves an eighth, and is worth the records.
func encode(buffer, plain []byte, e effort) ([]byte, error) {
	encoder, known := encoders[e]
	if !known {
		return nil, nil
	}
	z, err := encoder()
	if err != nil {
		return nil, err
	}
	frame := z.EncodeAll(plain, buffer)
	if len(plain)-len(frame) < max(leastGain, len(plain)/8) {
		return nil, nil
	}
	return frame, nil
}

// slack is room past the end, with which the decoder is a third faster: it then copies whole words.
const slack = 64

var scratches = sync.Pool{New: func() any { return new([metadata.MaxUnit + slack]byte) }}

// decode fills plain exactly, or fails. Whatever the frame is, that takes little time and memory.
func decode(plain, frame []byte) error {
	z, err := decoder()
	if err != nil {
		return err
	}
	scratch := scratches.Get().(*[metadata.MaxUnit + slack]byte)
	defer scratches.Put(scratch)
	got, err := z.DecodeAll(frame, scratch[:0])
	if err == nil && len(got) != len(plain) {
		err = fmt.Errorf("it has %d bytes, not %d", len(got), len(plain))
	}
	copy(plain, got)
	return err
}

// mayShrink guesses from a kilobyte of some bytes whether they are worth trying. It says
// no only if all values are about as frequent there, and the middle repeats nothing before it.
func mayShrink(data []byte) bool {
	const samples, sampleSize = 32, 32
	if len(data) < samples*sampleSize {
		return len(data) > leastGain
	}
	var counts [256]int
	for i := range samples {
		for _, b := range data[i*(len(data)-sampleSize)/(samples-1):][:sampleSize] {
			counts[b]++
		}
	}
	squares := 0
	for _, count := range counts {
		squares += count * count
	}
	const ofNoise = 5 * samples * sampleSize // what that comes to for random bytes, give or take a few percent; with 7 bits in each, 9/5 of it
	return squares > ofNoise*7/4 || repeatsMiddle(data)
}

// repeatsMiddle tells whether the bytes after the middle have come before. If they have,
// one of every step places there matches one of step places in a row here.
func repeatsMiddle(data []byte) bool {
	const step, match = 128, 32 // more than the headers between the packets of a film
	hash := func(at int) uint64 { return binary.LittleEndian.Uint64(data[at:]) * 0x9e3779b97f4a7c15 >> 52 }
	middle := len(data) / 2
	var places [1 << 12]uint8
	for i := range step {
		places[hash(middle+i)] = uint8(i)
	}
	for at := 0; at < middle; at += step {
		if bytes.Equal(data[at:][:match], data[middle+int(places[hash(at)]):][:match]) {
			return true
		}
	}
	return false
}
