package adapter

import (
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"sxfs/fs/internal/core"
	"sxfs/fs/internal/pagecache"
	"sxfs/metadata"
)

func entryOf(n *core.Inode) fuse.EntryOut {
	return fuse.EntryOut{NodeId: uint64(n.Ino), Generation: pagecache.Generation, EntryValid: cacheSeconds, AttrValid: attrSeconds(n.Ino), Attr: attrOf(n)}
}

func (a *adapter) Lookup(_ cancel, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	n, err := a.fs.Lookup(ino(in), name)
	if err == syscall.ENOENT {
		*out = fuse.EntryOut{EntryValid: a.nameSeconds(ino(in), name, false)} // node 0 has the kernel remember that
		return fuse.OK
	}
	*out = entryOf(&n)
	out.EntryValid = a.nameSeconds(ino(in), name, true)
	if n.Ino == metadata.SnapshotDir {
		out.Generation += a.displaced.Load()
	}
	if err == nil && ino(in) == metadata.SnapshotDir && name == ".." {
		a.connectSnapshotDir()
	}
	return a.status(in, err)
}

// connectSnapshotDir is for a kernel that has a directory's handle, and is finding its way up
// from there. It would search the top directory's listing for the next name, unless it knows it.
func (a *adapter) connectSnapshotDir() {
	if err := a.pages.LookUp(a.fs.SnapshotDirName()); err != nil {
		a.log.Warn("the handle of a directory in a snapshot may be refused as stale", "error", err)
	}
}

func (a *adapter) Forget(node, count uint64) { a.fs.Forget(core.Ino(node), count) }

func (a *adapter) make(in *fuse.InHeader, name string, spec core.Spec, out *fuse.EntryOut) fuse.Status {
	spec.UID, spec.GID, spec.Caller = in.Uid, in.Gid, (*caller)(&in.Caller)
	n, err := a.fs.Make(ino(in), name, spec)
	*out = entryOf(&n)
	return a.status(in, err)
}

func (a *adapter) Mknod(_ cancel, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return a.make(&in.InHeader, name, core.Spec{Mode: in.Mode, Umask: in.Umask, Device: in.Rdev}, out)
}

func (a *adapter) Mkdir(_ cancel, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return a.make(&in.InHeader, name, core.Spec{Mode: in.Mode | syscall.S_IFDIR, Umask: in.Umask}, out)
}

func (a *adapter) Symlink(_ cancel, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return a.make(in, name, core.Spec{Mode: syscall.S_IFLNK | 0o777, Target: target}, out)
}

func (a *adapter) Create(_ cancel, in *fuse.CreateIn, name string, out *fuse.CreateOut) fuse.Status {
	status := a.make(&in.InHeader, name, core.Spec{Mode: in.Mode | syscall.S_IFREG, Umask: in.Umask}, &out.EntryOut)
	if status.Ok() {
		out.Fh, out.OpenFlags = a.pages.Open(out.NodeId, in.Flags), fuse.FOPEN_KEEP_CACHE
	}
	return status
}

func (a *adapter) Tmpfile(_ cancel, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	spec := core.Spec{Mode: in.Mode | syscall.S_IFREG, Umask: in.Umask, UID: in.Uid, GID: in.Gid, Caller: (*caller)(&in.Caller)}
	n, err := a.fs.MakeUnnamed(ino(&in.InHeader), spec)
	out.EntryOut, out.OpenFlags = entryOf(&n), fuse.FOPEN_KEEP_CACHE
	out.Nlink = 1 // the kernel takes one off
	out.AttrValid = 0
	if err == nil {
		out.Fh = a.pages.Open(out.NodeId, in.Flags)
	}
	return a.status(&in.InHeader, err)
}

func (a *adapter) Link(_ cancel, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	n, err := a.fs.Link(core.Ino(in.Oldnodeid), ino(&in.InHeader), name)
	*out = entryOf(&n)
	return a.status(&in.InHeader, err)
}

func (a *adapter) Unlink(_ cancel, in *fuse.InHeader, name string) fuse.Status {
	return a.status(in, a.fs.Unlink(ino(in), name))
}

func (a *adapter) Rmdir(_ cancel, in *fuse.InHeader, name string) fuse.Status {
	return a.status(in, a.fs.Rmdir(ino(in), name))
}

func (a *adapter) Rename(_ cancel, in *fuse.RenameIn, oldName, newName string) fuse.Status {
	from, to := ino(&in.InHeader), core.Ino(in.Newdir)
	var err error
	if in.Flags&unix.RENAME_WHITEOUT != 0 {
		err = a.fs.RenameWithWhiteout(from, oldName, to, newName, in.Flags&^unix.RENAME_WHITEOUT, in.Uid, in.Gid)
	} else {
		err = a.fs.Rename(from, oldName, to, newName, in.Flags)
	}
	if err == nil && to == metadata.Root && newName == a.fs.SnapshotDirName() {
		a.displaced.Add(1)
	}
	return a.status(&in.InHeader, err)
}

func (a *adapter) Readlink(_ cancel, in *fuse.InHeader) ([]byte, fuse.Status) {
	target, err := a.fs.Readlink(ino(in))
	return []byte(target), a.accessed(in, 0, err)
}

func direntOf(e metadata.Entry) fuse.DirEntry {
	return fuse.DirEntry{Name: e.Name, Ino: uint64(e.Ino), Mode: e.Type, Off: e.Cookie}
}

func (a *adapter) ReadDir(_ cancel, in *fuse.ReadIn, list *fuse.DirEntryList) fuse.Status {
	return a.accessed(&in.InHeader, in.Flags, a.fs.ReadDir(ino(&in.InHeader), in.Offset, false, func(e metadata.Entry, _ *core.Inode) bool {
		return list.AddDirEntry(direntOf(e))
	}))
}

func (a *adapter) ReadDirPlus(_ cancel, in *fuse.ReadIn, list *fuse.DirEntryList) fuse.Status {
	return a.accessed(&in.InHeader, in.Flags, a.fs.ReadDir(ino(&in.InHeader), in.Offset, true, func(e metadata.Entry, n *core.Inode) bool {
		out := list.AddDirLookupEntry(direntOf(e))
		if out != nil && n != nil {
			*out = entryOf(n)
			out.EntryValid = a.nameSeconds(ino(&in.InHeader), e.Name, true)
		}
		return out != nil
	}))
}
