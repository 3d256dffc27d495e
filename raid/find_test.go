package raid

import (
	"slices"
	"testing"
)

func TestFindFollowsThePathsInLabels(t *testing.T) {
	paths := []string{t.TempDir(), t.TempDir(), t.TempDir(), t.TempDir()}
	created, err := Create(paths[:3], CreateOptions{Name: "tank", Parity: 1, Spares: paths[3:]})
	must(t, err)
	for _, c := range []struct {
		given, want, awaited []string
		follow               bool
		state                State
	}{
		{paths[:1], paths[:1], paths[1:3], false, Failed},
		{paths[:2], paths[:2], paths[2:3], false, Degraded},
		{paths[:3], paths[:3], nil, false, Healthy},
		{paths[:1], paths, nil, true, Healthy},
	} {
		arrays, unread := Find(c.given, c.follow)
		if len(arrays) != 1 || len(unread) != 0 {
			t.Fatalf("%q gives %+v and %v", c.given, arrays, unread)
		}
		a := arrays[0]
		if a.ID != created.ID || a.Name != "tank" || a.State != c.state || !slices.Equal(a.Paths, c.want) || !slices.Equal(a.Awaited, c.awaited) {
			t.Errorf("%q gives %+v", c.given, a)
		}
	}
}
