package metadata

import (
	"fmt"
	"iter"
	"math"
	"slices"
	"syscall"
)

// Counts says how much Check went through, of the live tree.
type Counts struct {
	Inodes, Entries, Extents int64
}

// Check verifies that all records agree with each other and with their digest,
// and reports each way in which they do not. The transaction must be frozen.
// length says how many bytes of a stripe extents may point to.
func (tx *Tx) Check(length func(StripeID) int, report func(problem string)) Counts {
	c := &checker{Tx: tx, report: report, kinds: make(map[string]int64)}
	c.digest()
	for n := range tx.inodes() {
		c.inode(n)
	}
	shadowed := c.units()
	extents := c.n.Extents + shadowed + c.history()
	c.usages(length)

	// Every record that was looked for is there. These show that there are no others.
	counters := tx.counters()
	for what, counts := range map[string][2]int64{
		"inodes":           {c.n.Inodes, int64(counters.inodes)},
		"names":            {c.kinds[nameKind], c.n.Entries},
		"listed entries":   {c.kinds[listingKind], c.n.Entries},
		"parent links":     {c.kinds[parentKind], c.n.Entries},
		"extents":          {c.kinds[extentKind], c.n.Extents + shadowed},
		"compressed files": {c.kinds[savedKind], c.compressed},
		"back-references":  {c.kinds[backrefKind], extents},
		"counted extents":  {c.counted, extents},
		"xattrs":           {c.kinds[xattrKind], c.xattrs},
		"orphans":          {c.kinds[orphanKind], c.orphans},
	} {
		c.want(counts[0] == counts[1], "there are %d %s, not %d", counts[0], what, counts[1])
	}
	_, hasRoot := tx.Inode(Root)
	c.want(hasRoot, "there is no top directory")
	return c.n
}

type checker struct {
	*Tx
	n                        Counts
	report                   func(string)
	kinds                    map[string]int64
	xattrs, orphans, counted int64
	pastBytes, compressed    int64
}

func (c *checker) want(holds bool, format string, args ...any) {
	if !holds {
		c.report(fmt.Sprintf(format, args...))
	}
}

func (c *checker) digest() {
	var found totals
	for key, value := range c.scan("", "") {
		found = found.plus(totalsOf(key, value))
		kind := key[:min(len(key), len(inodeKind))]
		if isPast(key) {
			c.pastBytes += totalsOf(key, value).bytes
			if kind != backrefKind {
				kind = key[:1] // not among the live ones
			}
		}
		c.kinds[kind]++
	}
	want := c.base.plus(c.top.delta)
	if committing := c.below[0]; committing != nil {
		want = want.plus(committing.delta)
	}
	c.want(found == want, "%s", found.against(want))
}

func (tx *Tx) inodes() iter.Seq[Inode] {
	return func(yield func(Inode) bool) {
		for key, value := range tx.live(inodeKind) {
			n, ok := decode(tx, value, (*decoder).inode)
			n.Ino = Ino(tx.keyNumber(key, 0))
			if !ok || !yield(n) {
				return
			}
		}
	}
}

func isDir(mode uint32) bool { return mode&syscall.S_IFMT == syscall.S_IFDIR }

// parents lists the directory of each of an inode's entries.
func (tx *Tx) parents(ino Ino) (dirs []Ino) {
	for key := range tx.records(parentKind, ino, "", "") {
		dirs = append(dirs, Ino(tx.keyNumber(key, 1)))
	}
	return dirs
}

func (c *checker) inode(n Inode) {
	c.n.Inodes++
	c.want(uint64(n.Ino) <= c.counters().lastIno, "inode %d has a number that was never given", n.Ino)
	listed := c.get(makeKey(orphanKind, uint64(n.Ino))) != nil
	c.want(listed == n.orphan(), "inode %d is wrongly listed, or not listed, as an orphan", n.Ino)
	if listed {
		c.orphans++
	}
	if n.Flags != 0 {
		c.want(c.get(makeKey(flaggedKind, uint64(n.Ino))) != nil, "inode %d has flags, but is not listed for them", n.Ino)
	}
	if n.Xattrs > 0 {
		size := 0
		for _, name := range c.XattrNames(n.Ino) {
			size, c.xattrs = size+len(name)+1, c.xattrs+1
		}
		c.want(size == n.Xattrs, "inode %d has %d bytes of xattr names, not %d", n.Ino, size, n.Xattrs)
	}
	parents := c.parents(n.Ino)
	links := len(parents)
	if isDir(n.Mode) {
		links = c.directory(n, parents)
	} else if n.Stored > 0 {
		c.fileExtents(n)
	}
	c.want(links == int(n.Links), "inode %d has %d links, not %d", n.Ino, links, n.Links)
}

