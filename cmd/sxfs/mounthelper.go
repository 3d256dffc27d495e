package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"sxfs/cmd/sxfs/internal/events"
	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/systemd"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

// mount(8) runs this program as mount.fuse.sxfs or mount.sxfs, with other
// arguments than sxfs takes, and expects other exit codes.
const (
	helperUsage     = "usage: mount -t fuse.sxfs [-o OPTION,...] NAME|ID|GLOB MOUNTPOINT"
	exitHelperUsage = 1
	exitHelperFault = 32

	// bootOptions come first when systemd mounts a line of fstab. It gives that 90 seconds in all,
	// and after the wait a disk that hangs takes 30 more.
	bootOptions = "wait=40s,protect"
)

func runMountHelper(args []string, out *terminal.Console) int {
	call, err := parseHelperCall(args[1:])
	if err != nil {
		out.Note("%v", err)
		out.Note("%s", helperUsage)
		return exitHelperUsage
	}
	if call.fake || !call.remount && call.mountedAlready() {
		return 0
	}
	if os.Getenv("PATH") == "" { // mount(8) may pass none on, and fusermount3 must be found
		_ = os.Setenv("PATH", events.UsualPath) // it refuses only a malformed name
	}
	command := []string{"sxfs", "mount"}
	if systemd.InMountUnit() {
		command = append(command, "-o", bootOptions)
	}
	if call.array != "" {
		command = append(command, "--array", call.array)
	}
	switch run(slices.Concat(command, []string{"-o", call.options, "--"}, call.disks, []string{call.point}), out) {
	case exit.OK:
		return 0
	case exit.Usage:
		return exitHelperUsage
	}
	return exitHelperFault
}

// A helperCall is what mount(8) asks for.
type helperCall struct {
	// The source is one of these, unless the options name the disks and it is only a word.
	disks []string
	array string

	point, options string
	parsed         mountOptions
	fake, remount  bool
}

func parseHelperCall(args []string) (call helperCall, err error) {
	var operands, options []string
	for ; len(args) > 0; args = args[1:] {
		switch arg := args[0]; {
		case isOperand(arg):
			operands = append(operands, arg)
		case (arg == "-o" || arg == "-t") && len(args) > 1:
			args = args[1:]
			if arg == "-o" {
				options = append(options, args[0])
			}
		case strings.Trim(arg[1:], "sfnv") == "": // sloppy, fake, no mtab, verbose
			call.fake = call.fake || strings.Contains(arg, "f")
		default:
			return call, fmt.Errorf("the flag %s is not supported", arg)
		}
	}
	if len(operands) != 2 {
		return call, errors.New("name a source and a mount point")
	}
	call.point, call.options = operands[1], strings.Join(options, ",")
	if call.remount = isRemount(options); call.remount {
		return call, nil
	}
	call.parsed, err = parseOptions(options)
	switch source := operands[0]; {
	case len(call.parsed.disks) == 0 && isResolvedName(source):
		call.array = cmp.Or(call.parsed.array, filepath.Base(source))
	case strings.Contains(source, "/"):
		call.disks, call.array = operands[:1], call.parsed.array
	case len(call.parsed.disks) == 0:
		call.array = cmp.Or(call.parsed.array, source)
	default:
		call.array = call.parsed.array
	}
	return call, err
}

// isResolvedName tells whether mount(8) has made a path of a name. It does if its working
// directory has something of that name, as when tank is mounted on /tank at boot.
func isResolvedName(source string) bool {
	cwd, err := unix.Getwd()
	if err != nil || filepath.Dir(source) != cwd || raid.CheckName(filepath.Base(source)) != nil {
		return false
	}
	if mounts, err := mountinfo.GetMounts(mountinfo.SingleEntryFilter(source)); err == nil && len(mounts) > 0 && mounts[0].FSType == "autofs" {
		return true // looking into it would wait for this very mount
	}
	arrays, _ := raid.Find([]string{source}, false) // what cannot be read is no disk to mount
	_, err = os.Lstat(source)                       // a dead mount gives an error too
	return !errors.Is(err, os.ErrNotExist) && len(arrays) == 0
}

// mountedAlready does for mount -a what that cannot, since the mount table does
// not show the source that fstab has.
func (call helperCall) mountedAlready() bool {
	point, pointErr := absolute(call.point)
	disks, _, disksErr := expandDisks(slices.Concat(call.disks, call.parsed.disks))
	client, err := fs.Find(point)
	if errors.Join(pointErr, disksErr, err) != nil || raid.AwaitHandover(disks) {
		return false
	}
	var live unix.Statfs_t
	status, err := client.Status()
	if errors.Join(err, unix.Statfs(point, &live)) != nil || (live.Flags&unix.ST_RDONLY != 0) != call.parsed.ReadOnly {
		return false
	}
	if call.array != "" {
		return status.Name == call.array || hasID(status.ID, call.array)
	}
	return slices.ContainsFunc(diskPaths(status), func(path string) bool { return slices.Contains(disks, path) })
}
