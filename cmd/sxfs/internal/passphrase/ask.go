package passphrase

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"os/signal"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/systemd"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/raid"
)

const tries = 3

var errInterrupted = errors.New("interrupted while asking for the passphrase")

// An Asker gets passphrases from a person.
type Asker struct {
	out *terminal.Console
	ask func(ctx context.Context, prompt string) ([]byte, error)
}

// OnTerminal returns nil unless standard input is a terminal.
func OnTerminal(out *terminal.Console) *Asker {
	if out.Stdin == nil {
		return nil
	}
	if _, err := unix.IoctlGetTermios(int(out.Stdin.Fd()), unix.TCGETS); err != nil {
		return nil
	}
	return &Asker{out, func(ctx context.Context, prompt string) ([]byte, error) { return askTerminal(ctx, out, prompt) }}
}

// AtBoot returns nil unless systemd is waiting for this mount.
func AtBoot(out *terminal.Console) *Asker {
	if !systemd.InService() && !systemd.InMountUnit() {
		return nil
	}
	return &Asker{out, askSystemd}
}

// Unlock asks for an array's passphrase, again if try fails with ErrWrongKey. It returns the last
// key, and what try made of it.
func (a *Asker) Unlock(array string, try func(*raid.Key) error) (key *raid.Key, err error) {
	for n := 1; ; n++ {
		key, err = a.key("Passphrase for the sxfs array "+human.Printable(array)+":", nil)
		if err == nil {
			err = try(key)
		}
		if !errors.Is(err, raid.ErrWrongKey) || n == tries {
			return key, err
		}
		a.out.Note("%v; try again", err)
	}
}

// New asks twice for a new passphrase.
func (a *Asker) New() (*raid.Key, error) {
	first, err := a.key("New passphrase:", checkTypable)
	if err != nil {
		return nil, err
	}
	second, err := a.key("The same again:", nil)
	if err == nil && *first != *second {
		err = errors.New("the two passphrases differ")
	}
	return first, err
}

// checkTypable refuses what an arrow key leaves behind, or another terminal would send differently.
func checkTypable(typed []byte) error {
	if !utf8.Valid(typed) || bytes.ContainsFunc(typed, func(r rune) bool { return unicode.IsControl(r) && r != '\t' }) {
		return errors.New("it has a control character, as from an arrow key, or is not UTF-8")
	}
	return nil
}

// key asks once. check may be nil.
func (a *Asker) key(prompt string, check func([]byte) error) (key *raid.Key, err error) {
	if err := shield(); err != nil {
		return nil, err
	}
	ctx, stop := signal.NotifyContext(context.Background(), unix.SIGINT, unix.SIGTERM, unix.SIGHUP, unix.SIGQUIT)
	defer stop()
	line, err := a.ask(ctx, prompt)
	defer clear(line)
	if ctx.Err() != nil {
		return nil, errInterrupted
	} else if err != nil {
		return nil, fmt.Errorf("ask for the passphrase: %w", err)
	}
	typed := bytes.TrimRight(line, "\r\n")
	if check != nil {
		err = check(typed)
	}
	if err == nil {
		key, err = raid.ParseKey(typed)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot use that passphrase: %w", err)
	}
	return key, nil
}

// askTerminal reads a line with no echo, and leaves the terminal as it was.
func askTerminal(ctx context.Context, out *terminal.Console, prompt string) (_ []byte, err error) {
	fd := int(out.Stdin.Fd())
	before, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return nil, err
	}
	silent := *before
	silent.Lflag, silent.Iflag = silent.Lflag&^unix.ECHO|unix.ICANON|unix.ISIG, silent.Iflag|unix.ICRNL
	if err := unix.IoctlSetTermios(fd, unix.TCSETS, &silent); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, unix.IoctlSetTermios(fd, unix.TCSETS, before)) }()
	fmt.Fprint(out.Stderr, prompt, " ")
	defer fmt.Fprintln(out.Stderr)

	var line []byte
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = bufio.NewReader(out.Stdin).ReadBytes('\n') // a terminal gives one line at a time
		done <- err
	}()
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case err := <-done:
		if errors.Is(err, io.EOF) {
			err = errors.New("the input has ended")
		}
		return line, err
	}
}

// askSystemd asks on the console, or wherever else systemd's agents are.
func askSystemd(ctx context.Context, prompt string) ([]byte, error) {
	const program = "systemd-ask-password"
	var said strings.Builder
	cmd := exec.CommandContext(ctx, program, "--icon=drive-harddisk", "--", prompt)
	cmd.Stderr = &said
	line, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w %s", program, err, strings.TrimSpace(said.String()))
	}
	return line, nil
}
