package integration

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"
)

var xattrNames = []string{"user.a", "user.b", "system.posix_acl_access", "system.posix_acl_default"}

func oneOf[T any](c *comparison, choices ...T) T { return choices[c.rng.IntN(len(choices))] }

// oldName is a path that probably exists.
func (c *comparison) oldName() string {
	if len(c.names) == 0 {
		return "/a"
	}
	return oneOf(c, c.names...)
}

// newName is a path that may not.
func (c *comparison) newName() string {
	return oneOf(c, "", c.oldName(), c.oldName()) + "/" + c.letter()
}

func (c *comparison) letter() string { return string(rune('a' + c.rng.IntN(12))) }

// amount is an offset or a length, of any magnitude up to 2 MiB, and often whole blocks.
func (c *comparison) amount() int64 {
	n := 1 + c.rng.Int64N(1<<(4+c.rng.IntN(18)))
	return oneOf(c, n, n, (n/blockSize+1)*blockSize)
}

func (c *comparison) bytes(n int64) []byte {
	if c.rng.IntN(2) == 0 {
		return halfNoise(fmt.Sprint(c.rng.Uint64()), n)
	}
	data := make([]byte, n)
	check(c.t, errorOf(io.ReadFull(noise(fmt.Sprint(c.rng.Uint64())), data)))
	return data
}

// mode never locks out the owner, who may not be root.
func (c *comparison) mode() uint32 { return 0o700 | c.rng.Uint32N(0o10000) }

// acl is a valid value for either ACL xattr.
func (c *comparison) acl() []byte {
	const owner, user, group, mask, other = 0x01, 0x02, 0x04, 0x10, 0x20
	value := []byte{2, 0, 0, 0, owner, 0, 7, 0, 0, 0, 0, 0}
	for _, tag := range oneOf(c, []byte{group, other}, []byte{user, group, mask, other}) {
		value = append(value, tag, 0, byte(c.rng.IntN(8)), 0, alice&0xff, alice>>8, 0, 0)
	}
	return value
}

// act is an operation that finds nothing.
func act(do func(*side) error, name ...any) operation {
	return ask(func(s *side) (any, error) { return "ok", do(s) }, name...)
}

func ask(do func(*side) (any, error), name ...any) operation {
	return operation{fmt.Sprintf("%v", name), do}
}

func (c *comparison) draw() operation {
	return oneOf(c, c.onNames, c.onNames, c.onAttributes, c.opening, c.onData, c.onData, c.onData)()
}

func (c *comparison) onNames() operation {
	old, name, mode, target := c.oldName(), c.newName(), c.mode(), c.letter()
	flags := oneOf[uint](c, 0, unix.RENAME_NOREPLACE, unix.RENAME_EXCHANGE)
	rename := func(to string) operation {
		return act(func(s *side) error {
			return unix.Renameat2(unix.AT_FDCWD, s.path(old), unix.AT_FDCWD, s.path(to), flags)
		}, "rename", old, to, flags)
	}
	mkdir := act(func(s *side) error { return unix.Mkdir(s.path(name), mode) }, "mkdir", name, mode)
	return oneOf(c, mkdir, mkdir, rename(name), rename(c.oldName()),
		act(func(s *side) error { return unix.Symlink(target, s.path(name)) }, "symlink", target, name),
		act(func(s *side) error { return unix.Link(s.path(old), s.path(name)) }, "link", old, name),
		act(func(s *side) error { return unix.Unlink(s.path(old)) }, "unlink", old),
		act(func(s *side) error { return unix.Rmdir(s.path(old)) }, "rmdir", old),
		ask(func(s *side) (any, error) { return os.ReadDir(s.path(old)) }, "list", old),
	)
}

func (c *comparison) onAttributes() operation {
	name, mode, uid, gid := c.oldName(), c.mode(), os.Geteuid(), os.Getegid()
	if uid == 0 {
		uid, gid = oneOf(c, -1, 0, alice), oneOf(c, -1, 0, staff)
	}
	when := unix.Timespec{Sec: c.rng.Int64N(longAgo), Nsec: c.rng.Int64N(1e9)}
	xattr, value, flags := oneOf(c, xattrNames[:2]...), c.bytes(c.rng.Int64N(300)), oneOf(c, 0, unix.XATTR_CREATE, unix.XATTR_REPLACE)
	kind, acl := oneOf(c, xattrNames[2:]...), c.acl()
	gone := oneOf(c, xattrNames...)
	return oneOf(c,
		act(func(s *side) error { return unix.Chmod(s.path(name), mode) }, "chmod", name, mode),
		act(func(s *side) error { return unix.Lchown(s.path(name), uid, gid) }, "chown", name, uid, gid),
		act(func(s *side) error { return unix.UtimesNano(s.path(name), []unix.Timespec{when, when}) }, "utimes", name, when),
		act(func(s *side) error { return unix.Setxattr(s.path(name), xattr, value, flags) }, "setxattr", name, xattr, flags),
		act(func(s *side) error { return unix.Setxattr(s.path(name), kind, acl, 0) }, "setxattr", name, kind, acl),
		act(func(s *side) error { return unix.Removexattr(s.path(name), gone) }, "removexattr", name, gone),
		ask(func(s *side) (any, error) {
			info, err := os.Lstat(s.path(name))
			if err != nil {
				return nil, err
			}
			return everything(s.path(name), info)
		}, "describe", name),
	)
}

