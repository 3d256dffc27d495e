package metadata

// Ino is an inode number. None is ever used twice; see [Tx.SkipNumbers].
//
// Its top bits may tag it, together with the number of a snapshot:
//
//	0 0 0 inode           a live inode
//	0 0 1 inode           its shadow, which has the stored bytes of its units
//	0 1 snapshot inode    that inode as a snapshot has it; never stored
//	1 0 snapshot inode    the owner of the inode's past records whose death is that number
type Ino uint64

// Root is the inode of the top directory, and the first that NewIno gives.
const Root Ino = 1

// SnapshotDir is the directory whose entries are the top directories of the snapshots.
const SnapshotDir = viewTag | Root

const (
	pastTag Ino = 1 << 63
	viewTag Ino = 1 << 62

	inodeBits      = 40 // under a tag
	maxSnapshotID  = 1<<22 - 2
	maxUntaggedIno = 1<<61 - 1
)

// InSnapshot tells whether an inode is SnapshotDir or lies under it. Those can only be read.
func (ino Ino) InSnapshot() bool { return ino&viewTag != 0 }

// Snapshot is the one that an inode lies in, or 0.
func (ino Ino) Snapshot() SnapshotID {
	if !ino.InSnapshot() {
		return 0
	}
	return ino.taggedWith()
}

// in returns the inode as a snapshot has it, or with 0 the live one.
func (ino Ino) in(s SnapshotID) Ino {
	if s == 0 {
		return ino.untagged()
	}
	return viewTag | Ino(s)<<inodeBits | ino.untagged()
}

func (ino Ino) diedAt(death SnapshotID) Ino { return pastTag | Ino(death)<<inodeBits | ino.untagged() }

func (ino Ino) past() bool { return ino&pastTag != 0 }

func (ino Ino) taggedWith() SnapshotID { return SnapshotID(ino &^ (pastTag | viewTag) >> inodeBits) }

func (ino Ino) untagged() Ino {
	if ino&(pastTag|viewTag) == 0 {
		return ino
	}
	return ino & (1<<inodeBits - 1)
}

// death is that of the records that the inode owns. A live one's has not come yet.
func (ino Ino) death() SnapshotID {
	if ino.past() {
		return ino.taggedWith()
	}
	return maxSnapshotID + 1
}
