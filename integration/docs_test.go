package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// docsVariable tells the test in the private namespace where the checkout is.
const docsVariable = "SXFS_TEST_CHECKOUT"

// What differs from run to run: ids, sizes, times, counts, and where strips and mirrors are put.
var (
	anID       = regexp.MustCompile(`\b[0-9a-f]{8}(-[0-9a-f-]{27})?\b`)
	aSize      = regexp.MustCompile(`\b[\d.]+ [KMGT]?i?B\b`)
	aCount     = regexp.MustCompile(`(redundancy: |FAILED[ -]+)\d+`)
	aTime      = regexp.MustCompile(`\d{4}-\d\d-\d\d [\d:]{8}`)
	aStrip     = regexp.MustCompile(` [Dd]P\b`)
	aMirror    = regexp.MustCompile(`  some metadata is on only.*\n`)
	aSession   = regexp.MustCompile("(?s)```console\n(.*?)```")
	whitespace = regexp.MustCompile(` +`)
)

func withoutChance(output string) string {
	for pattern, name := range map[*regexp.Regexp]string{anID: "ID", aSize: "SIZE", aTime: "TIME", aCount: "${1}N", aStrip: " STRIP", aMirror: ""} {
		output = pattern.ReplaceAllString(output, name)
	}
	return strings.TrimSpace(whitespace.ReplaceAllString(output, " "))
}

// The sessions in the pages are run in order, on eight filesystems of 4 TiB.
func TestAsRootTheDocsShowRealOutput(t *testing.T) {
	if os.Getenv(docsVariable) == "" {
		checkout, err := filepath.Abs("..")
		check(t, err)
		t.Setenv(docsVariable, checkout)
	}
	inPrivateNamespace(t, func() {
		s := newShell(t)
		a := &array{shell: s, point: s.mkdir("srv/files")}
		for _, n := range "12345678" {
			a.disks = append(a.disks, s.ownFilesystem("mnt/disk"+string(n), "4t")+"/sxfs")
		}
		t.Cleanup(a.cleanUp)
		s.env = append(s.env, "PATH="+filepath.Dir(*binary)+":"+os.Getenv("PATH"), "SXFS_SEARCH="+s.path("mnt/*/sxfs"))
		scratch := strings.NewReplacer(" /mnt/", " "+s.path("mnt")+"/", " /srv/", " "+s.path("srv")+"/")
		// What the text says has happened, before the first command of each kind on a page.
		before := map[string]string{
			"docs/commands.md: sxfs status":     "head -c 10M /dev/urandom > /srv/files/film.mkv; sync /srv/files",
			"docs/operating.md: sxfs status /s": "rm -r /mnt/disk3/sxfs; sync /srv/files",
		}
		ran := 0
		for _, page := range []string{"docs/commands.md", "README.md", "docs/operating.md", "docs/snapshots.md"} {
			for _, session := range aSession.FindAllStringSubmatch(string(readFile(t, filepath.Join(os.Getenv(docsVariable), page))), -1) {
				for _, step := range strings.Split("\n"+session[1], "\n$ ")[1:] {
					command, want, _ := strings.Cut(step, "\n")
					for start, script := range before {
						if strings.HasPrefix(page+": "+command, start) {
							s.must("bash", "-c", scratch.Replace(script))
							delete(before, start)
						}
					}
					got := s.run("bash", "-c", scratch.Replace(command)+" 2>&1").stdout
					got = strings.ReplaceAll(got, s.dir, "")
					if ran++; withoutChance(got) != withoutChance(want) {
						t.Errorf("%s has:\n$ %s\n%s\nbut that prints:\n%s", page, command, want, got)
					}
				}
			}
		}
		if len(before) > 0 || ran < 10 {
			t.Errorf("only %d commands were run, and not %q", ran, before)
		}
	})
}
