package index

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

const (
	sealName = "seal"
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

func (f *Folder) sealPath() string { return filepath.Join(f.path, sealName) }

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
	if err != nil || !decodeFile(newStorage(f.cipher), sealName, stored, &s) || s.Format != pageFormat {
		return nil, nil
	}
	return &s, nil
}
