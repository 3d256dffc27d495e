package terminal

import (
	"strings"
	"testing"

	"sxfs/cmd/sxfs/internal/exit"
)

func TestAFailureLeavesOneJSONObject(t *testing.T) {
	for want, result := range map[string]any{`{"error":"broken","advice":"mend"}`: nil, `{"done":1}`: map[string]int{"done": 1}} {
		var stdout, stderr strings.Builder
		c := &Console{Stdout: &stdout, Stderr: &stderr, JSON: true}
		if result != nil {
			c.Result(result, nil)
		}
		code := c.Finish(&exit.Failure{Code: exit.Lost, Message: "broken", Advice: "mend"})
		if got := strings.Join(strings.Fields(stdout.String()), ""); got != want || code != exit.Lost {
			t.Errorf("ends with %v, printing %s, want %s", code, got, want)
		}
		if stderr.String() != "sxfs: broken\nsxfs: mend\n" {
			t.Errorf("standard error has %q", &stderr)
		}
	}
}

func TestAPipeGetsNoEscapeCodes(t *testing.T) {
	var got strings.Builder
	(&Console{Stdout: &got}).Result(nil, func(p *Page) {
		p.Line("%s", "\x1b[2J")
		p.Table([][]any{{Painted{Red, "a\n"}, 1}, {Painted{Plain, "b"}, ""}})
	})
	if want := "\\x1b[2J\na\\n  1\nb\n"; got.String() != want {
		t.Errorf("got %q, want %q", &got, want)
	}
}

func TestAScreenInAPipeShowsOnlyChanges(t *testing.T) {
	var got strings.Builder
	screen := (&Console{Stdout: &got}).Screen()
	for _, state := range []string{"healthy", "healthy", "degraded"} {
		if err := screen.Show(func(p *Page) { p.Line("%s", state) }); err != nil {
			t.Fatal(err)
		}
	}
	if strings.Count(got.String(), "healthy") != 1 || strings.Count(got.String(), "degraded") != 1 {
		t.Errorf("got %q", &got)
	}
}
