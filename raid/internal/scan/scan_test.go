package scan

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/moby/sys/mountinfo"
)

// newSystem lays out what Linux shows of some drives. A value with -> is a link.
func newSystem(t *testing.T) system {
	root := t.TempDir()
	files := map[string]string{
		"sda/size": "100", "sda/device/model": "ST4000VN006-3CW1  \n", "sda/device/vpd_pg80": "\x00\x80\x00\x14    ZW60ABCD",
		"sda/sda1/partition": "1", "sda/sda1/size": "90",
		"sdb/size": "100", "sdb/dev": "8:16", "sdb/device/model": "USB Bridge", "sdb/holders/dm-0": "->dm-0",
		"udev/b8:16": "S:disk/by-id/x\nE:ID_MODEL=WDC_WD40EFRX\nE:ID_SERIAL_SHORT=WD-123\n",
		"dm-0/size":  "90", "dm-0/dm/name": "secret\n", "dm-0/slaves/sdb": "->sdb",
		"nvme0n1/size": "100", "nvme0n1/device/model": "Flash\n", "nvme0n1/device/serial": "S5G \n",
		"vda/size": "100", "loop0/size": "0", "sr0/size": "100",
	}
	for _, name := range []string{"sda", "sda/sda1", "sdb", "dm-0", "nvme0n1", "vda", "loop0", "sr0"} {
		files["class/block/"+filepath.Base(name)] = "->" + name
	}
	for name, text := range files {
		path := filepath.Join(root, name)
		err := os.MkdirAll(filepath.Dir(path), 0o700)
		if target, isLink := strings.CutPrefix(text, "->"); isLink {
			err = errors.Join(err, os.Symlink(filepath.Join(root, target), path))
		} else {
			err = errors.Join(err, os.WriteFile(path, []byte(text), 0o600))
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return system{root, root + "/udev"}
}

func TestDrivesAreDescribed(t *testing.T) {
	s := newSystem(t)
	identities := make(map[string]string)
	for name, want := range map[string]string{
		"sda": "ST4000VN006-3CW1|ZW60ABCD", "sda1": "ST4000VN006-3CW1|ZW60ABCD", "sdb": "WDC WD40EFRX|WD-123",
		"dm-0": "WDC WD40EFRX|WD-123", "nvme0n1": "Flash|S5G", "vda": "|", "gone": "|",
	} {
		drive := s.describe(deviceAt(s.sys + "/class/block/" + name))
		if got := drive.Model + "|" + drive.Serial; got != want || (drive.Identity == "") != (drive.Serial == "") {
			t.Errorf("%s is %+v, want %s", name, drive, want)
		}
		identities[name] = drive.Identity
	}
	if identities["sda"] != identities["sda1"] || identities["sda"] == identities["sdb"] {
		t.Errorf("the identities are %v", identities)
	}
}

func TestWhichBlockDevicesAreSearched(t *testing.T) {
	want := []string{"/dev/mapper/secret", "/dev/nvme0n1", "/dev/sda", "/dev/sda1", "/dev/vda"}
	if got := newSystem(t).blockDevices(); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOnlyLocalFilesystemsAreSearched(t *testing.T) {
	root := t.TempDir()
	var mounts []*mountinfo.Info
	for _, line := range []string{"a ext4", "a/sxfs fuse.sxfs", "b autofs", "b xfs", "c autofs", "d nfs4", "e fuse.sshfs", "f btrfs", "g overlay"} {
		point, kind, _ := strings.Cut(line, " ")
		mounts = append(mounts, &mountinfo.Info{Mountpoint: root + "/" + point, FSType: kind})
	}
	if got := tops(mounts); !slices.Equal(got, []string{root + "/b/sxfs", root + "/f/sxfs"}) {
		t.Errorf("got %q", got)
	}
}

func TestAsRootAnotherUsersArrayIsNotSearched(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Fatal("this test needs root; leave such tests out with -skip AsRoot")
	}
	for _, c := range []struct {
		top, entry int
		want       bool
	}{{0, 1000, false}, {1000, 0, false}, {1000, 1000, true}} {
		top := t.TempDir()
		path := top + "/sxfs"
		if err := errors.Join(os.Mkdir(path, 0o700), os.Chown(path, c.entry, 0), os.Chown(top, c.top, 0)); err != nil {
			t.Fatal(err)
		}
		if planted(path) != c.want {
			t.Errorf("wrong for %+v", c)
		}
	}
}
