package integration

import (
	"bytes"
	byteorder "encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"
)

// Files are made of cells. Each holds the number of its file, the number of the
// write, and a hash of those and its offset, so a reader needs no model to check it.
const (
	cellSize     = 16
	largestFile  = mib // but for its last write
	namesPerUser = 6
)

// errWrong marks a wrong answer, which no fault excuses.
var errWrong = errors.New("wrong contents")

func cellHash(cell []byte, offset int) uint64 { return xxh3.HashSeed(cell[:8], uint64(offset)) }

func makeCells(file, write uint32, offset, length int) []byte {
	data := make([]byte, length)
	for at := 0; at < length; at += cellSize {
		byteorder.LittleEndian.PutUint64(data[at:], uint64(write)<<32|uint64(file))
		byteorder.LittleEndian.PutUint64(data[at+8:], cellHash(data[at:], offset+at))
	}
	return data
}

func checkCells(data []byte, offset int) error {
	for cell := range slices.Chunk(data, cellSize) {
		if len(cell) < cellSize || !bytes.Equal(cell[:4], data[:4]) || byteorder.LittleEndian.Uint64(cell[8:]) != cellHash(cell, offset) {
			return fmt.Errorf("%w: %x at %d", errWrong, cell, offset)
		}
		offset += cellSize
	}
	return nil
}

// readCells checks a random range of a file that may be changing, or gone. It reads
// past the kernel's cache, where a write could tear a cell.
func readCells(path string, size int, rng *rand.Rand, aligned []byte) error {
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECT, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer file.Close()
	offset, length := rng.IntN(size/blockSize)*blockSize, (1+rng.IntN(len(aligned)/blockSize))*blockSize
	n, err := unix.Pread(fdOf(file), aligned[:length], int64(offset))
	if err == nil {
		err = checkCells(aligned[:n], offset)
	}
	if err != nil {
		return fmt.Errorf("read %s: %w", path, err)
	}
	return nil
}

// A folder is the contents of a directory's files. They are replaced, never changed.
type folder map[string][]byte

func (f folder) String() string {
	var text string
	for _, name := range slices.Sorted(maps.Keys(f)) {
		text += fmt.Sprintf("%s: %d bytes, hash %x, cells %v\n", name, len(f[name]), xxh3.Hash(f[name]), checkCells(f[name], 0))
	}
	return text
}

// An edit is one system call that changes a folder.
type edit struct {
	kind     string
	name, to string
	offset   int
	data     []byte
}

func (e edit) String() string {
	return fmt.Sprintf("%s %s %s: %d bytes at %d", e.kind, e.name, e.to, len(e.data), e.offset)
}

func (e edit) applied(before folder) folder {
	f := maps.Clone(before)
	old := f[e.name]
	switch e.kind {
	case "create":
		f[e.name] = nil
	case "overwrite", "append":
		f[e.name] = slices.Concat(old[:e.offset], e.data, old[min(len(old), e.offset+len(e.data)):])
	case "truncate":
		f[e.name] = old[:e.offset]
	case "rename":
		delete(f, e.name)
		f[e.to] = old
	case "delete":
		delete(f, e.name)
	}
	return f
}

// cutTo shortens a write to the part of it that is found, as a crash may.
func (e edit) cutTo(found folder) edit {
	kept, n := found[e.name][min(e.offset, len(found[e.name])):], 0
	for n < min(len(kept), len(e.data)) && kept[n] == e.data[n] {
		n++
	}
	e.data = e.data[:n]
	return e
}

func (e edit) perform(dir string) error {
	path := filepath.Join(dir, e.name)
	switch e.kind {
	case "create":
		return withFile(path, os.O_CREATE|os.O_EXCL, func(*os.File) error { return nil })
	case "overwrite":
		return withFile(path, os.O_WRONLY, func(f *os.File) error { return errorOf(f.WriteAt(e.data, int64(e.offset))) })
	case "append":
		return withFile(path, os.O_WRONLY|os.O_APPEND, func(f *os.File) error { return errorOf(f.Write(e.data)) })
	case "truncate":
		return os.Truncate(path, int64(e.offset))
	case "rename":
		return os.Rename(path, filepath.Join(dir, e.to))
	default:
		return os.Remove(path)
	}
}

