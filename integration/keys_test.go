package integration

import (
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

type keyReport struct {
	Slot    int `json:"slot"`
	Keys    []struct{ Slot int }
	Matches []int `json:"matches"`
}

func (r keyReport) slots() string { return fmt.Sprint(r.Keys) }

// keyFile writes a key file, and returns the flag that names it.
func (s *shell) keyFile(name, contents string) []string {
	writeFile(s.t, s.path(name), contents)
	return []string{"--key-file", s.path(name)}
}

// newLockedArray creates an encrypted array whose key no command has unless it is given.
func newLockedArray(s *shell) (*array, []string) {
	key := s.keyFile("key", passphrase+"\n")
	a := &array{shell: s, disks: s.paths("d", 3), point: s.mkdir("mnt"), ruined: true} // it cannot be checked without a key
	s.sxfs("create", "--name", "tank", "--encrypt", key, a.disks).exits(exitOK).prints("If you lose the key, all data is lost", "mount --key-file")
	s.t.Cleanup(a.cleanUp)
	return a, key
}

func TestAWrongKeyWritesNothing(t *testing.T) {
	t.Parallel()
	a, key := newLockedArray(newShell(t))
	wrong := a.keyFile("wrong", passphrase+" ")
	a.remove(a.path("index"))
	for _, command := range [][]any{
		{"mount", wrong, a.disks, a.point}, {"mount", "-o", "key_file=wrong", "--array", "tank", a.point}, {"mount", "--foreground", wrong, a.disks, a.point},
		{"status", wrong, a.disks}, {"check", wrong, a.disks}, {"scrub", wrong, a.disks}, {"rebuild", wrong, "--onto", a.path("new"), a.disks},
		{"key", "add", wrong, "--new-key-file", "wrong", a.disks},
	} {
		a.refuses(exitFailed, command...).complains("wrong passphrase or key", "nothing was changed")
	}
	wantErrno(t, "the index folder", errorOf(os.Stat(a.path("index"))), syscall.ENOENT)

	a.refuses(exitFailed, "mount", a.disks, a.point).complains("encrypted", "--key-file")
	a.refuses(exitFailed, "scrub", a.disks).complains("encrypted", "--key-file")
	a.refuses(exitFailed, "check", a.keyFile("empty", "\n"), a.disks).complains("empty")
	a.refuses(exitFailed, "check", "--key-file", "/dev/zero", a.disks).complains("larger than 8 MiB")
	a.refuses(exitFailed, "check", "--key-file", "absent", a.disks).complains("key file absent", "no such file")
	a.refuses(exitUsage, "create", "--key-file", "", a.paths("e", 2))
	a.refuses(exitUsage, "create", "--encrypt", a.paths("e", 2)).complains("--key-file")

	plain := a.paths("plain", 2)
	a.sxfs("create", plain).exits(exitOK)
	a.refuses(exitFailed, "mount", key, plain, a.point).complains("not encrypted")
	a.refuses(exitFailed, "key", "list", plain).complains("not encrypted")
}

func TestALockedArrayShowsItsDisks(t *testing.T) {
	t.Parallel()
	a, key := newLockedArray(newShell(t))
	a.refuses(exitOK, "list").prints("healthy, encrypted, not mounted").prints(a.disks...)
	a.refuses(exitOK, "status", a.disks).prints("locked").prints(a.disks...)
	a.refuses(exitOK, "key", "list", a.disks).prints("SLOT", "0")
	a.refuses(exitOK, "status", "--json", key, a.disks).prints(`"encrypted": true`, `"locked": false`)
	lost := a.remove(a.disks[1])
	a.refuses(exitDegraded, "status", "--json", a.disks).prints(`"encrypted": true`, `"locked": true`)
	if s := a.status(exitDegraded); s.CanLose != 1 || s.Parity != 2 || !slices.Equal(s.disksIn("missing"), lost) {
		t.Errorf("the status is %+v", s)
	}
}

func TestKeysAreAddedAndRemoved(t *testing.T) {
	t.Parallel()
	a, first := newLockedArray(newShell(t))
	const bytes = "\x00\xff binary\r\n"
	second, third := a.keyFile("second", bytes), a.keyFile("third", "third")
	a.sxfs("mount", a.keyFile("crlf", passphrase+"\r\n"), a.disks, a.point).exits(exitOK)
	writeFile(t, a.file("note"), "kept")
	a.sxfs("key", "remove", "0", a.point).exits(exitFailed).complains("last key")
	a.sxfs("key", "add", a.point).exits(exitUsage).complains("--new-key-file")
	a.sxfs("key", "add", third, "--new-key-file", "second", a.point).exits(exitFailed).complains("wrong passphrase or key")
	added := decode[keyReport](a.sxfs("key", "add", "--json", "--new-key-file", "second", a.point).exits(exitOK))
	wantEqual(t, "the new slot", added.Slot, 1)
	wantEqual(t, "the matches", fmt.Sprint(decode[keyReport](a.sxfs("key", "list", "--json", second, a.point)).Matches), "[1]")

	plugIn := a.unplug(a.disks[0])
	a.sxfs("key", "remove", "0", a.point).exits(exitOK).complains(a.disks[0]+" is absent", "copy of a disk")
	a.sxfs("unmount", a.point).exits(exitOK)
	plugIn()
	a.refuses(exitFailed, "mount", first, a.disks, a.point).complains("has been removed")
	a.refuses(exitFailed, "check", a.keyFile("cut", bytes[:len(bytes)-2]), a.disks).complains("wrong passphrase or key")

	wantEqual(t, "the slots", decode[keyReport](a.sxfs("key", "add", "--json", second, "--new-key-file", "third", a.disks)).slots(), "[{0} {1}]")
	wantEqual(t, "the slots", decode[keyReport](a.sxfs("key", "remove", "1", "--json", third, a.disks)).slots(), "[{0}]")
	a.must("sh", "-c", `echo third | "$0" mount --key-file - --array tank mnt`, *binary)
	wantFile(t, a.file("note"), "kept")
	a.sxfs("check", a.point).exits(exitOK)
}

// A session is a command on a terminal of its own.
type session struct {
	t        *testing.T
	keyboard *os.File
	tty      *os.File
	wait     func() int

	mu     sync.Mutex
	screen []byte
	seen   int
}

func (s *shell) onTerminal(t *testing.T, args ...any) *session {
	keyboard := openFile(t, "/dev/ptmx", os.O_RDWR|unix.O_NOCTTY)
	check(t, unix.IoctlSetPointerInt(fdOf(keyboard), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(fdOf(keyboard), unix.TIOCGPTN)
	check(t, err)
	c := &session{t: t, keyboard: keyboard, tty: openFile(t, fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY)}
	cmd := s.command(commandTimeout, *binary, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = c.tty, c.tty, c.tty
	cmd.SysProcAttr.Setsid, cmd.SysProcAttr.Setctty = true, true
	check(t, cmd.Start())
	c.wait = func() int { _ = cmd.Wait(); return cmd.ProcessState.ExitCode() }
	go func() {
		for buffer := make([]byte, blockSize); ; {
			n, err := keyboard.Read(buffer)
			if err != nil {
				return
			}
			c.mu.Lock()
			c.screen = append(c.screen, buffer[:n]...)
			c.mu.Unlock()
		}
	}()
	return c
}

// answer waits for a prompt, and types something.
func (c *session) answer(prompt, keys string) *session {
	c.t.Helper()
	waitFor(c.t, "the terminal to show "+prompt, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		before, _, found := strings.Cut(string(c.screen[c.seen:]), prompt)
		if found {
			c.seen += len(before) + len(prompt)
		}
		return found
	})
	check(c.t, errorOf(c.keyboard.WriteString(keys)))
	return c
}

// ends expects a last message, no passphrase on the screen, and a terminal that echoes again.
func (c *session) ends(code int, message string) {
	c.t.Helper()
	wantEqual(c.t, "the exit code", c.wait(), code)
	c.answer(message, "")
	mode, err := unix.IoctlGetTermios(fdOf(c.tty), unix.TCGETS)
	check(c.t, err)
	c.mu.Lock()
	defer c.mu.Unlock()
	if mode.Lflag&unix.ECHO == 0 || strings.Contains(string(c.screen), passphrase) {
		c.t.Errorf("the terminal's flags are %x, and it shows:\n%s", mode.Lflag, c.screen)
	}
}

func TestAPassphraseIsTypedOnTheTerminal(t *testing.T) {
	t.Parallel()
	const typed, asked = passphrase + "\r", "Passphrase for the sxfs array tank: "
	s := newShell(t)
	a := &array{shell: s, disks: s.paths("d", 3), point: s.mkdir("mnt"), ruined: true}
	t.Cleanup(a.cleanUp)
	create := func() *session { return s.onTerminal(t, "create", "--name", "tank", "--encrypt", a.disks) }
	create().answer("New passphrase: ", typed).answer("again: ", "another\r").ends(exitFailed, "differ")
	create().answer("New passphrase: ", "arrow\x1b[D\r").ends(exitFailed, "control character")
	create().answer("New passphrase: ", "\r").ends(exitFailed, "empty")
	create().answer("New passphrase: ", "\x03").ends(exitFailed, "interrupted")
	wantErrno(t, "a disk", errorOf(os.Stat(a.disks[0])), syscall.ENOENT)
	create().answer("New passphrase: ", typed).answer("again: ", typed).ends(exitOK, "It is encrypted")

	s.onTerminal(t, "status", a.disks).ends(exitOK, "locked")
	s.onTerminal(t, "scrub", a.disks).answer(asked, "1\r").answer(asked, "2\r").answer(asked, "3\r").ends(exitFailed, "nothing was changed")
	s.onTerminal(t, "key", "add", a.disks).answer(asked, typed).answer("New passphrase: ", "new\r").answer("again: ", "new\r").ends(exitOK, "slot 1")
	s.onTerminal(t, "mount", "--array", "tank", a.point).answer(asked, "wrong\r").answer("try again", "").answer(asked, "new\r").ends(exitOK, "")
	wantEqual(t, "the matches", fmt.Sprint(decode[keyReport](s.sxfs("key", "list", "--json", s.keyFile("key", passphrase), a.point)).Matches), "[0]")
}

func TestSystemdIsAskedForThePassphrase(t *testing.T) {
	t.Parallel()
	a, _ := newLockedArray(newShell(t))
	socket, err := net.ListenPacket("unixgram", a.path("notify"))
	check(t, err)
	defer socket.Close()
	a.mkdir("bin")
	a.must("sh", "-c", `printf '#!/bin/sh\necho "$*" >>asked; [ $(wc -l <asked) = 1 ] && echo wrong || cat key\n' >"$0"; chmod +x "$0"`, "bin/systemd-ask-password")
	a.env = append(a.env, "NOTIFY_SOCKET="+a.path("notify"), "PATH="+a.path("bin")+":"+os.Getenv("PATH"))
	writeFile(t, a.path("tank.conf"), "MOUNTPOINT="+a.point+"\n")
	a.server = startServer(t, a.command(serverTimeout, *binary, "mount", "--foreground", "--settings", a.path("tank.conf")))
	wantEqual(t, "the questions", strings.Count(string(readFile(t, a.path("asked"))), "Passphrase for the sxfs array tank"), 2)
	a.status(exitOK)
}

func TestAsRootFstabAndRemountTakeAKeyFile(t *testing.T) {
	withHelper(t, func(*array, string) {
		a, _ := newLockedArray(newShell(t))
		writeFile(t, a.path("fstab"), fmt.Sprintf("%s %s fuse.sxfs ro,key_file=%s,index=%s 0 0\n", a.path("d?"), a.point, a.path("key"), a.path("index")))
		a.must("mount", "-a", "--fstab", "fstab")
		a.remove(a.path("key"))
		a.must("mount", "--fstab", "fstab", "-o", "remount,rw", a.point)
		writeFile(t, a.file("new"), "writable")
		a.must("umount", a.point)
		a.run("mount", "-t", "fuse.sxfs", "-o", "index="+a.path("index"), a.path("d?"), a.point).exits(mountFailed).complains("encrypted")
	})
}

func TestAsRootTheDaemonOfAnotherUserHidesItsKey(t *testing.T) {
	inPrivateNamespace(t, func() {
		coverFUSEDevice(t, 0o666)
		s := newShell(t)
		check(t, os.Chown(s.dir, nobody, nobody))
		a, key := newLockedArray(s.as(nobody))
		a.sxfs("mount", key, a.disks, a.point).exits(exitOK)
		a.must("sh", "-c", "seq 1000000 | tee model >mnt/numbers; cmp model mnt/numbers")
		log := string(readFile(t, a.path("index", "sxfs.log")))
		process := "/proc/" + regexp.MustCompile(`pid=(\d+)`).FindStringSubmatch(log)[1]
		wantEqual(t, "the owner of the daemon's memory", statOf(t, process+"/mem").Uid, 0) // which shows that it cannot be dumped
		if limits := readFile(t, process+"/limits"); !regexp.MustCompile(`core file size +0 +0 `).Match(limits) {
			t.Errorf("the daemon's limits are:\n%s", limits)
		}
		if strings.Contains(string(readFile(t, process+"/cmdline"))+string(readFile(t, process+"/environ")), passphrase) || strings.Contains(log, "level=WARN") {
			t.Errorf("the daemon shows its passphrase, or has logged a warning:\n%s", log)
		}
		a.as(12).sxfs("key", "remove", "0", a.point).exits(exitFailed).complains("permission denied")
		a.sxfs("unmount", "--force", a.point).exits(exitOK)
	})
}
