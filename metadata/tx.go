package metadata

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/tidwall/btree"

	"sxfs/metadata/internal/index"
)

// A layer is a set of changes. A nil value is a deletion.
type layer struct {
	changes btree.Map[string, []byte]
	size    int64      // an upper bound on the encoded changes
	delta   totals     // what the changes add to the layers below
	emptied []StripeID // stripes that have lost their last extent
}

func (l *layer) set(key string, value []byte) {
	if old, replaced := l.changes.Set(key, value); replaced {
		l.size -= recordSize(key, old)
	}
	l.size += recordSize(key, value)
}

func (l *layer) clone() *layer {
	if l == nil {
		return nil
	}
	return &layer{changes: *l.changes.Copy(), size: l.size, delta: l.delta, emptied: slices.Clone(l.emptied)}
}

// A Tx reads and changes records. It is valid only inside the function that it
// is passed to.
//
// Its methods return no errors. If one fails, it behaves as if the record were
// absent, and the transaction is undone and ends with that failure, whatever
// the function returns.
type Tx struct {
	store    *Store
	top      *layer    // where changes go
	below    [2]*layer // newest first; each may be nil
	view     *index.View
	writable bool
	frozen   bool
	base     totals // of a frozen transaction's view
	state
	growth int64
	undo   []undoStep
	err    error
}

type undoStep struct {
	key     string
	value   []byte
	present bool
}

func (tx *Tx) run(body func(*Tx) error) (err error) {
	size, delta := tx.top.size, tx.top.delta
	done := false
	defer func() { // also after a panic
		if tx.view != nil {
			tx.view.Close()
		}
		if done || len(tx.undo) == 0 {
			return
		}
		for _, step := range slices.Backward(tx.undo) {
			if step.present {
				tx.top.changes.Set(step.key, step.value)
			} else {
				tx.top.changes.Delete(step.key)
			}
		}
		tx.top.size, tx.top.delta = size, delta
	}()
	err = body(tx)
	if tx.err != nil {
		err = tx.err
	}
	done = err == nil
	return err
}

// Err is the failure that the transaction will end with, if any. Check it
// before acting on what was read in a way that cannot be undone.
func (tx *Tx) Err() error { return tx.err }

func (tx *Tx) fail(err error) {
	if err != nil && tx.err == nil {
		tx.err = err
		if !tx.frozen {
			_ = tx.store.fail(err)
		}
	}
}

func (tx *Tx) inconsistent(format string, args ...any) {
	tx.fail(fmt.Errorf("%w: %s", ErrInconsistent, fmt.Sprintf(format, args...)))
}

// Growth is about how many bytes the transaction has added to the records of
// which a file can have any number: entries, extents, xattrs, and those of its past.
// If it has removed some of the first three, or an inode, the past does not count: Store.Size allows for that.
func (tx *Tx) Growth() int64 {
	if tx.growth < 0 {
		return tx.growth
	}
	return tx.growth + tx.line.pastBytes - tx.store.line.pastBytes
}

// readIndex runs read, and again on a new index if it finds this one damaged.
func (tx *Tx) readIndex(read func(*index.View) error) {
	for tx.err == nil {
		if tx.view == nil {
			tx.view = tx.store.index.Load().View()
		}
		view := tx.view
		if read(view) == nil {
			return
		}
		tx.fail(tx.store.heal(view.Index))
		if tx.frozen {
			tx.fail(ErrStale)
		} else if tx.view == view { // a transaction inside read may have been first
			tx.view = nil
		}
	}
}

func (tx *Tx) get(key string) []byte {
	if value, ok := tx.top.changes.Get(key); ok {
		return value
	}
	for _, l := range tx.below {
		if l == nil {
			continue
		}
		if value, ok := l.changes.Get(key); ok {
			return value
		}
	}
	var value []byte
	tx.readIndex(func(view *index.View) (err error) {
		value, err = view.Get(key)
		return err
	})
	return value
}

// put sets a key, or deletes it if value is nil. It keeps value.
func (tx *Tx) put(key string, value []byte) { tx.replace(key, tx.get(key), value) }

// replace is put for a caller that knows the old value.
func (tx *Tx) replace(key string, old, value []byte) {
	if !tx.writable {
		panic("metadata: change in a read-only transaction")
	}
	if old == nil && value == nil {
		return
	}
	previous, present := tx.top.changes.Get(key)
	tx.undo = append(tx.undo, undoStep{key, previous, present})
	delta := totalsOf(key, value).minus(totalsOf(key, old))
	tx.top.delta = tx.top.delta.plus(delta)
	switch kind := key[:len(nameKind)]; {
	case isPast(key):
		tx.line.pastBytes += delta.bytes
	case kind == nameKind, kind == xattrKind, kind == extentKind && !ownerOf(key).isShadow(), kind == inodeKind && value == nil:
		tx.growth += delta.bytes
	}
	tx.top.set(key, value)
}

// scan yields in order the records whose keys start with prefix, beginning at
// from. The transaction must not be changed meanwhile.
func (tx *Tx) scan(prefix, from string) iter.Seq2[string, []byte] {
	records := func(yield func(string, []byte) bool) {
		next, more := from, true
		tx.readIndex(func(view *index.View) error {
			if !more {
				return nil
			}
			return view.Scan(prefix, next, func(key string, value []byte) bool {
				next, more = key+"\x00", yield(key, value)
				return more
			})
		})
	}
	for _, l := range slices.Backward(tx.below[:]) {
		if l != nil && l.changes.Len() > 0 {
			records = l.over(records, prefix, from)
		}
	}
	return tx.top.over(records, prefix, from)
}

// over merges the layer's changes into older records.
func (l *layer) over(older iter.Seq2[string, []byte], prefix, from string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		change := l.changes.Iter()
		more := change.Seek(from)
		emit := func() bool {
			key, value := change.Key(), change.Value()
			more = change.Next()
			return value == nil || yield(key, value)
		}
		for key, value := range older {
			changed := false
			for more && change.Key() <= key {
				changed = change.Key() == key
				if !emit() {
					return
				}
			}
			if !changed && !yield(key, value) {
				return
			}
		}
		for more && strings.HasPrefix(change.Key(), prefix) {
			if !emit() {
				return
			}
		}
	}
}

// first returns up to limit items of a sequence.
func first[T any](items iter.Seq[T], limit int) []T {
	var list []T
	for item := range items {
		list = append(list, item)
		if len(list) >= limit {
			break
		}
	}
	return list
}
