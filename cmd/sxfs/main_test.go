package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sxfs/raid"
)

func TestFlagsFirst(t *testing.T) {
	for line, want := range map[string]string{
		"status a --json":              "status --json -- a",
		"mount a -o ro b --foreground": "mount -o ro --foreground -- a b",
		"create a --parity=3 b":        "create --parity=3 -- a b",
		"create a -- --force -b":       "create -- a --force -b",
		"rebuild a --onto -- b":        "rebuild --onto -- -- a b",
		"rebuild a --onto":             "rebuild --onto",
		"create a --help b":            "create --help",
		"nonsense a --json":            "nonsense a --json",
	} {
		got, _ := flagsFirst(newApp(&console{}), strings.Fields("sxfs "+line))
		if !slices.Equal(got[1:], strings.Fields(want)) {
			t.Errorf("%q becomes %q, want %q", line, got[1:], want)
		}
	}
}

func TestWrongUsage(t *testing.T) {
	for _, line := range []string{"", "nonsense", "--nonsense", "help nonsense", "status", "status --nonsense a", "unmount a b", "create --parity two a b", "rebuild a --onto"} {
		var stdout, stderr strings.Builder
		code := run(strings.Fields("sxfs "+line), &stdout, &stderr)
		if code != exitUsage || stdout.Len() > 0 || stderr.Len() == 0 {
			t.Errorf("%q ends with %v, printing %q and %q", line, code, &stdout, &stderr)
		}
	}
}

func TestWrongUsageInJSON(t *testing.T) {
	var stdout, stderr strings.Builder
	code := run(strings.Fields("sxfs status --nonsense --json"), &stdout, &stderr)
	var got struct{ Error string }
	if err := json.Unmarshal([]byte(stdout.String()), &got); err != nil || code != exitUsage || !strings.Contains(got.Error, "nonsense") {
		t.Errorf("ends with %v, printing %q (%v)", code, &stdout, err)
	}
}

func TestCodeFor(t *testing.T) {
	for err, want := range map[error]exitCode{
		nil:                                    exitOK,
		os.ErrPermission:                       exitFailed,
		fmt.Errorf("x: %w", raid.ErrBadLayout): exitUsage,
		exitDegraded:                           exitDegraded,
		fmt.Errorf("x: %w", raid.ErrDataLost):  exitLost,
		errors.Join(nil, raid.ErrTooFewDisks):  exitLost,
		&codedError{exitLost, "from a daemon"}: exitLost,
	} {
		if got := codeFor(err); got != want {
			t.Errorf("%v gives %v, want %v", err, got, want)
		}
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{
		"4T": 4 << 40, "64m": 64 << 20, "2 G": 2 << 30, "1.5 TiB": 3 << 39, "500gb": 500e9, "4096": 4096,
		"": 0, "0": 0, "-1G": 0, "1,5T": 0, "9E": 0, "G": 0, "4 tons": 0,
	} {
		if got, err := parseSize(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q is %d (%v), want %d", text, got, err, want)
		}
	}
}

func TestAbsoluteFollowsLinksOnlyBeforeDotDot(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	if err := errors.Join(err, os.MkdirAll(dir+"/a/b", 0o700), os.Symlink("a/b", dir+"/link")); err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir)
	for path, want := range map[string]string{"new/": "/new", "./link/x": "/link/x", "link/..": "/a", "link/../new": "/a/new", "..x": "/..x"} {
		if got, err := absolute(path); got != dir+want {
			t.Errorf("%q is %q (%v), want %q", path, got, err, dir+want)
		}
	}
}

func TestPrintable(t *testing.T) {
	const name, want = "é 日\n\x1b[2J\xff\u202e", `é 日\n\x1b[2J\xff\u202e`
	if got := printable(name); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestShellWordsReadBack(t *testing.T) {
	words := []string{"/plain", "a b", "it's", `$HOME\`, "*", "tab\t'\\n", "\xff"}
	got, err := exec.Command("bash", "-c", `printf '%s|' `+shellWords(words)).Output()
	if want := strings.Join(words, "|") + "|"; string(got) != want {
		t.Errorf("bash reads %q (%v), want %q", got, err, want)
	}
}
