package index

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/dgraph-io/badger/v4"
)

// A View reads the index as it stood at one moment.
type View struct {
	Index  *Index
	txn    *badger.Txn
	pinned bool
}

// View returns a view that must be closed before two more Applies have begun.
func (x *Index) View() *View {
	return &View{Index: x, txn: x.db.NewTransactionAt(x.version.Load(), false)}
}

// Snapshot returns a view that may be kept for long.
func (x *Index) Snapshot() *View {
	x.mu.Lock()
	defer x.mu.Unlock()
	view := x.View()
	view.pinned, x.pins[view] = true, view.txn.ReadTs()
	return view
}

// Close releases the view.
func (v *View) Close() {
	_ = v.Index.guard(func() error { v.txn.Discard(); return nil }) // a damaged index needs no tidying
	if v.pinned {
		v.Index.mu.Lock()
		defer v.Index.mu.Unlock()
		delete(v.Index.pins, v)
	}
}

// Get returns a key's value, or nil if it has none.
func (v *View) Get(key string) (value []byte, err error) {
	err = v.Index.guard(func() error {
		item, err := v.txn.Get([]byte(key))
		if err == nil {
			value, err = checked(key, item)
		} else if errors.Is(err, badger.ErrKeyNotFound) {
			return nil
		}
		return err
	})
	if err := cmp.Or(err, v.Index.recheck()); err != nil {
		return nil, err
	}
	return value, nil
}

// Scan visits in order the keys that start with prefix, beginning at from,
// until visit returns false.
func (v *View) Scan(prefix, from string, visit func(key string, value []byte) bool) error {
	var (
		it    *badger.Iterator
		key   string
		value []byte
	)
	defer func() { _ = v.Index.guard(func() error { it.Close(); return nil }) }()
	// Badger would step over old versions and deleted keys one by one, and ahead
	// of need. A record that is often changed has thousands.
	next := func() (err error) {
		if it == nil {
			it = v.txn.NewIterator(badger.IteratorOptions{Prefix: []byte(prefix), AllVersions: true})
			it.Seek([]byte(from))
		} else {
			pass(it, key)
		}
		for value = nil; it.Valid(); pass(it, key) {
			if key = string(it.Item().Key()); !it.Item().IsDeletedOrExpired() {
				value, err = checked(key, it.Item())
				break
			}
		}
		return err
	}
	for first := true; ; first = false {
		err := v.Index.guard(next)
		if err == nil && (first || value == nil) {
			err = v.Index.recheck()
		}
		if err != nil || value == nil || !visit(key, value) {
			return err
		}
	}
}

// pass moves an iterator past all versions of the key that it is at.
func pass(it *badger.Iterator, key string) {
	for range 8 {
		if it.Next(); !it.Valid() || string(it.Item().Key()) != key {
			return
		}
	}
	it.Seek([]byte(key + "\x00"))
}

func checked(key string, item *badger.Item) ([]byte, error) {
	stored, err := item.ValueCopy(nil)
	if err != nil {
		return nil, err
	}
	end := len(stored) - sumSize
	if end < 0 || binary.LittleEndian.Uint64(stored[end:]) != Sum(key, stored[:end]) {
		return nil, fmt.Errorf("wrong checksum at key %x", key)
	}
	return stored[:end:end], nil
}