func withFile(path string, flags int, use func(*os.File) error) error {
	file, err := os.OpenFile(path, flags, 0o644)
	if err != nil {
		return err
	}
	return errors.Join(use(file), file.Close())
}

// A user edits the files of one directory, and knows what a crash may leave of them.
type user struct {
	dir    string
	rng    *rand.Rand
	fsyncs atomic.Int64

	now, durable folder
	pending      []edit // since the last fsync; the last may have failed
}

func anyName(rng *rand.Rand) string { return fmt.Sprint("f", rng.IntN(namesPerUser)) }

// step makes one random call. After an error, only recover may follow.
func (u *user) step() error {
	name := anyName(u.rng)
	old, exists := u.now[name]
	within := u.rng.IntN(len(old)/cellSize+1) * cellSize
	switch choice := u.rng.IntN(20); {
	case !exists:
		return u.do(edit{kind: "create", name: name})
	case choice < 5:
		return u.write("overwrite", name, within)
	case choice < 11 && len(old) < largestFile:
		return u.write("append", name, len(old))
	case choice < 12:
		return u.do(edit{kind: "truncate", name: name, offset: within})
	case choice < 13:
		return u.do(edit{kind: "rename", name: name, to: anyName(u.rng)})
	case choice < 14:
		return u.do(edit{kind: "delete", name: name})
	case choice < 17:
		return u.readBack(name)
	case choice < 19:
		return u.sync(name)
	default:
		return u.sync(".")
	}
}

func (u *user) write(kind, name string, offset int) error {
	file := u.rng.Uint32()
	if len(u.now[name]) > 0 {
		file = byteorder.LittleEndian.Uint32(u.now[name])
	}
	most := []int{256, 8 * kib, 32 * kib, 128 * kib}[u.rng.IntN(4)]
	if u.rng.IntN(30) == 0 {
		most = 2 * mib // which the kernel passes on in pieces
	}
	length := (1 + u.rng.IntN(most/cellSize)) * cellSize
	return u.do(edit{kind: kind, name: name, offset: offset, data: makeCells(file, u.rng.Uint32(), offset, length)})
}

func (u *user) do(e edit) error {
	u.now, u.pending = e.applied(u.now), append(u.pending, e)
	return e.perform(u.dir)
}

// sync counts on an fsync of any file to commit all earlier changes.
func (u *user) sync(name string) error {
	return withFile(filepath.Join(u.dir, name), os.O_RDONLY, func(f *os.File) error {
		err := f.Sync()
		if err == nil {
			u.durable, u.pending = u.now, nil
			u.fsyncs.Add(1)
		}
		return err
	})
}

func (u *user) readBack(name string) error {
	return withFile(filepath.Join(u.dir, name), os.O_RDONLY, func(f *os.File) error {
		if u.rng.IntN(2) == 0 {
			err := unix.Fadvise(fdOf(f), 0, 0, unix.FADV_DONTNEED)
			if err != nil {
				return err
			}
		}
		got, err := io.ReadAll(f)
		if err == nil && !bytes.Equal(got, u.now[name]) {
			return fmt.Errorf("%w in %s:\n%vwant\n%v", errWrong, u.dir, folder{name: got}, folder{name: u.now[name]})
		}
		return err
	})
}

// recover expects the directory to be as it was at some moment since the last
// fsync, and goes on from there.
func (u *user) recover() error {
	entries, err := os.ReadDir(u.dir)
	if err != nil {
		return err
	}
	found := folder{}
	for _, entry := range entries {
		found[entry.Name()], err = os.ReadFile(filepath.Join(u.dir, entry.Name()))
		if err != nil {
			return err
		}
	}
	state := u.durable
	matches := maps.EqualFunc(found, state, bytes.Equal)
	for _, e := range u.pending {
		matches = matches || maps.EqualFunc(found, e.cutTo(found).applied(state), bytes.Equal)
		state = e.applied(state)
	}
	if !matches {
		return fmt.Errorf("%w in %s:\n%vfsync acknowledged\n%vand then came %q", errWrong, u.dir, found, u.durable, u.pending)
	}
	u.now, u.durable, u.pending = found, found, nil
	return nil
}
