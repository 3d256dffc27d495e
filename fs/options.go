package fs

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"
)

// Options are the settings that -o changes. All but Index may be left zero.
type Options struct {
	Index      string // the folder that holds each array's index
	ReadOnly   bool
	AllowOther bool // let in other users, subject to file permissions; root's mounts always do
	Writeback  bool // use the kernel's writeback cache
	Relatime   bool // keep access times
	Dev        bool // honour device nodes
	Suid       bool // honour set-user-ID and set-group-ID bits
	NoExec     bool // refuse to run programs
}

// Set applies a comma-separated list of options, from left to right.
func (o *Options) Set(list string) error {
	for option := range strings.SplitSeq(list, ",") {
		switch option {
		case "":
		case "ro", "rw":
			o.ReadOnly = option == "ro"
		case "allow_other":
			o.AllowOther = true
		case "writeback":
			o.Writeback = true
		case "relatime", "noatime":
			o.Relatime = option == "relatime"
		case "dev", "nodev":
			o.Dev = option == "dev"
		case "suid", "nosuid":
			o.Suid = option == "suid"
		case "exec", "noexec":
			o.NoExec = option == "noexec"
		default:
			name, value, _ := strings.Cut(option, "=")
			if name != "index" {
				return fmt.Errorf("unknown mount option %q", option)
			}
			if value == "" {
				return errors.New("the mount option index needs a folder, as in index=/var/cache/sxfs")
			}
			o.Index = value
		}
	}
	return nil
}

// kernelFlags returns the options that the kernel enforces, both as mount(2)
// takes them and as fusermount3 does.
func (o Options) kernelFlags() (bits uintptr, names []string) {
	for _, flag := range []struct {
		set  bool
		bit  uintptr
		name string
	}{
		{o.ReadOnly, unix.MS_RDONLY, "ro"},
		{!o.Relatime, unix.MS_NOATIME, "noatime"},
		{!o.Dev, unix.MS_NODEV, "nodev"},
		{!o.Suid, unix.MS_NOSUID, "nosuid"},
		{o.NoExec, unix.MS_NOEXEC, "noexec"},
	} {
		if flag.set {
			bits |= flag.bit
			names = append(names, flag.name)
		}
	}
	return bits, names
}
