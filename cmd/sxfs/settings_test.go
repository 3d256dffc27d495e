package main

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"unicode/utf16"
)

func settingsOf(t *testing.T, text string) (mountArgs, error) {
	path := filepath.Join(t.TempDir(), "tank.conf")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return readSettings(path)
}

func TestSettingsAsPeopleSaveThem(t *testing.T) {
	const plain = "DISKS=/a /b\nMOUNTPOINT=/srv/my files\nOPTIONS=ro\n"
	var wide []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + plain)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	want := mountArgs{disks: []string{"/a", "/b"}, point: "/srv/my files", options: []string{"ro"}}
	for _, text := range []string{
		plain, "\ufeff" + plain, string(wide), strings.ReplaceAll(plain, "\n", "\r\n"), strings.TrimSpace(strings.ReplaceAll(plain, "\n", "\r")),
		"# a comment\n; and another\n\n disks = /a\t/b  # two\nexport MountPoint='/srv/my files'\noptions=\"ro\"",
		"DISKS=\"/a /b\"\nMOUNTPOINT=\"/srv/my files\"\nOPTIONS=ro", "DISKS=\"/a\" '/b'\nMOUNTPOINT=/srv/my\\ files\nOPTIONS=ro",
		"DISKS=/a \\\r\n  /b\r\nMOUNTPOINT=/srv/my files\nOPTIONS=ro", "DISKS=\"/a\n  /b\"\nMOUNTPOINT=/srv/my files\nOPTIONS=ro",
	} {
		if got, err := settingsOf(t, text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q is %+v (%v)", text, got, err)
		}
	}
}

func TestSettingsNameTheArrayOrItsDisks(t *testing.T) {
	for text, want := range map[string]string{
		"": "tank:", "ARRAY=pool": "pool:", "OPTIONS=disk=/a": ":", "DISKS=/d{1..2}/x /{y,z}": ":/d1/x|/d2/x|/y|/z",
		`DISKS="'/my disk' /b"`: ":/my disk|/b", `DISKS="/my disk"`: ":/my disk",
	} {
		args, err := settingsOf(t, "MOUNTPOINT=/srv\n"+text)
		disks, _, _ := expandDisks(args.disks)
		if got := args.array + ":" + strings.Join(disks, "|"); got != want || err != nil {
			t.Errorf("%q is %q (%v), want %q", text, got, err, want)
		}
	}
}

func TestErrorsInSettingsNameTheLineAndTheSetting(t *testing.T) {
	for text, want := range map[string]string{
		"MOUNT_POINT=/srv":  "line 2: MOUNT_POINT: there is no such setting; did you mean MOUNTPOINT?",
		"options=fast":      `line 2: options: mount option "fast"`,
		"DISKS=/a, /b":      `line 2: DISKS: "/a," does not exist`,
		"DISKS=“/a /b”":     "line 2: DISKS: \"“/a\" is not a path",
		"DISKS=\"/a\n\n":    "line 2: DISKS: a quote is not closed",
		"MOUNTPOINT: /srv":  `line 2: "MOUNTPOINT: /srv" is not a setting`,
		"ARRAY=my tank":     "line 2: ARRAY: ",
		"MOUNTPOINT=~/here": "line 2: MOUNTPOINT: ",
		"DISKS=/a":          "MOUNTPOINT is not set",
	} {
		if _, err := settingsOf(t, "# first\r\n"+text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func TestOtherSettingsGoToTheEnvironment(t *testing.T) {
	t.Setenv("MAILTO", "")
	args, err := settingsOf(t, "MOUNTPOINT=/a\nMAILTO=root\nMOUNTPOINT=/b")
	if err != nil || os.Getenv("MAILTO") != "root" || args.point != "/b" || len(args.warnings) != 2 || !strings.Contains(args.warnings[0], "line 2: MAILTO") {
		t.Errorf("got %+v (%v)", args, err)
	}
}
