package chores

import (
	"slices"
	"sync"

	"sxfs/metadata"
)

// MaxScattered bounds the files that wait to be defragmented. One that is left out is
// noted again when it is next read.
const MaxScattered = 1024

// Files is a set of inodes. The zero value is empty.
type Files struct {
	mu     sync.Mutex
	inodes []metadata.Ino // sorted
}

// Add adds a file, if there is room.
func (f *Files) Add(ino metadata.Ino) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if i, found := slices.BinarySearch(f.inodes, ino); !found && len(f.inodes) < MaxScattered {
		f.inodes = slices.Insert(f.inodes, i, ino)
	}
}

// Take removes up to a number of files, and returns them.
func (f *Files) Take(most int) []metadata.Ino {
	f.mu.Lock()
	defer f.mu.Unlock()
	taken := slices.Clone(f.inodes[:min(most, len(f.inodes))])
	f.inodes = slices.Delete(f.inodes, 0, len(taken))
	return taken
}