// directory returns the number of links that a directory should have.
func (c *checker) directory(dir Inode, parents []Ino) (links int) {
	var entries int64
	for e := range c.Entries(dir.Ino, 0) {
		entries++
		c.entry(dir.Ino, e)
		c.want(e.Cookie <= dir.LastCookie, "the cookie of %q in directory %d was never given", e.Name, dir.Ino)
		if isDir(e.Type) {
			links++
		}
	}
	c.n.Entries += entries
	c.want(entries == dir.Entries, "directory %d has %d entries, not %d", dir.Ino, entries, dir.Entries)
	if dir.Ino != Root && len(parents) == 0 {
		c.want(entries == 0, "directory %d has entries but no name", dir.Ino)
		return 0
	}
	c.want(dir.Ino == Root && len(parents) == 0 || slices.Equal(parents, []Ino{dir.Parent}),
		"directory %d is named in %v, and says that its parent is %d", dir.Ino, parents, dir.Parent)
	c.want(c.rooted(dir), "directory %d cannot be reached from the top", dir.Ino)
	return links + 2
}

// rooted tells whether a directory's parents lead to the root.
func (tx *Tx) rooted(dir Inode) bool {
	seen := make(map[Ino]bool)
	for ok := true; ok && !seen[dir.Ino]; dir, ok = tx.Inode(dir.Parent) {
		seen[dir.Ino] = true
		if dir.Ino == Root {
			return true
		}
	}
	return false
}

func (c *checker) fileExtents(n Inode) {
	var stored, saved, end int64
	for e := range c.Extents(n.Ino, 0, math.MaxInt64) {
		c.n.Extents++
		c.want(e.Start >= end && e.Span.Length > 0, "inode %d has overlapping extents at %d", n.Ino, e.Start)
		c.backref(e)
		stored, saved, end = stored+int64(e.Span.Length), saved+c.saved(e.Span), e.End()
	}
	if saved > 0 {
		c.compressed++
		recorded, _ := decode(c.Tx, c.get(makeKey(savedKind, uint64(n.Ino))), (*decoder).int64)
		c.want(saved == recorded, "compression saves inode %d %d bytes, not %d", n.Ino, saved, recorded)
	}
	c.want(stored == n.Stored, "inode %d has %d bytes in extents, not %d", n.Ino, stored, n.Stored)
	c.want(end <= n.Size || n.Trimming, "inode %d has extents past its end", n.Ino)
}

func (c *checker) backref(e Extent) {
	c.want(slices.Equal(c.get(e.backrefKey()), e.backrefValue()), "inode %d has no back-reference at %d", e.Ino, e.Start)
}

func (c *checker) usages(length func(StripeID) int) {
	var allLive int64
	for u := range c.Tx.usages(0) {
		extents := slices.Collect(c.ExtentsIn(u.Stripe))
		c.counted += int64(len(extents))
		found, end := Usage{Stripe: u.Stripe}, 0
		for _, e := range extents {
			found.Referenced, end = found.Referenced+int64(e.Span.Length), max(end, e.Span.End())
		}
		for _, e := range Distinct(extents) {
			found.Live += int64(e.Span.Length)
		}
		if c.get(makeKey(recountKind, uint64(u.Stripe))) != nil {
			found.Live = max(found.Live, u.Live)
		}
		c.want(found == u, "stripe %d has the usage %v, not %v", u.Stripe, found, u)
		lengthOf := c.lengthOf
		if u.Stripe.isStripe() {
			lengthOf, allLive = length, allLive+u.Live
		}
		c.want(end <= lengthOf(u.Stripe), "extents point past what exists of stripe %d", u.Stripe)
	}
	c.want(allLive == c.LiveBytes(), "there are %d live bytes, not %d", allLive, c.LiveBytes())
}
