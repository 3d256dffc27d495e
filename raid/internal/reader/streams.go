package reader

import (
	"slices"
	"sync"

	"sxfs/metadata"
)

const (
	// Only reads of this size count towards a stream. The kernel joins smaller ones.
	streamingRead = 64 << 10
	// The kernel has several reads of a stream under way, which may arrive out of order
	// by this much.
	disorder = 8 << 20
	// aheadMemory is what all streams together may have read ahead. The rest of the cache
	// is for the ends of their chunks, and for headers.
	aheadMemory = cacheMemory - headerMemory*3/2
	maxStreams  = 256
)

// streams are the files that are being read in order.
type streams struct {
	mu   sync.Mutex
	list []*stream // the one read last is last
}

type stream struct {
	ino    metadata.Ino
	next   int64   // the offset past its furthest read
	length int64   // of all its reads
	ahead  int64   // how far it has been read ahead, or 0 if it has not proved a stream yet
	cost   float64 // the bytes of chunks for each byte of it, lately: more than 1 if it is scattered
	idle   int     // sweeps since its last read
}

// continuedBy tells whether a read at an offset belongs to the stream.
func (s *stream) continuedBy(offset int64) bool {
	return offset == s.next || s.ahead > 0 && offset >= s.next-disorder && offset <= s.next+disorder
}

// note takes in a read. If that begins a file or continues a stream, it returns the stream
// and how many bytes it may have ahead of it: more the longer it has lasted, up to its share.
func (l *streams) note(ino metadata.Ino, offset, length int64) (s *stream, depth int64) {
	i := slices.IndexFunc(l.list, func(s *stream) bool { return s.ino == ino && s.continuedBy(offset) })
	s = &stream{ino: ino}
	if i >= 0 {
		s = l.list[i]
		l.list = slices.Delete(l.list, i, i+1)
	}
	l.list = append(l.list[max(0, len(l.list)+1-maxStreams):], s)
	s.next, s.length, s.idle = max(s.next, offset+length), s.length+length, 0
	if i < 0 && offset > 0 {
		return nil, 0
	}
	sharing := int64(1)
	for _, other := range l.list {
		if other != s && other.ahead > other.next {
			sharing++
		}
	}
	return s, min(8*s.length, aheadMemory/sharing)
}

// sweep forgets the streams that have ended.
func (l *streams) sweep() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.list = slices.DeleteFunc(l.list, func(s *stream) bool { s.idle++; return s.idle > idleSweeps })
}
