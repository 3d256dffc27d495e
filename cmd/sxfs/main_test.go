package main

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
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
		"disk add m a --disk-size 1G":  "disk add --disk-size 1G -- m a",
		"disk --json remove m add":     "disk remove --json -- m add",
		"disk add m --help":            "disk add --help",
		"nonsense a --json":            "nonsense a --json",
	} {
		got, _ := flagsFirst(newApp(&terminal.Console{}), strings.Fields("sxfs "+line))
		if !slices.Equal(got[1:], strings.Fields(want)) {
			t.Errorf("%q becomes %q, want %q", line, got[1:], want)
		}
	}
}

func TestWrongUsage(t *testing.T) {
	for _, line := range []string{"", "nonsense", "--nonsense", "help nonsense", "status --watch", "set m", "set m colour=red", "set m name=a/b", "mount m", "mount --array= m", "mount --array a --wait soon m", "status --nonsense a", "unmount a b", "create --parity two a b", "rebuild a --onto", "check", "scrub --pause --cancel a", "scrub --resume --background a",
		"disk", "disk nonsense", "disk add m", "disk add m a --disk-size lots", "disk remove m a b", "disk remove m a --spare", "disk replace m a", "disk cancel",
		"reshape", "reshape m --parity 0", "reshape m --cancel --width 3",
		"snapshot", "snapshot m", "snapshot create", "snapshot create m a b", "snapshot create m a/b", "snapshot list m a", "snapshot delete m", "snapshot diff m", "snapshot diff m a b c",
		"snapshot keep m 3", "snapshot keep m --daily -1", "snapshot keep m --daily many", "mount -o snapshot_dir=a/b d m"} {
		var stdout, stderr strings.Builder
		code := run(strings.Fields("sxfs "+line), &terminal.Console{Stdout: &stdout, Stderr: &stderr})
		if code != exit.Usage || stdout.Len() > 0 || stderr.Len() == 0 {
			t.Errorf("%q ends with %v, printing %q and %q", line, code, &stdout, &stderr)
		}
	}
}

