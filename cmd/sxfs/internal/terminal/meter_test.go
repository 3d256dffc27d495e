package terminal

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"sxfs/raid"
)

var halfway = raid.Progress{Done: 500, Total: 1000, BytesPerSecond: 200 << 20, SecondsLeft: 3725}

func showLater(m *Meter) {
	m.Show(halfway) // too soon
	m.shown = m.shown.Add(-time.Minute)
	m.Show(halfway)
	m.Clear()
}

func TestProgressInAPipeIsPlainLines(t *testing.T) {
	var got strings.Builder
	showLater(NewMeter(&got, "scrub"))
	if want := "scrub: 50% of 1000 stripes, 200 MiB/s, 1h02m left\n"; got.String() != want {
		t.Errorf("got %q, want %q", &got, want)
	}
}

func TestProgressOnATerminalIsABarThatFits(t *testing.T) {
	const line = "scrub: [##########----------] 50% of 1000 stripes, 200 MiB/s, 1h02m left"
	t.Setenv("TERM", "xterm")
	for width, want := range map[uint16]string{80: line, 0: line, 38: "scrub: [##########----------] 50% of"} {
		screen, tty := openTerminal(t, width)
		m := NewMeter(tty, "scrub")
		m.shown = time.Now().Add(time.Second)
		showLater(m)
		fmt.Fprint(tty, "$")
		var got []byte
		for buffer := make([]byte, 200); !slices.Contains(got, '$'); {
			n, err := screen.Read(buffer)
			if got = append(got, buffer[:n]...); err != nil {
				t.Fatal(err)
			}
		}
		if string(got) != eraseLine+want+eraseLine+"$" {
			t.Errorf("%d columns show %q", width, got)
		}
	}
}

func openTerminal(t *testing.T, width uint16) (screen, tty *os.File) {
	must := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	must(err)
	fd := int(screen.Fd())
	must(unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	must(unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Col: width}))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	must(err)
	tty, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(err)
	t.Cleanup(func() { must(tty.Close()); must(screen.Close()) })
	return screen, tty
}
