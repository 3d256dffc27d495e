package scan

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/moby/sys/mountinfo"
	"github.com/zeebo/xxh3"
	"golang.org/x/sys/unix"

	"sxfs/raid/internal/label"
)

// Describe tells what a disk is kept on, as far as the kernel knows. It reads nothing from the disk.
func Describe(path string) label.Drive {
	info, err := os.Stat(path)
	if err != nil {
		return label.Drive{}
	}
	stat := info.Sys().(*syscall.Stat_t)
	if isDevice(info) {
		return machine.describe(machine.device(stat.Rdev))
	}
	drive := machine.describe(machine.device(filesystemDevice(path, stat.Dev)))
	if info.IsDir() {
		path = filepath.Join(path, "label")
	}
	drive.Identity = fileIdentity(path)
	return drive
}

// HasUdev tells whether Describe may come to know more of a drive that has only just appeared.
func HasUdev() bool {
	_, err := os.Stat(machine.udev)
	return err == nil
}

// filesystemDevice prefers the device that was mounted to the number that btrfs makes up.
func filesystemDevice(path string, number uint64) uint64 {
	resolved, err := filepath.EvalSymlinks(path)
	if unix.Major(number) != 0 || err != nil {
		return number
	}
	mounts, _ := mountinfo.GetMounts(mountinfo.ParentsFilter(resolved))
	for _, m := range slices.Backward(mounts) {
		if !strings.HasPrefix(resolved+"/", strings.TrimSuffix(m.Mountpoint, "/")+"/") {
			continue
		}
		if info, err := os.Stat(m.Source); err == nil && isDevice(info) {
			return info.Sys().(*syscall.Stat_t).Rdev
		}
		break
	}
	return number
}

// fileIdentity stays the same when a file is renamed, or its filesystem comes back on another
// device. No copy has it. With no birth time, it takes the device's number to make sure of that.
func fileIdentity(path string) string {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_INO|unix.STATX_BTIME, &stat) != nil {
		return ""
	}
	if stat.Mask&unix.STATX_BTIME == 0 || stat.Btime.Sec == 0 {
		return fleeting + digest("file on", stat.Dev_major, stat.Dev_minor, stat.Ino)
	}
	return digest("file", stat.Ino, stat.Btime.Sec, stat.Btime.Nsec)
}

// fleeting begins an identity that may change at a reboot.
const fleeting = "~"

// Lasts tells whether an identity is known, and changes only if the disk does.
func Lasts(identity string) bool { return identity != "" && !strings.HasPrefix(identity, fleeting) }

func digest(parts ...any) string {
	return fmt.Sprintf("%016x", xxh3.HashString(fmt.Sprintln(parts...)))
}

// describe goes down to the drives. A partition has the identity of its whole device.
func (s system) describe(d device) label.Drive {
	d = d.whole()
	if image := d.text("loop/backing_file"); image != "" {
		return label.Drive{Identity: fileIdentity(image)}
	}
	if lower := d.linked("slaves"); len(lower) > 0 {
		return s.describeAll(lower)
	}
	udev := s.properties(d)
	drive := label.Drive{
		Model:  tidy(cmp.Or(strings.ReplaceAll(udev["ID_MODEL"], "_", " "), d.text("device/model"), d.text("device/name"))),
		Serial: tidy(cmp.Or(udev["ID_SERIAL_SHORT"], d.serial())),
	}
	if drive.Serial != "" {
		drive.Identity = digest("drive", drive.Serial, d.number("size"))
	}
	return drive
}

// describeAll is for a device that device-mapper or md has made of others.
func (s system) describeAll(lower []device) label.Drive {
	var models, serials, identities []string
	for _, d := range lower {
		drive := s.describe(d)
		models, serials, identities = append(models, drive.Model), append(serials, drive.Serial), append(identities, drive.Identity)
	}
	list := func(values []string) string {
		slices.Sort(values)
		return strings.TrimPrefix(strings.Join(slices.Compact(values), ", "), ", ")
	}
	drive := label.Drive{Model: tidy(list(models)), Serial: tidy(list(serials))}
	if !slices.Contains(identities, "") {
		drive.Identity = digest(list(identities))
	}
	return drive
}

// serial is where NVMe and MMC, virtio, and SCSI and SATA have it.
func (d device) serial() string {
	const pageHeader = 4
	if serial := cmp.Or(d.text("device/serial"), d.text("serial")); serial != "" {
		return serial
	}
	page := d.text("device/vpd_pg80")
	return page[min(len(page), pageHeader):]
}

// properties are udev's, which asks the drive itself where the kernel knows only its USB bridge.
func (s system) properties(d device) map[string]string {
	record, _ := os.ReadFile(s.udev + "/b" + d.text("dev"))
	properties := make(map[string]string)
	for line := range strings.Lines(string(record)) {
		name, value, _ := strings.Cut(strings.TrimPrefix(line, "E:"), "=")
		properties[name] = strings.TrimSpace(value)
	}
	return properties
}

// tidy makes a short line of whatever a drive has said.
func tidy(text string) string {
	words := strings.FieldsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' })
	return fmt.Sprintf("%.80s", strings.Join(words, " "))
}
