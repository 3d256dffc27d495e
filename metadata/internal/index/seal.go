package index

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/zeebo/xxh3"
)

const (
	sumSize = 8
	// pageFormat changes with the layout of a page. An index of another is made anew.
	pageFormat = 1
)

// A seal vouches for a closed index, through the checksum of its top page.
// It is not synced: whatever a power cut spoils fails a checksum.
type seal struct {
	Format   int
	Stamp    string
	Tables   string // the name of Badger's folder
	Top      link
	LastPage uint64
	Note     []byte
}

func (f *Folder) sealPath() string { return filepath.Join(f.path, "seal") }

// breakSeal removes the seal and returns it, or nil if it is absent or damaged.
func (f *Folder) breakSeal() (*seal, error) {
	stored, err := os.ReadFile(f.sealPath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err := os.Remove(f.sealPath()); err != nil {
		return nil, err
	}
	var s seal
	if err != nil || !decodeChecked(stored, &s) || s.Format != pageFormat {
		return nil, nil
	}
	return &s, nil
}

func decodeChecked(stored []byte, value any) bool {
	intact := len(stored) >= sumSize && binary.LittleEndian.Uint64(stored) == xxh3.Hash(stored[sumSize:])
	return intact && json.Unmarshal(stored[sumSize:], value) == nil
}

// writeChecked writes a file for decodeChecked.
func writeChecked(path string, value any) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(binary.LittleEndian.AppendUint64(nil, xxh3.Hash(body)), body...), 0o600)
}
