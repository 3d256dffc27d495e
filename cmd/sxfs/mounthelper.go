package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"sxfs/cmd/sxfs/internal/exit"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/fs"
	"sxfs/raid"
)

// mount(8) runs this program as mount.fuse.sxfs or mount.sxfs, with other
// arguments than sxfs takes, and expects other exit codes.
const (
	helperUsage     = "usage: mount -t fuse.sxfs [-o OPTION,...] GLOB MOUNTPOINT, or sxfs for GLOB with -o disk=DISK,..."
	exitHelperUsage = 1
	exitHelperFault = 32
)

func runMountHelper(args []string, out *terminal.Console) int {
	call, err := parseHelperCall(args[1:])
	if err != nil {
		out.Note("%v", err)
		out.Note("%s", helperUsage)
		return exitHelperUsage
	}
	if call.fake || call.mountedAlready() {
		return 0
	}
	if os.Getenv("PATH") == "" { // mount(8) may pass none on, and fusermount3 must be found
		_ = os.Setenv("PATH", "/usr/bin:/bin") // it refuses only a malformed name
	}
	switch run(slices.Concat([]string{"sxfs", "mount", "-o", call.options, "--"}, call.disks, []string{call.point}), out) {
	case exit.OK:
		return 0
	case exit.Usage:
		return exitHelperUsage
	}
	return exitHelperFault
}

// A helperCall is what mount(8) asks for.
type helperCall struct {
	disks          []string // the source, unless that is only a name
	point, options string
	parsed         mountOptions
	fake           bool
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
	if strings.Contains(operands[0], "/") {
		call.disks = operands[:1]
	}
	call.parsed, err = parseOptions(options)
	return call, err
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
	return slices.ContainsFunc(diskPaths(status), func(path string) bool { return slices.Contains(disks, path) })
}
