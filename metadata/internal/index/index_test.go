package index

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"sxfs/metadata/internal/keeper"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fixture is an index with so little memory that nearly every page goes
// through Badger, and what it should hold.
type fixture struct {
	*Index
	t      *testing.T
	folder *Folder
	rng    *rand.Rand
	model  map[string]string
}

func newFixture(t *testing.T) *fixture {
	unwritten, cache := unwrittenMemory, cacheMemory
	unwrittenMemory, cacheMemory = 16*pageSize, 16*pageSize
	f := &fixture{t: t, rng: rand.New(rand.NewPCG(1, 1)), model: map[string]string{}}
	var err error
	f.folder, err = OpenFolder(t.TempDir(), nil)
	must(t, err)
	f.Index, err = f.folder.Fresh()
	must(t, err)
	t.Cleanup(func() {
		f.Discard()
		must(t, f.folder.Close())
		unwrittenMemory, cacheMemory = unwritten, cache
	})
	return f
}

// Long keys make a deep tree.
func (f *fixture) key() string {
	return fmt.Sprint(f.rng.IntN(10), "/", f.rng.IntN(400), strings.Repeat(".", 200))
}

// change makes some changes, of which a share in a hundred are deletions.
func (f *fixture) change(count, deletions int) error {
	changes := map[string][]byte{}
	for range count {
		key, size := f.key(), 1+f.rng.IntN(50)
		if f.rng.IntN(500) == 0 {
			size = 100 << 10
		}
		if f.rng.IntN(100) < deletions {
			changes[key] = nil
			delete(f.model, key)
		} else {
			f.model[key] = strings.Repeat(fmt.Sprint(f.rng.IntN(10)), size)
			changes[key] = []byte(f.model[key])
		}
	}
	return f.Apply(func(yield func(string, []byte) bool) {
		for _, key := range slices.Sorted(maps.Keys(changes)) {
			if !yield(key, changes[key]) {
				return
			}
		}
	})
}

// compare fails the test on a wrong answer, and returns the first error.
func (f *fixture) compare(view *View, model map[string]string, prefix, from string) error {
	f.t.Helper()
	var want []string
	for key := range model {
		if key >= from && strings.HasPrefix(key, prefix) {
			want = append(want, key)
		}
	}
	slices.Sort(want)
	err := view.Scan(prefix, from, func(key string, value []byte) bool {
		if len(want) == 0 || key != want[0] || string(value) != model[key] {
			f.t.Fatalf("a scan from %.8q found %.8q with %.8q", from, key, value)
		}
		want = want[1:]
		return true
	})
	if err != nil {
		return err
	}
	if len(want) > 0 {
		f.t.Fatalf("a scan from %.8q missed %.8q", from, want[0])
	}
	for range 10 {
		key := f.key()
		if value, err := view.Get(key); err != nil {
			return err
		} else if string(value) != model[key] {
			f.t.Fatalf("%.8q has %.8q, want %.8q", key, value, model[key])
		}
	}
	return nil
}

func (f *fixture) compareAll() error {
	f.t.Helper()
	view := f.View()
	defer view.Close()
	return f.compare(view, f.model, "", "")
}

func (f *fixture) reopen() {
	_, write := f.mark()
	must(f.t, write())
	must(f.t, f.folder.Seal(f.Index, "stamp", nil))
	if f.Index, _ = f.folder.Sealed("stamp"); f.Index == nil {
		f.t.Fatal("the seal is not trusted")
	}
}

func TestEachViewAgreesWithTheMapOfItsMoment(t *testing.T) {
	f := newFixture(t)
	type moment struct {
		view  *View
		model map[string]string
	}
	var moments []moment
	for step := range 300 {
		must(t, f.change(1<<f.rng.IntN(10), []int{10, 50, 100}[step/100]))
		if moments = append(moments, moment{f.View(), maps.Clone(f.model)}); len(moments) > 5 {
			i, from := f.rng.IntN(len(moments)), f.key()
			must(t, f.compare(moments[i].view, moments[i].model, from[:2], from))
			moments[i].view.Close()
			moments = slices.Delete(moments, i, i+1)
		}
	}
	for _, m := range moments {
		m.view.Close()
	}
	f.reopen()
	must(t, f.compareAll())

	for len(f.model) > 0 {
		must(t, f.change(4000, 100))
	}
	f.reopen()
	must(t, f.compareAll())
	for number := range f.pages.last + 1 {
		if p, err := f.pages.keeper.Read(number); err != nil || len(p) > 0 {
			t.Fatalf("page %d is left in an empty index (%v)", number, err)
		}
	}
}

// As a failing medium would, this changes the tables that Badger has open, and
// nothing tells it so. Some changes hide a page, some spoil one, some kill Badger.
func TestSilentDamageIsNeverAWrongAnswer(t *testing.T) {
	noticed := 0
	for seed := range uint64(20) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			f, rng := newFixture(t), rand.New(rand.NewPCG(seed, 0))
			for _, deletions := range []int{0, 50} {
				must(t, f.change(200, deletions))
				f.reopen()
			}
			tables, err := filepath.Glob(f.dir + "/*.sst")
			must(t, err)
			table, err := os.OpenFile(tables[len(tables)-1], os.O_RDWR, 0)
			must(t, err)
			info, err := table.Stat()
			must(t, err)
			_, err = table.WriteAt(slices.Repeat([]byte{byte(seed * 255)}, 1<<(seed%14)), rng.Int64N(info.Size()))
			must(t, errors.Join(err, table.Close()))

			if err := f.compareAll(); errors.Is(err, ErrDamaged) {
				noticed++
			} else {
				must(t, err)
			}
		})
	}
	if noticed < 10 {
		t.Errorf("only %d changes mattered", noticed)
	}
}

func TestAFolderThatHangsIsGivenUp(t *testing.T) {
	folder, err := OpenFolder(t.TempDir(), nil)
	must(t, err)
	must(t, syscall.Mkfifo(folder.sealPath(), 0o600)) // opening it waits for a writer
	defer func(usual time.Duration) { patience = usual }(patience)
	patience = 50 * time.Millisecond
	if x, _ := folder.Sealed("stamp"); x != nil {
		t.Error("there is an index")
	}
	if _, err := folder.Fresh(); err == nil || !strings.Contains(err.Error(), "has not answered") {
		t.Errorf("got %v", err)
	}
	must(t, folder.Close())
}

func TestAPageThatIsHiddenOrMisplacedIsDamage(t *testing.T) {
	for name, contents := range map[string]page{"hidden": nil, "misplaced": emptyPage} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			must(t, f.change(200, 0))
			f.reopen()
			var batch keeper.Batch
			batch.Put(1, contents)
			must(t, f.pages.keeper.Write(&batch))

			view := f.View()
			defer view.Close()
			if value, err := view.Get(slices.Min(slices.Collect(maps.Keys(f.model)))); !errors.Is(err, ErrDamaged) {
				t.Errorf("got %q and %v", value, err)
			}
			if err := f.change(1, 0); !errors.Is(err, ErrDamaged) {
				t.Errorf("a change gave %v", err)
			}
		})
	}
}
