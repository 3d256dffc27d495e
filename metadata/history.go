package metadata

import (
	"encoding/binary"
	"iter"
	"strings"
)

// A record of the file tree has a birth: the number of the next snapshot when it was
// written. A change to one that some snapshot sees keeps the old value as a past record,
// whose death is the number of the next snapshot then. Snapshot s sees the records with
// birth <= s < death.
//
// A past record has its live key, with the inode tagged by the death. So the live tree never
// meets one, and what died between two snapshots lies together. Its finder has the live key
// and then the death, so that all the versions of a record lie together too.

// datedKinds are those that have a birth. The first number of their keys is an inode.
var datedKinds = [...]string{extentKind, xattrKind, parentKind, listingKind, nameKind, inodeKind}

const (
	inoAt       = len(inodeKind)
	afterIno    = inoAt + 8
	deathLength = 1 + 4 // a zero, which ends a name, and the number
)

// ownerOf returns the inode in a key of a dated kind.
func ownerOf(key string) Ino {
	if len(key) < afterIno {
		return 0
	}
	return Ino(binary.BigEndian.Uint64([]byte(key[inoAt:afterIno])))
}

func withOwner(key string, ino Ino) string { return makeKey(key[:inoAt], uint64(ino)) + key[afterIno:] }

// isPast tells whether a record is only there for snapshots.
func isPast(key string) bool {
	switch {
	case strings.HasPrefix(key, backrefKind):
		return len(key) > afterIno && key[afterIno] >= 0x80
	case strings.HasPrefix(key, fileTree):
		return len(key) > inoAt && key[inoAt] >= 0x80
	}
	return strings.HasPrefix(key, finderTree)
}

// finderOf returns the key of a past record's finder.
func finderOf(pastKey string) string {
	owner := ownerOf(pastKey)
	return finderKey(withOwner(pastKey, owner.untagged()), owner.death())
}

func finderKey(liveKey string, death SnapshotID) string {
	return finderTree + liveKey[1:] + string(binary.BigEndian.AppendUint32([]byte{0}, uint32(death)))
}

// found undoes finderKey.
func (tx *Tx) found(finder string) (liveKey string, death SnapshotID) {
	end := len(finder) - deathLength
	if end < afterIno {
		tx.inconsistent("key %q is too short", finder)
		return makeKey(inodeKind, 0), 0
	}
	return fileTree + finder[1:end], SnapshotID(binary.BigEndian.Uint32([]byte(finder[end+1:])))
}

// dated returns a value with a birth. One of 0 is left out.
func dated(value []byte, birth SnapshotID) []byte {
	if value == nil || birth == 0 {
		return value
	}
	return append(appendNumbers(make([]byte, 0, len(value)+4), datedVersion, uint64(birth)), value[1:]...)
}

func birthOf(value []byte) SnapshotID {
	if len(value) < 2 || value[0] != datedVersion {
		return 0
	}
	birth, _ := binary.Uvarint(value[1:]) // decoding the value finds what is wrong with it
	return SnapshotID(birth)
}

// revise is replace for a record of a dated kind, other than an extent.
func (tx *Tx) revise(key string, old, value []byte) {
	tx.wantLive(ownerOf(key))
	if old != nil && tx.line.sees(birthOf(old), tx.line.next()) {
		tx.addPast(withOwner(key, ownerOf(key).diedAt(tx.line.next())), old)
	}
	tx.replace(key, old, dated(value, tx.line.birth()))
}

func (tx *Tx) wantLive(ino Ino) {
	if ino > maxUntaggedIno {
		tx.inconsistent("inode %d is part of a snapshot, and was about to be changed", ino)
	}
}

func (tx *Tx) addPast(key string, value []byte) {
	tx.replace(key, nil, value)
	tx.replace(finderOf(key), nil, dated(newValue(), birthOf(value)))
}

func (tx *Tx) removePast(key string, value []byte) {
	tx.replace(key, value, nil)
	tx.replace(finderOf(key), dated(newValue(), birthOf(value)), nil)
}

// read is get for a key of a dated kind, whose inode may be in a snapshot.
func (tx *Tx) read(key string) []byte {
	owner := ownerOf(key)
	if !owner.InSnapshot() {
		return tx.get(key)
	}
	s, key := owner.Snapshot(), withOwner(key, owner.untagged())
	if !tx.line.has(s) {
		return nil
	}
	if value := tx.get(key); value != nil && birthOf(value) <= s {
		return value
	}
	from := finderKey(key, s+1)
	for finder, value := range tx.scan(from[:len(from)-4], from) {
		if birthOf(value) <= s {
			_, death := tx.found(finder)
			return tx.pastValue(withOwner(key, owner.diedAt(death)))
		}
		break
	}
	return nil
}

func (tx *Tx) pastValue(key string) []byte {
	value := tx.get(key)
	if value == nil && !tx.store.salvaged() {
		tx.inconsistent("the past record %q is lost", key)
	}
	return value
}

// records yields in order an inode's records of a dated kind, those whose keys go on
// with from or more. The inode may be in a snapshot: each key then has the record's real
// owner, and none is looked at whose key goes on with until or more, unless that is empty.
func (tx *Tx) records(kind string, ino Ino, from, until string) iter.Seq2[string, []byte] {
	if !ino.InSnapshot() {
		prefix := makeKey(kind, uint64(ino))
		return tx.scan(prefix, prefix+from)
	}
	s := ino.Snapshot()
	return func(yield func(string, []byte) bool) {
		if !tx.line.has(s) {
			return
		}
		for key, value := range tx.versions(kind, ino.untagged(), from) {
			owner := ownerOf(key)
			if until != "" && key[afterIno:] >= until {
				return
			}
			if birthOf(value) > s || owner.death() <= s {
				continue
			}
			if owner.past() {
				value = tx.pastValue(key)
			}
			if value != nil && !yield(key, value) {
				return
			}
		}
	}
}

// versions is records for all that a live inode has and had. A past record comes with
// the value of its finder, which has only the birth.
func (tx *Tx) versions(kind string, ino Ino, from string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		prefix := makeKey(kind, uint64(ino))
		nextLive, stop := iter.Pull2(tx.scan(prefix, prefix+from))
		defer stop()
		live, value, more := nextLive()
		prefix = finderTree + prefix[1:]
		for finder, birth := range tx.scan(prefix, prefix+from) {
			key, death := tx.found(finder)
			for ; more && live < key; live, value, more = nextLive() {
				if !yield(live, value) {
					return
				}
			}
			if !yield(withOwner(key, ino.diedAt(death)), birth) {
				return
			}
		}
		for more && yield(live, value) {
			live, value, more = nextLive()
		}
	}
}

// live yields the live records of a dated kind.
func (tx *Tx) live(kind string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for key, value := range tx.scan(kind, kind) {
			if isPast(key) || !yield(key, value) {
				return
			}
		}
	}
}

// firstPast is below the keys of all past records of a kind that died after a snapshot.
func firstPast(kind string, after SnapshotID) string {
	return makeKey(kind, uint64(Ino(0).diedAt(after+1)))
}

// lostSince yields the past records of a kind that one snapshot sees, and a later one
// does not. If that is 0, it stands for the live tree.
func (tx *Tx) lostSince(kind string, old, later SnapshotID) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for key, value := range tx.scan(kind, firstPast(kind, old)) {
			if later != 0 && ownerOf(key).death() > later || birthOf(value) <= old && !yield(key, value) {
				return
			}
		}
	}
}