// opening puts another file in a slot, which keeps its old one if that fails.
func (c *comparison) opening() operation {
	slot, name, mode := c.rng.IntN(len(c.model.files)), oneOf(c, c.oldName(), c.newName()), c.mode()
	flags := oneOf(c, 0, unix.O_CREAT, unix.O_CREAT, unix.O_CREAT|unix.O_EXCL, unix.O_CREAT|unix.O_TRUNC, unix.O_APPEND, unix.O_TMPFILE)
	return act(func(s *side) error {
		fd, err := unix.Open(s.path(name), flags|unix.O_RDWR|unix.O_CLOEXEC, mode)
		if err == nil {
			err = s.close(slot)
			s.files[slot] = os.NewFile(uintptr(fd), name)
		}
		return err
	}, "open", slot, name, flags, mode)
}

func (c *comparison) onData() operation {
	slot, other := c.rng.IntN(len(c.model.files)), c.rng.IntN(len(c.model.files))
	if c.model.files[slot] == nil || c.model.files[other] == nil {
		return c.opening()
	}
	fd := func(s *side) int { return fdOf(s.files[slot]) }
	at, from, length, name := c.amount()-1, c.amount()-1, c.amount(), c.newName()
	data := c.bytes(length)
	const keepSize, punch, zero = unix.FALLOC_FL_KEEP_SIZE, unix.FALLOC_FL_PUNCH_HOLE, unix.FALLOC_FL_ZERO_RANGE
	mode := oneOf[uint32](c, 0, punch|keepSize, zero, zero|keepSize)
	write := ask(func(s *side) (any, error) { return unix.Pwrite(fd(s), data, at) }, "write", slot, at, length)
	return oneOf(c, write, write, write,
		act(func(s *side) error { return unix.Ftruncate(fd(s), at) }, "truncate", slot, at),
		act(func(s *side) error { return writeMapped(s.files[slot], data, at) }, "mmap", slot, at, length),
		act(func(s *side) error {
			if s.plain && mode&zero != 0 { // which tmpfs lacks
				return errors.Join(unix.Fallocate(fd(s), punch|keepSize, at, length), unix.Fallocate(fd(s), mode&keepSize, at, length))
			}
			return unix.Fallocate(fd(s), mode, at, length)
		}, "fallocate", slot, mode, at, length),
		act(func(s *side) error {
			return unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", fd(s)), unix.AT_FDCWD, s.path(name), unix.AT_SYMLINK_FOLLOW)
		}, "link", slot, name),
		ask(func(s *side) (any, error) {
			from, to := from, at
			return unix.CopyFileRange(fdOf(s.files[other]), &from, fd(s), &to, int(length), 0)
		}, "copy", other, from, slot, at, length),
		ask(func(s *side) (any, error) { return describeOpenFile(s.files[slot]) }, "describe", slot),
	)
}

// writeMapped writes through mmap as much of data as lies within the file.
func writeMapped(file *os.File, data []byte, at int64) error {
	info, err := file.Stat()
	if err != nil || at >= info.Size() {
		return err
	}
	mapped, err := unix.Mmap(fdOf(file), 0, int(info.Size()), unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	copy(mapped[at:], data)
	return errors.Join(unix.Msync(mapped, unix.MS_SYNC), unix.Munmap(mapped))
}

// describeOpenFile reads a file as cp does, skipping its holes, and as far as
// possible from the server.
func describeOpenFile(file *os.File) (string, error) {
	info, err := file.Stat()
	if err != nil {
		return "", err
	}
	data := make([]byte, info.Size())
	err = eachData(file, func(start, end int64) error {
		return errors.Join(unix.Fadvise(fdOf(file), start, end-start, unix.FADV_DONTNEED), errorOf(file.ReadAt(data[start:end], start)))
	})
	return fmt.Sprintf("%s, hash %x", attributes(info), xxh3.Hash(data)), err
}
