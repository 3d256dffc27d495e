package known

import (
	"errors"
	"slices"
	"testing"
)

func TestOnlyTheLastPathsOfEachArrayAreKept(t *testing.T) {
	folder := t.TempDir() + "/index"
	if paths, err := Paths(folder); paths != nil || err != nil {
		t.Errorf("at first there are %q (%v)", paths, err)
	}
	err := errors.Join(Remember(folder, "a", []string{"/old"}), Remember(folder, "a", []string{"/new\n", "/also"}), Remember(folder, "b", []string{"/other"}))
	paths, readErr := Paths(folder)
	if err := errors.Join(err, readErr); err != nil || !slices.Equal(paths, []string{"/also", "/new\n", "/other"}) {
		t.Errorf("got %q (%v)", paths, err)
	}
}
