package keeper

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func start(t *testing.T, dir string) *Keeper {
	k, err := Start(dir)
	must(t, err)
	t.Cleanup(k.Kill)
	return k
}

func put(k *Keeper, number uint64, contents string) error {
	var b Batch
	b.Put(number, []byte(contents))
	return k.Write(&b)
}

func TestPagesOutlastTheChild(t *testing.T) {
	dir, large := t.TempDir(), strings.Repeat("x", 200<<10)
	k := start(t, dir)
	must(t, put(k, 1, "one"))
	must(t, put(k, 2, large))
	must(t, k.Close())
	k = start(t, dir)
	must(t, put(k, 1, ""))
	for number, want := range []string{"", "", large} {
		if got, err := k.Read(uint64(number)); err != nil || !bytes.Equal(got, []byte(want)) {
			t.Errorf("page %d is %.9q (%v)", number, got, err)
		}
	}
}

func TestAChildTakesOverFromOneThatIsKilled(t *testing.T) {
	dir := t.TempDir()
	old := start(t, dir)
	for number, contents := range []string{"zero", "one", "two"} {
		must(t, put(old, uint64(number), contents))
	}
	must(t, old.Sync())
	for _, begun := range []string{"/00009.mem", "/000009.vlog"} {
		must(t, os.WriteFile(dir+begun, nil, 0o600))
	}
	time.AfterFunc(100*time.Millisecond, old.Kill)
	k := start(t, dir)
	must(t, k.Trim(1))
	for number, want := range []string{"zero", "one", ""} {
		if got, err := k.Read(uint64(number)); err != nil || string(got) != want {
			t.Errorf("page %d is %q (%v)", number, got, err)
		}
	}
}

func TestEveryFateOfTheChildIsAnError(t *testing.T) {
	defer func(usual time.Duration) { patience = usual }(patience)
	for want, befall := range map[string]func(k *Keeper, dir string) error{
		"killed":       func(k *Keeper, _ string) error { return k.child.Kill() },
		"no such file": func(_ *Keeper, dir string) error { return os.RemoveAll(dir) },
		"no answer": func(k *Keeper, _ string) error {
			patience = 100 * time.Millisecond
			return k.child.Signal(syscall.SIGSTOP)
		},
	} {
		patience = time.Minute
		dir := t.TempDir()
		k := start(t, dir)
		must(t, befall(k, dir))
		var err error
		for err == nil { // until the signal has arrived
			err = put(k, 1, "one")
		}
		if !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
		<-k.ended
		if _, err := k.Read(1); err == nil {
			t.Errorf("%s: a read succeeds", want)
		}
	}
}

func TestTheChildEndsWithItsParentAndNoSooner(t *testing.T) {
	k := start(t, t.TempDir())
	must(t, k.child.Signal(syscall.SIGTERM)) // as all processes get at shutdown
	must(t, put(k, 1, "one"))
	must(t, k.reads.socket.Close())
	<-k.ended
	if !strings.Contains(k.exitErr.Error(), "EOF") {
		t.Errorf("it ended with %v", k.exitErr)
	}
}

func TestSeveralPagesComeInOrderAsFarAsTheyFitAMessage(t *testing.T) {
	k, large := start(t, t.TempDir()), strings.Repeat("x", maxMessage/3)
	must(t, put(k, 1, "one"))
	must(t, put(k, 2, large))
	pages, err := k.ReadSome([]uint64{2, 7, 1, 2, 2, 1})
	if want := [][]byte{[]byte(large), nil, []byte("one"), []byte(large)}; err != nil || !slices.EqualFunc(pages, want, bytes.Equal) {
		t.Errorf("got %.9q (%v)", pages, err)
	}
}
