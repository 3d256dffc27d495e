package human

import (
	"os/exec"
	"strings"
	"testing"
	"time"
)

func TestPrintable(t *testing.T) {
	const name, want = "é 日\n\x1b[2J\xff\u202e", `é 日\n\x1b[2J\xff\u202e`
	if got := Printable(name); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestShellWordsReadBack(t *testing.T) {
	words := []string{"/plain", "a b", "it's", `$HOME\`, "*", "tab\t'\\n", "\xff"}
	got, err := exec.Command("bash", "-c", `printf '%s|' `+ShellWords(words)).Output()
	if want := strings.Join(words, "|") + "|"; string(got) != want {
		t.Errorf("bash reads %q (%v), want %q", got, err, want)
	}
}

func TestQuantities(t *testing.T) {
	for _, c := range [][2]string{
		{Size(3 << 29), "1.5 GiB"}, {Size(-1), "0 B"},
		{Count(1, "disk"), "1 disk"}, {Count(0, "disk"), "0 disks"},
		{Bar(1, 4), "[#####---------------] 25%"}, {Bar(0, 0), "[--------------------] 0%"}, {Bar(5, 4), "[####################] 100%"},
		{duration(59 * time.Second), "59s"}, {duration(61 * time.Second), "1m01s"}, {duration(49 * time.Hour), "2d01h"},
	} {
		if got, want := c[0], c[1]; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
