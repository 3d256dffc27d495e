// Package scratch lends working memory, so that a call need not allocate.
package scratch

import "sync"

// A Pool keeps as many buffers as were ever in use at once. Unlike a sync.Pool,
// it never drops one. The zero value is ready, and safe for concurrent use.
type Pool struct {
	mu   sync.Mutex
	free [][]byte
}

// Get returns a buffer with any contents.
func (p *Pool) Get(size int) []byte {
	var buffer []byte
	p.mu.Lock()
	if last := len(p.free) - 1; last >= 0 {
		buffer, p.free = p.free[last], p.free[:last]
	}
	p.mu.Unlock()
	if cap(buffer) < size {
		return make([]byte, size)
	}
	return buffer[:size]
}

// Put takes a buffer back.
func (p *Pool) Put(buffer []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.free = append(p.free, buffer)
}
