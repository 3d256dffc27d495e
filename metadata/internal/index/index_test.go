package index

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newIndex returns an index that holds "key" in a table, and that table's path.
func newIndex(t *testing.T) (x *Index, table string) {
	folder, err := OpenFolder(t.TempDir())
	must(t, err)
	x, err = folder.Fresh()
	must(t, err)
	must(t, x.Apply(maps.All(map[string][]byte{"key": []byte("value")})))
	must(t, folder.Seal(x, "stamp", nil))
	if x, _ = folder.Sealed("stamp"); x == nil {
		t.Fatal("the seal is not trusted")
	}
	t.Cleanup(func() {
		x.watcher.stop()
		must(t, errors.Join(x.db.Close(), folder.Close()))
	})
	tables, err := filepath.Glob(x.dir + "/*.sst")
	must(t, err)
	return x, tables[0]
}

func TestTheVeryNextCallKnowsOfAChange(t *testing.T) {
	for name, call := range map[string]func(*View) error{
		"get":   func(v *View) error { _, err := v.Get("absent"); return err },
		"scan":  func(v *View) error { return v.Scan("", "", func(string, []byte) bool { return false }) },
		"apply": func(v *View) error { return v.Index.Apply(maps.All(map[string][]byte{"key": nil})) },
	} {
		t.Run(name, func(t *testing.T) {
			x, table := newIndex(t)
			view := x.View()
			defer view.Close()
			contents, err := os.ReadFile(table) // which a backup may do
			must(t, errors.Join(err, call(view)))

			must(t, os.Truncate(table, int64(len(contents))+1)) // harmless, so only the watcher can tell
			if err := call(view); !errors.Is(err, ErrDamaged) {
				t.Errorf("got %v", err)
			}
		})
	}
}
