// Package label reads and writes the label that makes a disk a member of an
// array, and chooses the array's current state from the labels found.
package label

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"
	"github.com/zeebo/xxh3"

	"sxfs/metadata"
	"sxfs/raid/internal/crypt"
	"sxfs/raid/internal/disk"
	"sxfs/raid/internal/journal"
)

// Version is the version of the format on disk. It is frozen: docs/format.md says
// how to make a change.
const Version = 1

// MaxSlots is the most slots that are used of one disk: 265 TB.
const MaxSlots = 1 << 28

// ErrUnsupported means that a label is sound but from a later version of sxfs.
var ErrUnsupported = errors.New("written by a newer sxfs")

// A Label is the array's state as one disk last saw it.
type Label struct {
	Disk uuid.UUID `json:"disk"`
	State
	body []byte // as it was read, if it claims to be signed
}

// State is all that must be known to read an array. Its slices are never
// changed in place, so copies may share them.
type State struct {
	Array    uuid.UUID `json:"array"`
	Name     string    `json:"name,omitempty"`
	Features []string  `json:"features,omitempty"`
	// Keys come early, in the block that any later label writes over.
	Keys       []crypt.Slot      `json:"keys,omitempty"`
	Generation uint64            `json:"generation"` // rises with every publication
	Geometry   metadata.Geometry `json:"geometry"`   // of new stripes
	Plan       Plan              `json:"plan,omitzero"`
	// Compression, unless empty, is that of new writes.
	Compression string `json:"compression,omitempty"`
	// DirectorySize, unless 0, is the size of each new disk that is a directory.
	DirectorySize int64    `json:"directory_size,omitempty"`
	Members       []Member `json:"members"`
	Online        []int    `json:"online"` // the members that this state was published to
	Epochs        []Epoch  `json:"epochs"` // oldest first

	Checkpoint Checkpoint  `json:"checkpoint"`
	Journal    journal.Log `json:"journal"`
	// Tail is the end of the last commit that this disk is known to hold. The
	// journal may go on past it.
	Tail journal.Position `json:"tail"`
	// Resume is set by a clean stop. The journal then ends at Tail, and the
	// records from Resume on hold all of the open stripe.
	Resume *journal.Position `json:"resume,omitempty"`
}

// A Plan is long work that goes on after a remount.
type Plan struct {
	// Reshape is to rewrite the stripes that have another geometry.
	Reshape bool `json:"reshape,omitempty"`
	// Balance is to move strips off the disks that would be full first.
	Balance bool `json:"balance,omitempty"`
}

// A Member is one disk of the array.
type Member struct {
	Number uint8     `json:"number"` // by which places name it
	ID     uuid.UUID `json:"id"`
	Path   string    `json:"path"` // where it was last seen
	Slots  uint32    `json:"slots"`
	Spare  bool      `json:"spare,omitempty"`
	// Leaving is set once another disk has joined to take its place.
	Leaving bool `json:"leaving,omitempty"`
	// Removing is set while it is being emptied, to be released.
	Removing bool `json:"removing,omitempty"`
	// Capped is set if it keeps its size when its backing store grows.
	Capped bool `json:"capped,omitempty"`
	// SuspectFrom, unless 0, is the first commit whose strips it may lack.
	SuspectFrom    uint64 `json:"suspect_from,omitempty"`
	IOErrors       int64  `json:"io_errors,omitempty"`
	ChecksumErrors int64  `json:"checksum_errors,omitempty"`
	// LastEpoch is the number of the last epoch in which it was online.
	LastEpoch uint64 `json:"last_epoch"`
	Drive     Drive  `json:"drive,omitzero"`
}

// A Drive is what a member was last seen on. Like the array's name it only helps to find
// things, so it is no feature, and an earlier sxfs may drop it.
type Drive struct {
	Model  string `json:"model,omitempty"`
	Serial string `json:"serial,omitempty"`
	// Identity is the same for the same drive or file under any name, and differs for a copy.
	Identity string `json:"identity,omitempty"`
}

// An Epoch is one writable mount.
type Epoch struct {
	Number uint64           `json:"number"`
	ID     uint64           `json:"id"`    // random; it salts the epoch's journal blocks
	Start  journal.Position `json:"start"` // the end of the last record adopted
	From   uint64           `json:"from"`  // the generation that it was started from
	// Founders are the members that were online when it started.
	Founders []int `json:"founders"`
	// Active is set once the epoch has reached all its founders. Until then
	// nothing is written in it, so it may be forgotten.
	Active bool `json:"active"`
}

// A Checkpoint is a finished log.
type Checkpoint struct {
	journal.Log
	Salt uint64           `json:"salt"`
	End  journal.Position `json:"end"`
}

