package metadata

import (
	"slices"
	"time"
)

// A timeline is what every change to the file tree must know of the snapshots.
type timeline struct {
	timelineRecord
	kept []SnapshotID // those that exist, in order; never changed in place
}

type timelineRecord struct {
	used      bool       // the record exists
	last      SnapshotID // the highest number that has been given out or skipped
	pastBytes int64      // what the past records take in a checkpoint
	changed   int64      // when a snapshot last came or went, in nanoseconds since 1970
}

func (r timelineRecord) encode() []byte {
	if !r.used {
		return nil
	}
	return newValue(uint64(r.last), uint64(r.pastBytes), uint64(r.changed))
}

func (d *decoder) timeline() timelineRecord {
	return timelineRecord{true, d.snapshotID(), d.int64(), int64(d.number())}
}

func (d *decoder) snapshotID() SnapshotID { return SnapshotID(d.upTo(maxSnapshotID + 1)) }

// touch notes that a snapshot has come or gone. NFS clients tell by the time, so that
// changes whatever the clock says.
func (l *timeline) touch(now time.Time) { l.used, l.changed = true, max(now.UnixNano(), l.changed+1) }

func (l *timeline) next() SnapshotID { return l.last + 1 }

// birth is that of new records. While there is no snapshot, any will do.
func (l *timeline) birth() SnapshotID {
	if len(l.kept) == 0 {
		return 0
	}
	return l.next()
}

func (l *timeline) has(s SnapshotID) bool {
	_, found := slices.BinarySearch(l.kept, s)
	return found
}

// viewers lists the snapshots that see a record.
func (l *timeline) viewers(birth, death SnapshotID) []SnapshotID {
	from, _ := slices.BinarySearch(l.kept, birth)
	count, _ := slices.BinarySearch(l.kept[from:], death)
	return l.kept[from : from+count]
}

func (l *timeline) sees(birth, death SnapshotID) bool { return len(l.viewers(birth, death)) > 0 }

// roomToKeep bounds by how much records of a size could grow if all files were deleted under
// a snapshot. A past record and its finder take at most a little over twice what the live one did.
func (l *timeline) roomToKeep(size int64) int64 { return max(0, size-l.pastBytes) * 9 / 8 }
