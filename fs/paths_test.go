package fs

import (
	"os"
	"path/filepath"
	"testing"
)

func TestPaths(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	if err := os.Mkdir(dir+"/mnt", 0o700); err != nil {
		t.Fatal(err)
	}
	for link, target := range map[string]string{"in": "mnt/absent", "chain": dir + "/in", "mnt/out": "../away", "loop": "loop"} {
		if err := os.Symlink(target, filepath.Join(dir, link)); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct {
		path, resolved string
		entersMnt      bool
	}{
		{"/mnt/", "/mnt", true},
		{"/mnt2", "/mnt2", false},
		{"/chain/x", "/mnt/absent/x", true},
		{"/mnt/out", "/away", true},
		{"/loop", "/loop", false},
	} {
		if got := resolve(dir + c.path); got != dir+c.resolved {
			t.Errorf("%s resolves to %s, want %s", c.path, got, dir+c.resolved)
		}
		if got := leadsInto(dir+c.path, dir+"/mnt"); got != c.entersMnt {
			t.Errorf("%s leads into /mnt: %t, want %t", c.path, got, c.entersMnt)
		}
	}
}