// Member finds a member by its id.
func (s *State) Member(id uuid.UUID) (Member, bool) {
	if i := slices.IndexFunc(s.Members, func(m Member) bool { return m.ID == id }); i >= 0 {
		return s.Members[i], true
	}
	return Member{}, false
}

// Epoch is the newest epoch.
func (s *State) Epoch() Epoch { return s.Epochs[len(s.Epochs)-1] }

// JournalSalt is the salt of a block of the journal: the id of the epoch that
// the block belongs to. What an earlier epoch wrote there is void.
func (s *State) JournalSalt(block uint64) uint64 {
	for _, e := range slices.Backward(s.Epochs) {
		if e.Start.Block <= block {
			return e.ID
		}
	}
	return 0
}

// A copy of a label is "SXFSLABL", the checksum of all that follows, the format
// version, the length of the body, and the body in JSON, padded to whole blocks.
const (
	magic      = disk.LabelMagic
	sumAt      = 8
	versionAt  = 16
	lengthAt   = 20
	headerSize = 24
)

var (
	errNoLabel = errors.New("no sound label")
	errBlank   = fmt.Errorf("%w: it is blank", errNoLabel)
)

// Encode returns a copy of the label as it is written, signed unless master is nil.
func (l *Label) Encode(master *crypt.Master) ([]byte, error) {
	body, err := json.Marshal(l)
	if err != nil {
		return nil, err
	}
	if master != nil {
		body = sign(master, body)
	}
	size := paddedSize(int64(len(body)))
	if size > disk.SlotSize {
		return nil, fmt.Errorf("the label has outgrown its slot: %d bytes", size)
	}
	b := disk.Buffer(int(size))
	copy(b, magic)
	binary.LittleEndian.PutUint32(b[versionAt:], Version)
	binary.LittleEndian.PutUint32(b[lengthAt:], uint32(len(body)))
	copy(b[headerSize:], body)
	binary.LittleEndian.PutUint64(b[sumAt:], xxh3.Hash(b[versionAt:]))
	return b, nil
}

func paddedSize(body int64) int64 {
	return (headerSize + body + disk.BlockSize - 1) / disk.BlockSize * disk.BlockSize
}

// encodedSize reads the size of a copy from its first block.
func encodedSize(b []byte) (int, bool) {
	if len(b) < headerSize || string(b[:len(magic)]) != magic {
		return 0, false
	}
	size := paddedSize(int64(binary.LittleEndian.Uint32(b[lengthAt:])))
	return int(size), size <= disk.SlotSize
}

func decode(b []byte) (*Label, error) {
	size, ok := encodedSize(b)
	if !ok || size > len(b) || binary.LittleEndian.Uint64(b[sumAt:]) != xxh3.Hash(b[versionAt:size]) {
		return nil, errNoLabel
	}
	body := b[headerSize:][:binary.LittleEndian.Uint32(b[lengthAt:])]
	if err := checkSupported(binary.LittleEndian.Uint32(b[versionAt:]), body); err != nil {
		return nil, err
	}
	l := new(Label)
	if err := json.Unmarshal(body, l); err != nil {
		return nil, fmt.Errorf("%w: %w", errNoLabel, err)
	}
	if !l.sound() {
		return nil, errNoLabel
	}
	if l.Has(Encryption) {
		l.body = body
	}
	return l, nil
}

// checkSupported refuses another version, and unknown features. It reads no other field,
// since a feature may change their form, and the label must not then pass for damaged.
func checkSupported(version uint32, body []byte) error {
	const advice = "nothing was changed; use a newer sxfs"
	if version != Version {
		return fmt.Errorf("%w: its format is version %d, and this sxfs reads only version %d; %s",
			ErrUnsupported, version, Version, advice)
	}
	var used struct {
		Features []string `json:"features"`
	}
	if err := json.Unmarshal(body, &used); err != nil {
		return fmt.Errorf("%w: %w", errNoLabel, err)
	}
	if features := unknown(used.Features); len(features) > 0 {
		return fmt.Errorf("%w: it uses the features %q, which this sxfs does not know; %s",
			ErrUnsupported, features, advice)
	}
	return nil
}

// sound checks what the rest of sxfs takes for granted.
func (l *Label) sound() bool {
	var slots [256]uint32
	for _, m := range l.Members {
		if slots[m.Number] != 0 || m.Slots == 0 || m.Slots > MaxSlots {
			return false
		}
		slots[m.Number] = m.Slots
	}
	for _, place := range slices.Concat(l.Checkpoint.Places(), l.Journal.Places()) {
		if place.Nowhere() || place.Slot >= slots[place.Disk] {
			return false
		}
	}
	_, isMember := l.Member(l.Disk)
	return isMember && len(l.Keys) <= crypt.MaxSlots && slices.ContainsFunc(l.Epochs, func(e Epoch) bool { return e.Active })
}
