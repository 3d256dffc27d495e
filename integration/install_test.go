package integration

import (
	"debug/elf"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// make runs a target of the project's, with the binary under test.
func (s *shell) make(args ...any) result {
	root, err := filepath.Abs("..")
	check(s.t, err)
	return s.run("make", append([]any{"-C", root, "BINARY=" + *binary, "MAN=" + s.path("man")}, args...)...).exits(exitOK)
}

func TestInstallAndUninstall(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	prefix := s.path("my prefix")
	s.make("install", "HOME="+s.dir, "PREFIX=~/my prefix", "GO=env HOME="+os.Getenv("HOME")+" go") // only some shells expand that
	s.run(prefix + "/sbin/mount.fuse.sxfs").exits(mountUsage).complains("usage: mount -t fuse.sxfs")
	wantMatches(t, string(readFile(t, prefix+"/lib/systemd/system/sxfs@.service")), "^ExecStart="+prefix+"/bin/sxfs mount")
	wantMatches(t, string(readFile(t, prefix+"/share/man/man8/mount.fuse.sxfs.8")), `^\.TH sxfs 8`, "scrub_interval")
	program, err := elf.Open(prefix + "/bin/sxfs")
	check(t, err)
	defer program.Close()
	if !*raceServer && slices.ContainsFunc(program.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Error("the binary is not static")
	}

	const complete = `. "$0/share/bash-completion/completions/sxfs"; COMP_LINE="sxfs $1"; COMP_POINT=${#COMP_LINE}; _sxfs "$0/bin/sxfs"; echo "${COMPREPLY[*]}"`
	for line, want := range map[string]string{
		"re": "rebuild reshape", "disk re": "remove replace", "create a --d": "--disk-size --dry-run", "status m": "",
		"mount -o spare_delay=5m,sal": "5m,salvage", "create --code=tw": "twotone", "disk ": "add remove replace cancel",
	} {
		if got := s.must("bash", "-c", complete, prefix, line); got != want {
			t.Errorf("bash completes %q to %q, want %q", line, got, want)
		}
	}

	s.make("install", "DESTDIR="+s.path("stage"))
	if target, err := os.Readlink(s.path("stage/sbin/mount.fuse.sxfs")); target != "/usr/local/bin/sxfs" {
		t.Errorf("the helper leads to %q (%v)", target, err)
	}
	s.make("uninstall", "DESTDIR="+s.path("stage"))
	check(t, filepath.WalkDir(s.path("stage"), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			t.Errorf("%s is left", path)
		}
		return err
	}))
}

// The README's commands run as they stand, with scratch directories for /mnt and /srv.
func TestTheREADMEsCommands(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	a := &array{shell: s, point: s.mkdir("srv/files")}
	t.Cleanup(a.cleanUp)
	for disk := range "1234567" {
		a.disks = append(a.disks, s.mkdir("mnt/disk"+"1234567"[disk:disk+1])+"/sxfs")
	}
	s.env = append(s.env, "PATH="+filepath.Dir(*binary)+":"+os.Getenv("PATH"), "SXFS_SEARCH="+s.path("mnt/*/sxfs"))
	scratch := strings.NewReplacer(" /mnt/", " "+s.path("mnt")+"/", " /srv/", " "+s.path("srv")+"/")
	var ran []string
	for _, match := range regexp.MustCompile(`(?m)^    (?:sudo )?([^#\n]+)`).FindAllStringSubmatch(string(readFile(t, "../README.md")), -1) {
		words := strings.Fields(match[1])
		switch ran = append(ran, strings.Join(words[:min(2, len(words))], " ")); {
		case words[0] == "make": // .ci/run runs them, and this test is part of one
			s.make("--dry-run", words[1:])
			continue
		case words[0] == "mkdir":
			check(t, os.Remove(a.point))
		case words[1] == "rebuild":
			a.remove(a.disks[0])
		}
		s.must("bash", "-c", scratch.Replace(match[1]))
	}
	if missed := without([]string{"make demo", "make test", "sxfs create", "sxfs mount", "sxfs status", "sxfs rebuild"}, ran); len(missed) > 0 {
		t.Errorf("the README lacks %q", missed)
	}
	a.status(exitOK)
}
