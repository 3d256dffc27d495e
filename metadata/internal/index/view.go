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
	_, err := v.scan(v.version.top, prefix, from, visit)
	return err
}

func (v *View) scan(l link, prefix, from string, visit func(string, []byte) bool) (more bool, err error) {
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
			more, err = v.scan(linkIn(p.value(i)), prefix, from, visit)
		}
		if !more {
			return false, err
		}
	}
	return true, nil
}
