package metadata

import "slices"

// What only a deleted snapshot held died after it, and no later than the next. So purging
// looks at those records alone, and removes the ones that no snapshot sees. It adds nothing,
// and may begin again at any time.

// A Purge says how far the purging of deleted snapshots has got. The zero one is at the start.
type Purge struct {
	// Visited counts the records looked at.
	Visited int64

	deleted SnapshotID
	kind    int // among datedKinds
	next    string
}

// Purging tells whether Purge has anything to do.
func (tx *Tx) Purging() bool { return tx.firstFrom(deletedKind, 0) != 0 }

// Unpurged counts the records that Purge would visit from the start.
func (tx *Tx) Unpurged() (count int64) {
	for _, deleted := range slices.Collect(keyNumbers[SnapshotID](tx, deletedKind, 0)) {
		following := tx.following(deleted)
		for _, kind := range datedKinds {
			for key := range tx.scan(kind, firstPast(kind, deleted)) {
				if ownerOf(key).death() > following {
					break
				}
				count++
			}
		}
	}
	return count
}

// firstFrom returns the first snapshot with a record of a kind, from one on, or 0.
func (tx *Tx) firstFrom(kind string, from SnapshotID) SnapshotID {
	for id := range keyNumbers[SnapshotID](tx, kind, uint64(from)) {
		return id
	}
	return 0
}

// following is the next snapshot after one, also if that waits to be purged.
func (tx *Tx) following(s SnapshotID) SnapshotID {
	following := tx.line.next()
	if later := tx.line.viewers(s+1, following); len(later) > 0 {
		following = later[0]
	}
	if deleted := tx.firstFrom(deletedKind, s+1); deleted != 0 {
		following = min(following, deleted)
	}
	return following
}

// Purge goes on from p for about a number of records, and returns where it has got to.
// The oldest snapshot comes first, since deleting it may have freed records that the
// purging of a later one has passed.
func (tx *Tx) Purge(p Purge, limit int) Purge {
	for deleted := tx.firstFrom(deletedKind, 0); limit > 0 && tx.err == nil; {
		switch {
		case deleted == 0:
			return p
		case deleted != p.deleted:
			p = Purge{Visited: p.Visited, deleted: deleted}
		case p.kind == len(datedKinds):
			tx.put(makeKey(deletedKind, uint64(deleted)), nil)
			deleted = tx.firstFrom(deletedKind, deleted+1) // not from 0, which walks over all that were just removed
			limit--
		default:
			visited, last := tx.purgeSome(datedKinds[p.kind], deleted, p.next, limit)
			p.Visited, p.next = p.Visited+int64(visited), last+"\x00"
			if visited < limit {
				p.kind, p.next = p.kind+1, ""
			}
			limit -= visited
		}
	}
	return p
}

func (tx *Tx) purgeSome(kind string, deleted SnapshotID, from string, limit int) (visited int, last string) {
	type record struct {
		key   string
		value []byte
	}
	var unseen []record
	following := tx.following(deleted)
	for key, value := range tx.scan(kind, max(from, firstPast(kind, deleted))) {
		death := ownerOf(key).death()
		if death > following || visited == limit {
			break
		}
		if !tx.line.sees(birthOf(value), death) {
			unseen = append(unseen, record{key, value})
		}
		visited, last = visited+1, key
	}
	for _, r := range unseen {
		tx.forget(r.key, r.value)
	}
	return visited, last
}

// forget removes a past record that no snapshot sees.
func (tx *Tx) forget(key string, value []byte) {
	switch key[:inoAt] {
	case extentKind:
		if e, ok := tx.decodeExtent(key, value); ok {
			tx.removeExtent(e)
			tx.dropReferences(e.Span.Stripe, int64(e.Span.Length))
		}
	case inodeKind:
		tx.removePast(key, value)
		if n, _ := decode(tx, value, (*decoder).inode); n.Stored > 0 {
			tx.rejoin(ownerOf(key).untagged(), n.Size)
		}
	default:
		tx.removePast(key, value)
	}
}

// rejoin joins the extents that meet at an offset, if only a snapshot kept them apart.
// That is where the file ended in it.
func (tx *Tx) rejoin(ino Ino, offset int64) {
	for _, e := range first(tx.datedExtents(ino, offset, offset+1), 1) {
		if _, joins := tx.joinable(e); joins {
			tx.removeExtent(e)
			tx.join(e)
		}
	}
}
