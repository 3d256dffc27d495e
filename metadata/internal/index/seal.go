package index

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"
)

// A seal vouches for a closed index. It holds a checksum of each of Badger's
// files, because Badger may panic on a damaged one or silently skip part of it.
// Nothing here is synced: whatever a power cut spoils fails its checksum.
type seal struct {
	Stamp   string
	Version uint64
	Note    []byte
	Files   map[string]uint64
}

func (x *Index) sealPath() string { return filepath.Join(x.dir, "seal") }

func lockDir(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("make the index folder (choose another with --index): %w", err)
	}
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		err = fmt.Errorf("the index in %s is in use (choose another with --index): %w", dir, err)
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// breakSeal removes the seal and returns it, or nil if it is absent or damaged.
func (x *Index) breakSeal() (*seal, error) {
	stored, err := os.ReadFile(x.sealPath())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err := os.Remove(x.sealPath()); err != nil {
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

func (x *Index) writeSeal(s *seal) (err error) {
	if s.Files, err = x.sumFiles(); err != nil {
		return err
	}
	body, err := json.Marshal(s)
	if err != nil {
		return err
	}
	return os.WriteFile(x.sealPath(), append(binary.LittleEndian.AppendUint64(nil, xxh3.Hash(body)), body...), 0o600)
}

// matches tells whether Badger's files are readable and as the seal has them.
func (x *Index) matches(s *seal) bool {
	files, err := x.sumFiles()
	return err == nil && maps.Equal(files, s.Files)
}

func (x *Index) sumFiles() (map[string]uint64, error) {
	entries, err := os.ReadDir(x.tables())
	if err != nil {
		return nil, err
	}
	sums := make(map[string]uint64)
	for _, entry := range entries {
		f, err := os.Open(filepath.Join(x.tables(), entry.Name()))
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
