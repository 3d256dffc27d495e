package fs

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"

	"sxfs/raid"
)

func TestHowJSONSpellsNames(t *testing.T) {
	for name, want := range map[string]string{
		"é 日 <&>":                `"é 日 <&>"`,
		`back\slash`:             `"back\\slash"`,
		"caf\xe9\\":              `"caf\\xe9\\\\"`,
		`caf\xe9`:                `"caf\\\\xe9"`,
		"\n\x1b\x7f\u009b\u202e": `"\n\u001b\u007f\u009b\u202e"`,
	} {
		var got strings.Builder
		if err := EncodeJSON(&got, name); err != nil || got.String() != want+"\n" {
			t.Errorf("%q is %s (%v), want %s", name, &got, err, want)
		}
	}
}

func FuzzNamesSurviveJSON(f *testing.F) {
	for _, seed := range []string{"", "plain", "\xff", `\x`, `\\xff`, "\\\xff\\n", "\ufffd\xef\xbf"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, name string) {
		status := func() reply {
			return reply{Error: &remoteError{Message: name}, Status: raid.Status{
				DamagedFiles: []string{name}, Problems: []string{}, Disks: []raid.DiskStatus{{Path: name}},
				Scrub: raid.ScrubStatus{Finished: time.Unix(1e9, 0).UTC()},
			}}
		}
		var wire bytes.Buffer
		sent := status()
		if err := EncodeJSON(&wire, sent); err != nil || !reflect.DeepEqual(sent, status()) {
			t.Fatalf("encoding gives %v, and leaves %+v", err, sent)
		}
		if got, err := DecodeJSON[reply](json.NewDecoder(&wire)); err != nil || !reflect.DeepEqual(got, sent) {
			t.Fatalf("%q arrives as %+v (%v)", name, got, err)
		}
	})
}
