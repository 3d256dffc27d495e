package snapshots

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/fs/internal/core"
	"sxfs/metadata"
	"sxfs/raid"
	"sxfs/raid/raidtest"
)

type uncached struct{}

func (uncached) Flush() error    { return nil }
func (uncached) Expire(core.Ino) {}

// A tree is a filesystem in memory, which a few commands change.
type tree struct {
	*Manager
	t *testing.T
}

func newTree(t *testing.T) *tree {
	m := raidtest.NewMachine(1, true)
	tr := &tree{t: t}
	_, err := raid.Create([]string{"/a", "/b", "/c"}, raid.CreateOptions{Host: m.Host})
	tr.must(err)
	array, err := raid.Open(m.Paths(), raid.Options{Host: m.Host})
	tr.must(err)
	now := time.Unix(1e9, 0)
	clock := func() time.Time { now = now.Add(time.Second); return now }
	fs, err := core.New(array, core.Options{Strictatime: true, Clock: clock})
	tr.must(err)
	t.Cleanup(func() { tr.must(fs.Close()); tr.must(array.Close()) })
	tr.Manager = New(array, fs, uncached{}, clock)
	return tr
}

func (tr *tree) must(err error) {
	tr.t.Helper()
	if err != nil {
		tr.t.Fatal(err)
	}
}

func (tr *tree) ino(name string) core.Ino {
	if name == "." {
		return metadata.Root
	}
	n, err := tr.fs.Lookup(tr.ino(path.Dir(name)), path.Base(name))
	tr.must(err)
	tr.fs.Forget(n.Ino, 1)
	return n.Ino
}

func (tr *tree) run(script string) {
	for command := range strings.SplitSeq(script, ";") {
		words := strings.Fields(command)
		first, last := words[1], words[len(words)-1]
		dir, name := tr.ino(path.Dir(last)), path.Base(last)
		var made core.Inode
		var err error
		switch words[0] {
		case "mkdir":
			made, err = tr.fs.Make(dir, name, core.Spec{Mode: syscall.S_IFDIR})
		case "touch":
			made, err = tr.fs.Make(dir, name, core.Spec{Mode: syscall.S_IFREG})
		case "ln":
			made, err = tr.fs.Link(tr.ino(first), dir, name)
		case "write", "forge": // the second hides its tracks
			before, _ := tr.fs.Stat(tr.ino(last))
			if _, err = tr.fs.Write(before.Ino, []byte("data"), 0, nil); err == nil && words[0] == "forge" {
				_, err = tr.fs.SetAttr(before.Ino, core.Change{Modified: &before.Modified})
			}
		case "read":
			tr.fs.NoteAccess(tr.ino(last))
		case "chmod":
			_, err = tr.fs.SetAttr(tr.ino(last), core.Change{Mode: new(uint32(0o700))})
		case "xattr":
			err = tr.fs.SetXattr(tr.ino(last), "user.a", []byte(first), 0, nil)
		case "rm":
			err = tr.fs.Unlink(dir, name)
		case "rmdir":
			err = tr.fs.Rmdir(dir, name)
		case "mv":
			err = tr.fs.Rename(tr.ino(path.Dir(first)), path.Base(first), dir, name, 0)
		case "swap":
			err = tr.fs.Rename(tr.ino(path.Dir(first)), path.Base(first), dir, name, unix.RENAME_EXCHANGE)
		case "snapshot":
			_, err = tr.Create(name, false)
		}
		tr.must(err)
		tr.fs.Forget(made.Ino, 1)
	}
}

func (tr *tree) wantDiff(old, later, want string) {
	tr.t.Helper()
	changes, err := tr.Diff(old, later)
	tr.must(err)
	var got []string
	for _, c := range changes {
		got = append(got, strings.TrimSpace(fmt.Sprint(c.Kind, " ", c.Path, " ", c.From)))
	}
	if got := strings.Join(got, "; "); got != want {
		tr.t.Errorf("from %q to %q: %q, want %q", old, later, got, want)
	}
}

func TestDiff(t *testing.T) {
	const before = "mkdir d; touch d/f; write d/f; touch d/g; xattr 1 d/g; touch a; ln a b; snapshot old"
	for script, want := range map[string]string{
		"read d/f":                          "",
		"touch x; write x; rm x":            "",
		"mv d/f x; mv x d/f":                "",
		"write d/f":                         "modified /d/f",
		"forge d/f":                         "modified /d/f",
		"forge d/g":                         "modified /d/g",
		"xattr 2 d/g":                       "modified /d/g",
		"xattr 2 d/f":                       "modified /d/f",
		"chmod d; chmod .":                  "modified /; modified /d",
		"write a":                           "modified /a; modified /b",
		"rm a":                              "removed /a",
		"ln a c":                            "added /c",
		"mkdir n; mkdir n/o; touch n/o/p":   "added /n; added /n/o; added /n/o/p",
		"rm d/f; rm d/g; rmdir d":           "removed /d; removed /d/f; removed /d/g",
		"mv d e":                            "renamed /e /d",
		"mv d e; write e/f; rm e/g":         "removed /d/g; renamed /e /d; modified /e/f",
		"mkdir n; mv d n/d; touch n/d/h":    "added /n; renamed /n/d /d; added /n/d/h",
		"mv d/f f; write f":                 "modified /f; renamed /f /d/f",
		"mv d/f d/g":                        "removed /d/g; renamed /d/g /d/f",
		"swap d/f d/g":                      "renamed /d/f /d/g; renamed /d/g /d/f",
		"touch t; mv t d/f":                 "modified /d/f",
		"write d/f; snapshot mid; rm d/f":   "removed /d/f",
		"touch x; snapshot mid; write x":    "added /x",
		"touch x; snapshot mid; mv x d/new": "added /d/new",
	} {
		t.Run(script, func(t *testing.T) {
			tr := newTree(t)
			tr.run(before + ";" + script)
			tr.wantDiff("old", "", want)
			tr.must(tr.array.View(func(tx *metadata.Tx) error {
				if changed := tx.ChangedSince(1); changed == strings.HasPrefix(script, "read") {
					t.Errorf("it counts as changed: %t", changed)
				}
				return nil
			}))
			tr.run("snapshot new; touch later; chmod b")
			tr.wantDiff("old", "new", want)
			tr.wantDiff("new", "new", "")
			if report, err := tr.array.Check(); err != nil || !slices.Equal(report.Problems, nil) {
				t.Error(report.Problems, err)
			}
		})
	}
}
