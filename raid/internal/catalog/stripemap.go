package catalog

import (
	"maps"
	"sync"

	"sxfs/metadata"
)

// A StripeMap has a value for each of some stripes. It is safe for concurrent use.
type StripeMap[V any] struct {
	mu      sync.RWMutex
	stripes map[metadata.StripeID]V
}

// Get returns a stripe's value, or the zero one.
func (m *StripeMap[V]) Get(id metadata.StripeID) V {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.stripes[id]
}

// All returns a copy of the map.
func (m *StripeMap[V]) All() map[metadata.StripeID]V {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return maps.Clone(m.stripes)
}

// Put sets a stripe's value.
func (m *StripeMap[V]) Put(id metadata.StripeID, value V) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stripes[id] = value
}

// Forget removes a stripe.
func (m *StripeMap[V]) Forget(id metadata.StripeID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.stripes, id)
}
