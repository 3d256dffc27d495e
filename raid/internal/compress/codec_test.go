package compress

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"github.com/klauspost/compress/zstd"

	"sxfs/metadata"
)

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // which cannot fail
	return data
}

func text(size int) (data []byte) {
	for i := 0; len(data) < size; i++ {
		data = fmt.Appendf(data, "line %d says %x\n", i, i*i)
	}
	return data[:size]
}

func TestSettings(t *testing.T) {
	for setting, want := range map[string]string{
		"none": "none", "zstd": "zstd", "ZSTD:03": "zstd:3", "zstd:19": "zstd:19",
		"": "", "lz4": "", "zstd:": "", "zstd:0": "", "zstd:20": "", "zstd:-1": "", "zstd:+1": "", "zstd:1:2": "", "none:1": "", " zstd": "",
	} {
		if got, err := Parse(setting); got != want || (err == nil) != (want != "") {
			t.Errorf("%q gives %q and %v, want %q", setting, got, err, want)
		}
	}
}

func TestEveryLevelComesBack(t *testing.T) {
	plain := text(metadata.MaxUnit)
	for _, setting := range []string{"zstd", "zstd:3", "zstd:6", "zstd:19"} {
		frame, err := encode(nil, plain, effortOf(setting))
		got := make([]byte, len(plain))
		if err != nil || len(frame) > len(plain)/2 || decode(got, frame) != nil || !bytes.Equal(got, plain) {
			t.Errorf("%s makes %d bytes that do not come back: %v", setting, len(frame), err)
		}
	}
}

func TestTheGuessSkipsOnlyWhatWouldNotShrink(t *testing.T) {
	const size = 64 << 10
	for name, data := range map[string][]byte{
		"text": text(size), "zeros": make([]byte, size), "base64": base64.StdEncoding.AppendEncode(nil, noise(1, size*3/4)),
		"noise that repeats":         bytes.Repeat(noise(1, 10007), 7)[:size],
		"noise, and a fifth of zero": slices.Concat(noise(1, size*4/5), make([]byte, size/5)),
	} {
		if frame, _ := encode(nil, data, zstd.SpeedFastest); !mayShrink(data) || frame == nil {
			t.Errorf("%s: the guess is %t, and the frame has %d bytes", name, mayShrink(data), len(frame))
		}
	}
	for seed := range byte(200) {
		if mayShrink(noise(seed, size)) {
			t.Errorf("noise %d is tried", seed)
		}
	}
	for at := range 512 - 16 {
		stamped := noise(1, size)
		for sector := range slices.Chunk(stamped, 512) {
			clear(sector[at:][:16])
		}
		if mayShrink(stamped) {
			t.Fatalf("noise is tried for a few zeros at %d of each sector", at)
		}
	}
	if frame, _ := encode(nil, slices.Concat(noise(1, size*9/10), make([]byte, size/10)), zstd.SpeedFastest); frame != nil {
		t.Error("a frame is kept that saves only a tenth")
	}
}

// FuzzDecode wants any frame refused or decoded in full, within its buffer, and with little memory.
func FuzzDecode(f *testing.F) {
	plain := text(5000)
	frame, _ := encode(nil, plain, zstd.SpeedFastest)
	huge, _ := zstd.NewWriter(nil, zstd.WithWindowSize(zstd.MaxWindowSize))
	var stream bytes.Buffer // it does not say how long it is
	streamer, _ := zstd.NewWriter(&stream, zstd.WithWindowSize(64<<10))
	_, _ = streamer.Write(make([]byte, 64<<20))
	_ = streamer.Close()
	for _, seed := range [][]byte{
		frame, frame[:len(frame)-1], slices.Concat(frame, frame), nil, huge.EncodeAll(make([]byte, 64<<20), nil), stream.Bytes(),
	} {
		f.Add(seed, uint32(len(plain)))
	}
	f.Add(frame, uint32(len(plain)-1))
	f.Add(frame, uint32(len(plain)+1))
	reference, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(1<<20))
	f.Fuzz(func(t *testing.T, frame []byte, size uint32) {
		size = 1 + (size-1)%metadata.MaxUnit
		buffer := bytes.Repeat([]byte{0xa5}, int(size)+64)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := decode(buffer[:size], frame)
		if runtime.ReadMemStats(&after); after.TotalAlloc-before.TotalAlloc > 4<<20 {
			t.Errorf("it took %d bytes of memory", after.TotalAlloc-before.TotalAlloc)
		}
		if bytes.Count(buffer[size:], []byte{0xa5}) != 64 {
			t.Error("it wrote past the buffer")
		}
		if want, wantErr := reference.DecodeAll(frame, nil); err == nil && (wantErr != nil || !bytes.Equal(buffer[:size], want)) {
			t.Errorf("it gave %d bytes, where there are %d others (%v)", size, len(want), wantErr)
		}
	})
}
