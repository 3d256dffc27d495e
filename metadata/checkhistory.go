package metadata

import (
	"slices"
	"syscall"
)

// history checks the snapshots and the past records, and returns how many of those are extents.
func (c *checker) history() (extents int64) {
	var kept []SnapshotID
	for s := range c.Snapshots(0) {
		named, _ := c.SnapshotNamed(s.Name)
		_, hasRoot := c.Inode(Root.in(s.ID))
		c.want(named.ID == s.ID && s.ID <= c.line.last && hasRoot, "the records of snapshot %d disagree", s.ID)
		kept = append(kept, s.ID)
	}
	c.want(slices.Equal(kept, c.line.kept) && c.kinds[snapshotNameKind] == int64(len(kept)), "the lists of the snapshots disagree")

	var records int64
	changed, purging := make(map[Ino]bool), c.Purging()
	for _, kind := range datedKinds {
		for key, value := range c.scan(kind, firstPast(kind, 0)) {
			records, changed[ownerOf(key).untagged()] = records+1, true
			birth, death := birthOf(value), ownerOf(key).death()
			c.want(birth < death && death <= c.line.next(), "the past record %x was born at %d", key, birth)
			c.want(slices.Equal(c.get(finderOf(key)), dated(newValue(), birth)), "the past record %x has no finder", key)
			viewers := c.line.viewers(birth, death)
			c.want(len(viewers) > 0 || purging, "no snapshot has the past record %x, but it would never be freed", key)
			if kind == extentKind {
				extents++
				e, _ := c.decodeExtent(key, value)
				c.backref(e.Extent)
			}
			if kind == listingKind && len(viewers) > 0 {
				e, _ := decode(c.Tx, value, (*decoder).listedEntry)
				e.Ino, e.Cookie = e.Ino.in(viewers[0]), c.keyNumber(key, 1)
				c.entry(ownerOf(key).in(viewers[0]), e)
			}
		}
	}
	c.want(c.kinds[finderTree] == records, "there are %d finders, not %d", c.kinds[finderTree], records)
	c.want(c.pastBytes == c.line.pastBytes, "the past records take %d bytes, not %d", c.pastBytes, c.line.pastBytes)
	for ino := range changed {
		c.versionsOf(ino)
	}
	for key, value := range c.live(inodeKind) {
		if !changed[ownerOf(key)] && c.line.sees(0, birthOf(value)) { // it is new, or its past is lost
			c.versionsOf(ownerOf(key))
		}
	}
	return extents
}

// entry checks the records of an entry, whose directory may be in a snapshot.
func (c *checker) entry(dir Ino, e Entry) {
	named, _ := c.Entry(dir, e.Name)
	n, exists := c.Inode(e.Ino)
	linked := c.read(makeKey(parentKind, uint64(e.Ino), uint64(dir.untagged()), e.Cookie)) != nil
	c.want(named == e && linked, "the records of %q in directory %d disagree", e.Name, dir)
	c.want(exists && n.Mode&syscall.S_IFMT == e.Type, "%q in directory %d names no inode of its type", e.Name, dir)
}

// A tally is what an inode's other records must add up to.
type tally struct{ stored, entries, xattrs, names int64 }

func (t tally) plus(u tally, sign int64) tally {
	return tally{t.stored + sign*u.stored, t.entries + sign*u.entries, t.xattrs + sign*u.xattrs, t.names + sign*u.names}
}

// versionsOf checks an inode in all snapshots, in one pass over its records.
func (c *checker) versionsOf(ino Ino) {
	steps := make(map[int]tally) // by which the sum changes, at an index of the snapshots
	for _, kind := range datedKinds {
		for key, value := range c.versions(kind, ino, "") {
			from, _ := slices.BinarySearch(c.line.kept, birthOf(value))
			to, _ := slices.BinarySearch(c.line.kept, ownerOf(key).death())
			if ownerOf(key).past() {
				value = c.get(key)
			}
			t := c.tallyOf(key, value)
			steps[from] = steps[from].plus(t, +1)
			steps[to] = steps[to].plus(t, -1)
		}
	}
	// The inode counts against its records, so the sum is zero throughout.
	for i, step := range steps {
		if i < len(c.line.kept) && step != (tally{}) {
			c.want(false, "the records of inode %d disagree in snapshot %d, by %+v", ino, c.line.kept[i], step)
		}
	}
}

func (c *checker) tallyOf(key string, value []byte) (t tally) {
	switch key[:inoAt] {
	case extentKind:
		e, _ := c.decodeExtent(key, value)
		t.stored = int64(e.Span.Length)
	case listingKind:
		t.entries = 1
	case xattrKind:
		t.xattrs = int64(len(key) - afterIno + 1)
	case parentKind:
		t.names = 1
	case inodeKind:
		n, _ := decode(c.Tx, value, (*decoder).inode)
		names := int64(n.Links)
		if isDir(n.Mode) {
			names = int64(flag(n.Links > 0 && ownerOf(key).untagged() != Root))
		}
		t = t.plus(tally{n.Stored, n.Entries, int64(n.Xattrs), names}, -1)
	}
	return t
}
