package index

import (
	"bytes"
	"sort"
)

// A rewriter makes the next version of the tree. Pages have no fixed size, so
// one that has lost records wastes nothing, and is dropped only once it is empty.
type rewriter struct {
	index    *Index
	lose     func(key, value []byte)
	replaced []uint64
	leaf     []record // reused
}

// apply returns the new top.
func (r *rewriter) apply(top link, changes []record) (link, error) {
	records, height, err := r.rewrite(top, changes)
	for ; err == nil && len(records) > 0; height++ {
		if len(records) == 1 && height > 0 {
			return linkIn(records[0].value), nil
		}
		records = r.store(nil, height, records)
	}
	return link{}, err
}

// rewrite returns the records of a page as they are after some changes.
func (r *rewriter) rewrite(l link, changes []record) (records []record, height uint8, err error) {
	p, err := r.index.load(l)
	if err != nil {
		return nil, 0, err
	}
	if l != (link{}) {
		r.replaced = append(r.replaced, l.Number)
	}
	if p.height() == 0 {
		return r.merge(p, changes), 0, nil
	}
	shares, changed := split(p, changes)
	if err := r.index.pages.prefetch(changed); err != nil {
		return nil, 0, r.index.Condemn(err)
	}
	records = make([]record, 0, p.count()+1)
	for i, share := range shares {
		if len(share) == 0 {
			records = append(records, p.record(i))
			continue
		}
		below, height, err := r.rewrite(linkIn(p.value(i)), share)
		if err != nil {
			return nil, 0, err
		}
		records = r.store(records, height, below)
	}
	return records, p.height(), nil
}

// split shares changes out among the pages below one, and lists those that get any.
func split(p page, changes []record) (shares [][]record, changed []link) {
	shares = make([][]record, p.count())
	for i := range shares {
		under := len(changes)
		if i+1 < p.count() {
			under = countBefore(changes, p.key(i+1))
		}
		shares[i], changes = changes[:under], changes[under:]
		if under > 0 {
			changed = append(changed, linkIn(p.value(i)))
		}
	}
	return shares, changed
}

func countBefore(changes []record, key []byte) int {
	if len(changes) == 0 || bytes.Compare(changes[0].key, key) >= 0 { // as it mostly is
		return 0
	}
	return sort.Search(len(changes), func(i int) bool { return bytes.Compare(changes[i].key, key) >= 0 })
}

// merge is rewrite for a leaf. Its result is valid until the next call.
func (r *rewriter) merge(p page, changes []record) []record {
	records, next := r.leaf[:0], 0
	for _, change := range changes {
		for ; next < p.count(); next++ {
			if order := bytes.Compare(p.key(next), change.key); order > 0 {
				break
			} else if order < 0 {
				records = append(records, p.record(next))
			} else {
				r.lose(p.key(next), p.value(next))
			}
		}
		if change.value != nil {
			records = append(records, change)
		}
	}
	for ; next < p.count(); next++ {
		records = append(records, p.record(next))
	}
	r.leaf = records
	return records
}

// store puts records into pages of about equal size, and appends to above the
// records that lead to those.
func (r *rewriter) store(above []record, height uint8, records []record) []record {
	left := 0
	for _, record := range records {
		left += record.size()
	}
	for len(records) > 0 {
		count, size := 0, 0
		for share := left / (1 + left/pageSize); count < len(records) && size < share; count++ {
			size += records[count].size()
		}
		p := makePage(height, records[:count])
		above = append(above, record{p.key(0), r.index.pages.add(p).encode()})
		records, left = records[count:], left-size
	}
	return above
}
