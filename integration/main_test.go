package integration

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// Limits on hangs, far above what anything should take.
	commandTimeout = 5 * time.Minute
	serverTimeout  = 20 * time.Minute
	waitTimeout    = 2 * time.Minute
)

// The exit codes of sxfs.
const (
	exitOK = iota
	exitFailed
	exitUsage
	exitDegraded
	exitLost
)

var (
	full       = flag.Bool("full", false, "run the drill on all of Go's source tree")
	raceServer = flag.Bool("race-server", false, "build sxfs with the race detector")
	binary     = flag.String("sxfs", "", "test this `binary` instead of building one")
)

func TestMain(m *testing.M) {
	flag.Parse()
	if *binary != "" {
		m.Run()
		return
	}
	dir, err := os.MkdirTemp("", "sxfs-binary-")
	if err != nil {
		log.Fatal(err)
	}
	if err = build(dir); err == nil {
		m.Run()
	}
	if err := errors.Join(err, os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
}

func build(dir string) error {
	*binary = filepath.Join(dir, "sxfs")
	cmd := exec.Command("go", "build", fmt.Sprintf("-race=%t", *raceServer), "-o", *binary, "sxfs/cmd/sxfs")
	if !*raceServer {
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	}
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("build sxfs: %w\n%s", err, output)
	}
	return errors.Join(os.Chmod(dir, 0o755), os.Chmod(*binary, 0o755)) // other users run it too
}

// A shell runs commands in a scratch directory that holds their index too.
type shell struct {
	t    testing.TB
	dir  string
	env  []string
	user *syscall.Credential // nil for the user who runs the tests
}

func newShell(t testing.TB) *shell {
	dir, err := os.MkdirTemp("", "sxfs-test-")
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	check(t, os.Chmod(dir, 0o755))
	dir, err = filepath.EvalSymlinks(dir)
	check(t, err)
	// A program built for the race detector otherwise sleeps a second as it exits.
	env := append(os.Environ(), "LC_ALL=C", "GORACE=atexit_sleep_ms=0", "SXFS_INDEX="+filepath.Join(dir, "index"))
	env = append(env, "SXFS_SEARCH="+filepath.Join(dir, "*")) // never the machine's own devices
	return &shell{t: t, dir: dir, env: env}
}

func (s *shell) path(names ...string) string {
	return filepath.Join(s.dir, filepath.Join(names...))
}

// paths returns the names prefix0, prefix1, ... in the scratch directory.
func (s *shell) paths(prefix string, n int) []string {
	paths := make([]string, n)
	for i := range paths {
		paths[i] = s.path(fmt.Sprint(prefix, i))
	}
	return paths
}

func (s *shell) mkdir(name string) string {
	s.t.Helper()
	s.must("mkdir", "-p", s.path(name))
	return s.path(name)
}

// command prepares a program, which is killed after timeout. Each argument is a
// string or a slice of them.
func (s *shell) command(timeout time.Duration, program string, args ...any) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	s.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, program)
	for _, arg := range args {
		switch arg := arg.(type) {
		case string:
			cmd.Args = append(cmd.Args, arg)
		case []string:
			cmd.Args = append(cmd.Args, arg...)
		default:
			s.t.Fatalf("argument %v is a %[1]T", arg)
		}
	}
	cmd.Dir, cmd.Env = s.dir, s.env
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: s.user, Pdeathsig: syscall.SIGTERM}
	cmd.WaitDelay = waitTimeout // in case a daemon keeps the output open
	return cmd
}

func (s *shell) run(program string, args ...any) result {
	s.t.Helper()
	return s.start(program, args...)()
}

// start starts a program, and returns the function that waits for it.
func (s *shell) start(program string, args ...any) (wait func() result) {
	s.t.Helper()
	cmd := s.command(commandTimeout, program, args...)
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	check(s.t, cmd.Start())
	return func() result {
		s.t.Helper()
		err := cmd.Wait()
		if _, exited := errors.AsType[*exec.ExitError](err); !exited {
			check(s.t, err)
		}
		return result{s.t, cmd.String(), cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
	}
}

// must runs a program that has to succeed, and returns its output.
func (s *shell) must(program string, args ...any) string {
	s.t.Helper()
	return strings.TrimSpace(s.run(program, args...).exits(exitOK).stdout)
}

func (s *shell) sxfs(args ...any) result {
	s.t.Helper()
	return s.run(*binary, args...)
}

// A result is how a command ended.
type result struct {
	t              testing.TB
	command        string
	code           int
	stdout, stderr string
}

func (r result) String() string {
	return fmt.Sprintf("$ %s\n%s%s[exit %d]", r.command, r.stdout, r.stderr, r.code)
}

func (r result) exits(code int) result {
	r.t.Helper()
	if r.code != code {
		r.t.Fatalf("want exit %d:\n%s", code, r)
	}
	return r
}

// prints checks standard output for each of texts.
func (r result) prints(texts ...string) result {
	r.t.Helper()
	return r.contains("standard output", r.stdout, texts)
}

// complains checks standard error for each of texts.
func (r result) complains(texts ...string) result {
	r.t.Helper()
	return r.contains("standard error", r.stderr, texts)
}

func (r result) contains(name, output string, texts []string) result {
	r.t.Helper()
	for _, text := range texts {
		if !strings.Contains(output, text) {
			r.t.Errorf("want %q on %s:\n%s", text, name, r)
		}
	}
	return r
}

// decode reads standard output as exactly one JSON value.
func decode[T any](r result) (value T) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.stdout), &value); err != nil {
		r.t.Fatalf("%v:\n%s", err, r)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func waitFor(t testing.TB, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(waitTimeout); !happened(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func needRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Fatal("this test needs root; leave such tests out with -skip AsRoot")
	}
}
