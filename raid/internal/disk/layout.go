package disk

import (
	"math"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	slotsPerFile  = 1 << 18
	slotsFileSize = slotsPerFile * SlotSize
	// directorySize bounds a directory disk's offsets. Only its filesystem bounds
	// how many of them can be in use.
	directorySize = math.MaxInt64
)

// A part is one of a directory disk's files: the label, or slots.N for N >= 0.
// The label stands in for slot 0, whose place in slots.0 stays a hole.
type part int64

const labelPart part = -1

func (p part) name() string {
	if p == labelPart {
		return "label"
	}
	return "slots." + strconv.FormatInt(int64(p), 10)
}

// parsePart reports whether name is that of a disk's file, and of which.
func parsePart(name string) (part, bool) {
	if name == labelPart.name() {
		return labelPart, true
	}
	n, err := strconv.ParseInt(strings.TrimPrefix(name, "slots."), 10, 64)
	return part(n), err == nil && n >= 0 && part(n).name() == name
}

// A piece is as much of a range as lies in one file.
type piece struct {
	part   part
	offset int64 // in the file
	length int64
	before int64 // how much of the range comes before
}

// eachPiece visits the pieces of a range in order, up to the first error.
func eachPiece(offset, length int64, visit func(piece) error) error {
	for done := int64(0); done < length; {
		at := offset + done
		next := piece{part: part(at / slotsFileSize), offset: at % slotsFileSize, before: done}
		room := slotsFileSize - next.offset
		if at < SlotSize {
			next.part, room = labelPart, SlotSize-at
		}
		next.length = min(room, length-done)
		if err := visit(next); err != nil {
			return err
		}
		done += next.length
	}
	return nil
}

// of returns the piece's share of the whole range's buffer.
func (c piece) of(p []byte) []byte { return p[c.before:][:c.length] }

// HasFiles tells whether a directory has the files that every directory disk starts with.
func HasFiles(dir string) bool {
	for _, name := range []string{labelPart.name(), part(0).name()} {
		if id, err := lookUp(filepath.Join(dir, name)); err != nil || id.kind != unix.S_IFREG {
			return false
		}
	}
	return true
}
