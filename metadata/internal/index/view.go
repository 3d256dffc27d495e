package index

import "strings"

// A View reads the index as it stood at one moment, however long it is kept.
// The values that it gives must not be changed.
type View struct {
	Index   *Index
	version *version
}

// View returns a view, which must be closed.
func (x *Index) View() *View {
	x.mu.Lock()
	defer x.mu.Unlock()
	newest := x.versions[len(x.versions)-1]
	newest.readers++
	return &View{x, newest}
}

// Close releases the view.
func (v *View) Close() {
	v.Index.mu.Lock()
	defer v.Index.mu.Unlock()
	v.version.readers--
}

// Get returns a key's value, or nil if it has none.
func (v *View) Get(key string) ([]byte, error) {
	p, err := v.Index.load(v.version.top)
	for err == nil && p.height() > 0 {
		p, err = v.Index.load(linkIn(p.value(p.seek(key))))
	}
	if i := p.seek(key); i < p.count() && string(p.key(i)) == key {
		return p.value(i), nil
	}
	return nil, err
}

// Scan visits in order the keys that start with prefix, beginning at from,
// until visit returns false.
func (v *View) Scan(prefix, from string, visit func(key string, value []byte) bool) error {
	_, err := v.scan(v.version.top, prefix, from, func(link) bool { return false }, visit)
	return err
}

// changesSince visits records that start with prefix, with +1 those that the view has gained
// over an older one, and with -1 those that it has lost. It reads only the pages in which
// they differ, whose other records it visits as both gained and lost.
func (v *View) changesSince(old *View, prefix string, visit func(key string, value []byte, sign int)) error {
	shared := make(map[link]bool)
	isOld := func(l link) bool {
		if l.Number <= old.version.lastPage {
			shared[l] = true
		}
		return shared[l]
	}
	if _, err := v.scan(v.version.top, prefix, prefix, isOld, withSign(visit, +1)); err != nil {
		return err
	}
	_, err := old.scan(old.version.top, prefix, prefix, func(l link) bool { return shared[l] }, withSign(visit, -1))
	return err
}

func withSign(visit func(key string, value []byte, sign int), sign int) func(string, []byte) bool {
	return func(key string, value []byte) bool {
		visit(key, value, sign)
		return true
	}
}

func (v *View) scan(l link, prefix, from string, skip func(link) bool, visit func(string, []byte) bool) (more bool, err error) {
	if skip(l) {
		return true, nil
	}
	p, err := v.Index.load(l)
	if err != nil {
		return false, err
	}
	for i := p.seek(from); i < p.count(); i++ {
		key := string(p.key(i))
		switch {
		case key >= from && !strings.HasPrefix(key, prefix):
			return false, nil
		case p.height() == 0:
			more = visit(key, p.value(i))
		default:
			more, err = v.scan(linkIn(p.value(i)), prefix, from, skip, visit)
		}
		if !more {
			return false, err
		}
	}
	return true, nil
}
