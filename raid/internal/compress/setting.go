// Package compress stands between the files and the stripes of an array that has compression.
// It turns writes into units and units back into bytes, and rewrites what is stored
// otherwise than it should be. Package metadata says what units and drafts are.
//
// Compressing and decompressing hold no lock that others wait for. And nothing depends on
// rewriting: what has been accepted is stored already, so that can always wait or be skipped.
package compress

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/klauspost/compress/zstd"
)

// None is the setting that compresses nothing.
const None = "none"

const maxLevel = 19

// An effort is one of the library's few levels, or 0 for none.
type effort = zstd.EncoderLevel

// Parse checks a setting, and returns it as it is stored and shown.
func Parse(setting string) (string, error) {
	method, level, hasLevel := strings.Cut(strings.ToLower(setting), ":")
	n, err := strconv.ParseUint(level, 10, 8)
	switch {
	case !hasLevel && (method == None || method == "zstd"):
		return method, nil
	case method != "zstd":
		return "", fmt.Errorf("there is no compression %q: use zstd, zstd:LEVEL or none", setting)
	case err != nil || n < 1 || n > maxLevel:
		return "", fmt.Errorf("zstd has no level %q: use 1 to %d", level, maxLevel)
	}
	return fmt.Sprint("zstd:", n), nil
}

func effortOf(setting string) effort {
	method, level, _ := strings.Cut(setting, ":")
	if method != "zstd" {
		return 0
	}
	n, _ := strconv.Atoi(level) // with none, the fastest
	return zstd.EncoderLevelFromZstd(n)
}
