package index

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"

	"github.com/zeebo/xxh3"
)

// A seal vouches for a closed index. It holds a checksum of each of Badger's
// files, because Badger may panic on a damaged one or silently skip part of it.
// Nothing here is synced: whatever a power cut spoils fails its checksum.
type seal struct {
	Stamp   string
	Tables  string // the name of Badger's folder
	Version uint64
	Note    []byte
	Files   map[string]uint64
}

func (s *seal) tableCount() (count int) {
	for name := range s.Files {
		if filepath.Ext(name) == ".sst" {
			count++
		}
	}
	return count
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
	if err != nil || len(stored) < sumSize ||
		binary.LittleEndian.Uint64(stored) != xxh3.Hash(stored[sumSize:]) ||
		json.Unmarshal(stored[sumSize:], &s) != nil {
		return nil, nil
	}
	return &s, nil
}

func (f *Folder) writeSeal(s *seal) (err error) {
	if s.Files, err = sumFiles(filepath.Join(f.path, s.Tables)); err != nil {
		return err
	}
	body, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return os.WriteFile(f.sealPath(), append(binary.LittleEndian.AppendUint64(nil, xxh3.Hash(body)), body...), 0o600)
}

// matches tells whether Badger's files are readable and as the seal has them.
func (f *Folder) matches(s *seal) bool {
	files, err := sumFiles(filepath.Join(f.path, s.Tables))
	return err == nil && maps.Equal(files, s.Files)
}

func sumFiles(dir string) (map[string]uint64, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	sums := make(map[string]uint64)
	for _, entry := range entries {
		f, err := os.Open(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		hash := xxh3.New()
		_, err = io.Copy(hash, f)
		if err := errors.Join(err, f.Close()); err != nil {
			return nil, err
		}
		sums[entry.Name()] = hash.Sum64()
	}
	return sums, nil
}