func TestWrongUsageInJSON(t *testing.T) {
	var stdout, stderr strings.Builder
	code := run(strings.Fields("sxfs status --nonsense --json"), &terminal.Console{Stdout: &stdout, Stderr: &stderr})
	var got struct{ Error string }
	if err := json.Unmarshal([]byte(stdout.String()), &got); err != nil || code != exit.Usage || !strings.Contains(got.Error, "nonsense") {
		t.Errorf("ends with %v, printing %q (%v)", code, &stdout, err)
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

func TestParseDuration(t *testing.T) {
	const refused = -1
	for text, want := range map[string]time.Duration{
		"30d": 720 * time.Hour, "1.5d": 36 * time.Hour, "1d12h": 36 * time.Hour, "10m": 10 * time.Minute, "0": 0, "0d": 0,
		"30D": 720 * time.Hour, "30 days": 720 * time.Hour, "12H": 12 * time.Hour, "1 hour 30 min": 90 * time.Minute, "1M": refused, "2 weeks": 336 * time.Hour,
		"": refused, "30": refused, "d": refused, "-1d": refused, "-1s": refused, "1d-1h": refused, "1h2d": refused,
		"1d1d": refused, "200000d": refused, "soon": refused,
	} {
		if got, err := parseDuration(text); (err != nil) != (want == refused) || err == nil && got != want {
			t.Errorf("%q is %v (%v), want %v", text, got, err, want)
		}
	}
}

func TestParseOptions(t *testing.T) {
	for lists, want := range map[string]fs.Options{
		"":                                 {},
		"relatime,StrictAtime":             {Strictatime: true},
		"salvage rw,ro":                    {Salvage: true, ReadOnly: true},
		"scrub_interval=7d,scrub_rate=50M": {ScrubInterval: 168 * time.Hour, ScrubRate: 50 << 20},
		"spare_delay=1h disk_timeout=2m":   {SpareDelay: time.Hour, DiskTimeout: 2 * time.Minute},
		"spare_delay=0,scrub_interval=0":   {SpareDelay: atOnce, ScrubInterval: never},
	} {
		if got, err := parseOptions(strings.Fields(lists)); got.Options != want || err != nil {
			t.Errorf("%q is %+v (%v), want %+v", lists, got, err, want)
		}
	}
	for _, list := range []string{"fast", "ro=1", "index", "salvage", "ro,salvage,rw", "scrub_rate=0", "scrub_rate=50", "spare_delay", "scrub_interval=30", "disk_timeout=0"} {
		if got, err := parseOptions([]string{list}); err == nil {
			t.Errorf("%q is taken as %+v", list, got)
		}
	}
}

func TestOptionsAsFstabHasThem(t *testing.T) {
	got, err := parseOptions([]string{`defaults,nofail,_netdev,user=ann,x-systemd.after=a.mount,disk="/a,b",disk=/c*,metrics=9847`})
	if err != nil || got.Options != (fs.Options{}) || !slices.Equal(got.disks, []string{"/a,b", "/c*"}) || got.metrics != "127.0.0.1:9847" {
		t.Errorf("got %+v (%v)", got, err)
	}
	for _, list := range []string{`disk="/a`, "disk=", "metrics=on", "metrics=::1", "remount", "sync"} {
		if got, err := parseOptions([]string{list}); err == nil {
			t.Errorf("%q is taken as %+v", list, got)
		}
	}
}

func TestEveryOptionAndFlagIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	app := newApp(&terminal.Console{})
	var walk func(line []string)
	walk = func(line []string) {
		for _, word := range completions(app, append(line, "--")) {
			if word != "--help" && !strings.Contains(string(manual), word) {
				t.Errorf("the manual lacks %s of %q", word, line)
			}
		}
		for _, command := range completions(app, append(line, "")) {
			walk(append(slices.Clip(line), command))
		}
	}
	walk(nil)
	for _, option := range optionNames {
		if !strings.Contains(string(manual), "`"+option+"`") {
			t.Errorf("the manual lacks -o %s", option)
		}
	}
}

func TestCompletions(t *testing.T) {
	for line, want := range map[string]string{
		"--v": "--version", "disk add m --sp": "--spare", "create --code ": "scode twotone cauchy", "mount -": "--array --wait --foreground -o --settings --key-file --index --help",
		"mount -o ro,scrub": "ro,scrub_interval= ro,scrub_rate=", "rebuild --onto ": "", "create -- --f": "",
	} {
		if got := completions(newApp(&terminal.Console{}), strings.Split(line, " ")); strings.Join(got, " ") != want {
			t.Errorf("%q completes to %q, want %q", line, got, want)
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

func TestEveryHelpEndsWithAnExampleThatParses(t *testing.T) {
	var walk func(line []string)
	walk = func(line []string) {
		var stdout strings.Builder
		code := run(slices.Concat(line, []string{"--help"}), &terminal.Console{Stdout: &stdout, Stderr: &stdout})
		_, example, _ := strings.Cut(stdout.String(), "\nEXAMPLE:\n")
		if code != exit.OK || example == "" {
			t.Errorf("%q ends with %v, printing %s", line, code, &stdout)
		}
		app := newApp(&terminal.Console{})
		for command := range strings.Lines(example) {
			words := strings.Fields(command)
			if !strings.HasPrefix(strings.Join(words, " "), strings.Join(line, " ")) {
				t.Errorf("the help of %q ends with %q", line, command)
			}
			for i, word := range words {
				if !isOperand(word) && !slices.Contains(completions(app, words[1:i+1]), word) {
					t.Errorf("%q has a flag that does not exist", command)
				}
			}
		}
		for _, command := range completions(app, append(slices.Clone(line[1:]), "")) {
			walk(append(slices.Clip(line), command))
		}
	}
	walk([]string{"sxfs"})
}

func TestExpandBraces(t *testing.T) {
	for name, want := range map[string]string{
		"/d{1..3}/x": "/d1/x /d2/x /d3/x", "/d{08..10}": "/d08 /d09 /d10", "/sd{b..d}": "/sdb /sdc /sdd", "/{a,b}{1..2}": "/a1 /a2 /b1 /b2",
		"/{x}": "/{x}", "/{1..999}{1..999}": "/{1..999}{1..999}",
	} {
		if got := strings.Join(expandBraces(name), " "); got != want {
			t.Errorf("%q is %q, want %q", name, got, want)
		}
	}
}
