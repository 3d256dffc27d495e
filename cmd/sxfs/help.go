package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v2"
)

// examples end the help of each command.
var examples = map[string]string{
	"sxfs":              "sxfs create --name tank /mnt/disk{1..6}/sxfs\nsxfs mount --array tank /srv/files\nsxfs status /srv/files",
	"sxfs create":       "sxfs create --name tank /mnt/disk{1..6}/sxfs\nsxfs create --name tank --parity 1 /dev/sdb /dev/sdc /dev/sdd",
	"sxfs list":         "sxfs list\nsxfs list /media/usb*/sxfs",
	"sxfs mount":        "sxfs mount --array tank /srv/files\nsxfs mount -o ro /mnt/disk*/sxfs /srv/files",
	"sxfs unmount":      "sxfs unmount /srv/files",
	"sxfs status":       "sxfs status\nsxfs status /srv/files",
	"sxfs set":          "sxfs set /srv/files name=tank",
	"sxfs map":          "sxfs map /srv/files/film.mkv",
	"sxfs defrag":       "sxfs defrag /srv/files/films",
	"sxfs scrub":        "sxfs scrub /srv/files",
	"sxfs rebuild":      "sxfs rebuild --onto /mnt/disk7/sxfs /srv/files",
	"sxfs check":        "sxfs check /srv/files",
	"sxfs disk":         "sxfs disk replace /srv/files /mnt/disk2/sxfs /mnt/disk7/sxfs",
	"sxfs disk add":     "sxfs disk add /srv/files /mnt/disk7/sxfs",
	"sxfs disk remove":  "sxfs disk remove /srv/files /mnt/disk2/sxfs",
	"sxfs disk replace": "sxfs disk replace /srv/files /mnt/disk2/sxfs /mnt/disk7/sxfs",
	"sxfs disk cancel":  "sxfs disk cancel /srv/files",
	"sxfs reshape":      "sxfs reshape --dry-run --width 7 --parity 3 /srv/files",
	"sxfs key":          "sxfs key add /srv/files\nsxfs key remove 0 /srv/files",
	"sxfs key add":      "sxfs key add /srv/files\nsxfs key add --new-key-file /etc/sxfs/tank.key /srv/files",
	"sxfs key remove":   "sxfs key remove 0 /srv/files",
	"sxfs key list":     "sxfs key list /srv/files",
	"sxfs bench":        "sxfs bench",
	"sxfs help":         "sxfs help create",

	"sxfs snapshot":        "sxfs snapshot create /srv/files before-upgrade\nsxfs snapshot keep --hourly 24 --daily 30 /srv/files",
	"sxfs snapshot create": "sxfs snapshot create /srv/files before-upgrade",
	"sxfs snapshot list":   "sxfs snapshot list /srv/files",
	"sxfs snapshot delete": "sxfs snapshot delete /srv/files before-upgrade",
	"sxfs snapshot diff":   "sxfs snapshot diff /srv/files before-upgrade",
	"sxfs snapshot keep":   "sxfs snapshot keep --hourly 24 --daily 30 --monthly 12 /srv/files",
}

func init() {
	print := cli.HelpPrinter
	cli.HelpPrinter = func(w io.Writer, template string, subject any) {
		var text strings.Builder
		print(&text, template, subject)
		name := "sxfs"
		if command, ok := subject.(*cli.Command); ok {
			name = command.HelpName
		}
		fmt.Fprintf(w, "%s\n\nEXAMPLE:\n   %s\n", strings.TrimSpace(text.String()), strings.ReplaceAll(examples[name], "\n", "\n   "))
	}
}

// wrap breaks a text into lines that fit a terminal.
func wrap(text string) string {
	const width = 100
	lines := []string{""}
	for word := range strings.FieldsSeq(text) {
		if len(lines[len(lines)-1])+len(word) > width {
			lines = append(lines, "")
		}
		lines[len(lines)-1] = strings.TrimSpace(lines[len(lines)-1] + " " + word)
	}
	return strings.Join(lines, "\n")
}
