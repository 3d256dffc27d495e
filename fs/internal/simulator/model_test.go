package simulator

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"syscall"

	"sxfs/fs/internal/core"
	"sxfs/metadata"
)

const xattr = "user.note"

// A model is what the filesystem should hold. It is never changed, only cloned.
type model struct {
	names     map[name]core.Ino
	files     map[core.Ino]file
	snapshots map[string]model // by name, with the numbers that their inodes had then
}

type name struct {
	dir  core.Ino
	name string
}

type file struct {
	mode       uint32
	data       []byte
	xattr      string
	unreadable bool
}

func (f file) isDir() bool { return f.mode&syscall.S_IFMT == syscall.S_IFDIR }

func emptyModel() model {
	return model{map[name]core.Ino{}, map[core.Ino]file{metadata.Root: {mode: syscall.S_IFDIR | 0o755}}, nil}
}

func (m model) clone() model {
	return model{maps.Clone(m.names), maps.Clone(m.files), maps.Collect(maps.All(m.snapshots))}
}

// bytes is the sum of the files' sizes.
func (m model) bytes() (sum int) {
	for _, f := range m.files {
		sum += len(f.data)
	}
	return sum
}

func (m model) inodes(dirs bool) []core.Ino {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(m.files)), func(ino core.Ino) bool { return m.files[ino].isDir() != dirs })
}

// edit changes a copy of a file's bytes, which it first extends to a size.
func (m model) edit(ino core.Ino, size int, change func([]byte) []byte) {
	f := m.files[ino]
	data := make([]byte, max(size, len(f.data)))
	copy(data, f.data)
	f.data = change(data)
	m.files[ino] = f
}

// unname removes a name, and the file with its last.
func (m model) unname(n name) {
	ino, ok := m.names[n]
	if delete(m.names, n); ok && !slices.Contains(slices.Collect(maps.Values(m.names)), ino) {
		delete(m.files, ino)
	}
}

// matches tells whether what was found is the model, as far as it could be read.
func (m model) matches(found model) bool {
	return maps.Equal(m.names, found.names) && maps.EqualFunc(m.files, found.files, func(a, b file) bool {
		return a.mode == b.mode && a.xattr == b.xattr && len(a.data) == len(b.data) && (b.unreadable || bytes.Equal(a.data, b.data))
	}) && maps.EqualFunc(m.snapshots, found.snapshots, model.matches)
}

// observe reads the whole filesystem. The error is that of the files that are unreadable.
func observe(fs *core.FS) (found model, unreadable error, err error) {
	found, unreadable, err = observeTree(fs, metadata.Root)
	if err != nil {
		return found, nil, err
	}
	inSnapshots, err := observeSnapshots(fs, &found)
	return found, errors.Join(unreadable, inSnapshots), err
}

func observeTree(fs *core.FS, top core.Ino) (found model, unreadable error, err error) {
	found = model{names: map[name]core.Ino{}, files: map[core.Ino]file{}}
	tag := top - metadata.Root
	for queue := []core.Ino{top}; len(queue) > 0; queue = queue[1:] {
		ino := queue[0]
		n, err := fs.Stat(ino)
		if err != nil {
			return found, nil, fmt.Errorf("stat %d: %w", ino, err)
		}
		value, err := fs.GetXattr(ino, xattr)
		if err != nil && !errors.Is(err, syscall.ENODATA) {
			return found, nil, err
		}
		f := file{mode: n.Mode, xattr: string(value), data: make([]byte, n.Size)}
		if !f.isDir() {
			if _, err := fs.Read(ino, f.data, 0); err != nil {
				f.unreadable, unreadable = true, fmt.Errorf("read %d: %w", ino, err)
			}
		} else if err := fs.ReadDir(ino, 2, false, func(e metadata.Entry, _ *core.Inode) bool {
			found.names[name{ino - tag, e.Name}], queue = e.Ino-tag, append(queue, e.Ino)
			return true
		}); err != nil {
			return found, nil, err
		}
		found.files[ino-tag] = f
	}
	return found, unreadable, nil
}
