package integration

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

const (
	alice = 1001
	bob   = 1002
	staff = 1050 // a group

	capabilities = "security.capability"
	// netRaw is cap_net_raw+ep, as the value of that xattr.
	netRaw = "\x01\x00\x00\x02" + "\x00\x20\x00\x00\x00\x00\x00\x00" + "\x00\x00\x00\x00\x00\x00\x00\x00"
)

// script runs shell commands in the mounted filesystem.
func (a *array) script(user *shell, commands string) result {
	a.t.Helper()
	return user.run("sh", "-ec", `cd "$0"; `+commands, a.point)
}

func (s *shell) asStaff(uid uint32) *shell {
	member := s.as(uid)
	member.user.Groups = []uint32{staff}
	return member
}

func wantMode(t *testing.T, path string, want uint16) {
	t.Helper()
	if got := statOf(t, path).Mode &^ unix.S_IFMT; got != want {
		t.Errorf("%s has mode %04o, want %04o", path, got, want)
	}
}

func newRootMount(t *testing.T, flags ...string) *array {
	needRoot(t)
	t.Parallel()
	a := newArray(t, 3)
	a.mount(flags...)
	return a
}

func TestAsRootPermissionsKeepOtherUsersOut(t *testing.T) {
	a := newRootMount(t)
	a.script(a.shell, "mkdir -m 1777 tmp").exits(0)
	a.script(a.asStaff(alice), fmt.Sprint(`cd tmp; mkdir -m 700 private; echo secret | tee private/file >shared
		chmod 640 shared; chgrp `, staff, " shared")).exits(0)
	a.remount()

	a.script(a.asStaff(bob), "cat tmp/shared").exits(0).prints("secret")
	for command, complaint := range map[string]string{
		"touch new":                        "Permission denied",
		"cat tmp/shared":                   "Permission denied",
		"cat tmp/private/file":             "Permission denied",
		"truncate -s 0 tmp/shared":         "Permission denied",
		"setfattr -n user.x tmp/shared":    "Permission denied",
		"chmod 666 tmp/shared":             "not permitted",
		"chown 1002 tmp/shared":            "not permitted",
		"rm -f tmp/shared":                 "not permitted", // the directory is sticky
		"mv tmp/shared tmp/mine":           "not permitted",
		": >tmp/x; mv -f tmp/x tmp/shared": "not permitted",
	} {
		a.script(a.as(bob), command).exits(1).complains(complaint)
	}
	a.script(a.as(alice), "rm -r tmp/shared tmp/private").exits(0)
}

func TestAsRootSetgidDirectoriesHandDownTheirGroup(t *testing.T) {
	a := newRootMount(t)
	a.script(a.shell, fmt.Sprint("mkdir -m 2777 team; chgrp ", staff, " team")).exits(0)
	a.script(a.as(alice), "cd team; umask 022; mkdir dir; : >dir/file; ln -s file dir/link; mkfifo dir/pipe").exits(0)
	a.remount()
	for _, name := range []string{"dir", "dir/file", "dir/link", "dir/pipe"} {
		stat := statOf(t, a.file("team/"+name))
		wantEqual(t, "the owner and group of "+name, [2]uint32{stat.Uid, stat.Gid}, [2]uint32{alice, staff})
	}
	wantMode(t, a.file("team/dir"), 0o2755)
	wantMode(t, a.file("team/dir/file"), 0o644)
}

func TestAsRootChangingAFileDropsItsPrivileges(t *testing.T) {
	needRoot(t)
	forEachCache(t, func(t *testing.T, a *array, _ string) {
		writeFile(t, a.file("source"), "other bytes")
		var checks []func()
		try := func(user *shell, command string, mode, want uint16, capable bool) {
			name := fmt.Sprint("file", len(checks))
			path := a.file(name)
			writeFile(t, path, "a program")
			check(t, os.Chown(path, alice, staff))
			check(t, unix.Chmod(path, uint32(mode)))
			if capable {
				check(t, unix.Setxattr(path, capabilities, []byte(netRaw), 0))
			}
			a.script(user, fmt.Sprintf(command, name)).exits(0)
			checks = append(checks, func() {
				what := fmt.Sprintf("after %q by %v on mode %o,", command, user.user, mode)
				wantEqual(t, what+" the mode", fmt.Sprintf("%o", statOf(t, path).Mode&^unix.S_IFMT), fmt.Sprintf("%o", want))
				wantErrno(t, what+" reading the capabilities", errorOf(getXattr(path, capabilities)), unix.ENODATA)
			})
			checks[len(checks)-1]()
		}
		for _, command := range []string{
			"echo more >>%s", ": >%s", "truncate -s 3 %s", "fallocate -l 9000 %s", "fallocate -p -l 3 %s", "cp source %s",
			"dd if=/dev/zero of=%s bs=4k count=1 oflag=direct conv=notrunc",
		} {
			try(a.as(bob), command, 0o6777, 0o777, true)
			try(a.as(bob), command, 0o2666, 0o666, false)
			try(a.asStaff(bob), command, 0o6666, 0o2666, false) // this set-gid bit grants nothing
			try(a.shell, command, 0o6777, 0o6777, false)
			try(a.shell, command, 0o777, 0o777, true)
		}
		try(a.shell, "chown 1002 %s", 0o6755, 0o755, true)
		try(a.shell, "chown 1002 %s", 0o6644, 0o2644, true)
		try(a.as(alice), "chgrp 1001 %s", 0o6755, 0o755, true)
		try(a.as(alice), "chown : %s", 0o6755, 0o755, true)
		a.remount()
		for _, again := range checks {
			again()
		}
	})
}

func TestAsRootAStrangerCannotClearSetIDBits(t *testing.T) {
	a := newRootMount(t)
	a.script(a.shell, ": >program; chmod 6755 program").exits(0)
	a.script(a.as(bob), "chown : program").exits(1).complains("not permitted")
	wantMode(t, a.file("program"), 0o6755)
}

func TestAsRootCapabilitiesOutlastEarlierWrites(t *testing.T) {
	needRoot(t)
	forEachCache(t, func(t *testing.T, a *array, _ string) {
		file := openFile(t, a.file("program"), os.O_CREATE|os.O_RDWR)
		writeAt(t, file, "the kernel may hold this back", 0)
		check(t, unix.Fsetxattr(fdOf(file), capabilities, []byte(netRaw), 0))
		check(t, file.Close())
		a.remount()
		value, err := getXattr(a.file("program"), capabilities)
		check(t, err)
		wantEqual(t, "the value", value, netRaw)
	})
}

func TestAsRootACLsAreEnforcedAndInherited(t *testing.T) {
	a := newRootMount(t)
	a.script(a.shell, `umask 077; mkdir dir; setfacl -m u:1001:rx,d:u:1001:rwx dir
		mkdir dir/sub; echo text >dir/sub/file; mkfifo dir/pipe; ln -s pipe dir/link`).exits(0)
	a.remount()
	a.script(a.shell, "getfacl -cn dir/sub").prints("\nuser:1001:rwx\n", "default:user:1001:rwx\n")
	wantMode(t, a.file("dir/sub"), 0o770) // the default ACL takes the umask's place
	wantMode(t, a.file("dir/sub/file"), 0o660)
	wantMode(t, a.file("dir/pipe"), 0o660)
	wantMode(t, a.file("dir/link"), 0o777)
	a.script(a.as(alice), "echo more >>dir/sub/file").exits(0)
	a.script(a.as(bob), "cat dir/sub/file").exits(1).complains("Permission denied")

	// The mode's group bits are the mask, whichever of the two is set.
	a.script(a.shell, "chmod 640 dir/sub/file; getfacl -cn dir/sub/file").prints("mask::r--")
	a.script(a.as(alice), "truncate -s 0 dir/sub/file").exits(1).complains("Permission denied")
	a.script(a.shell, "setfacl -m m::rwx dir/sub/file").exits(0)
	wantMode(t, a.file("dir/sub/file"), 0o670)

	a.script(a.shell, "setfacl -bk dir/sub; umask 027; : >dir/sub/plain").exits(0)
	wantMode(t, a.file("dir/sub/plain"), 0o640)
	wantEqual(t, "the xattrs left", a.script(a.shell, "getfattr -m - dir/sub dir/sub/plain").exits(0).stdout, "")
	a.script(a.as(alice), "cat dir/sub/file").exits(1).complains("Permission denied")
}

func TestAsRootXattrsInEveryNamespace(t *testing.T) {
	a := newRootMount(t)
	path := a.file("file")
	writeFile(t, path, "")
	values := map[string]string{"user.empty": "", "user.\xff": "\x00\x01", "trusted.t": "t", "security.s": "s"}
	for name, value := range values {
		wantErrno(t, "replacing "+name, unix.Setxattr(path, name, nil, unix.XATTR_REPLACE), unix.ENODATA)
		check(t, unix.Setxattr(path, name, []byte(value), unix.XATTR_CREATE))
		wantErrno(t, "creating "+name, unix.Setxattr(path, name, nil, unix.XATTR_CREATE), unix.EEXIST)
	}
	wantErrno(t, "an unknown namespace", unix.Setxattr(path, "other.x", nil, 0), unix.EOPNOTSUPP)
	a.remount()

	a.script(a.shell, "getfattr -m - file").prints("user.empty", "trusted.t", "security.s")
	wantEqual(t, "what others see of trusted", a.script(a.as(bob), "getfattr -m ^trusted file").exits(0).stdout, "")
	wantErrno(t, "a short buffer", errorOf(unix.Getxattr(path, "user.\xff", make([]byte, 1))), unix.ERANGE)
	for name, want := range values {
		value, err := getXattr(path, name)
		check(t, err)
		wantEqual(t, name, value, want)
		check(t, unix.Removexattr(path, name))
		wantErrno(t, "removing "+name+" again", unix.Removexattr(path, name), unix.ENODATA)
	}
}

func TestAsRootSpecialFiles(t *testing.T) {
	a := newRootMount(t)
	a.script(a.shell, "mknod zero c 1 5; mknod block b 4095 1048575; mkfifo pipe; cp /usr/bin/id id; chmod 4755 id").exits(0)
	check(t, unix.Mknod(a.file("socket"), unix.S_IFSOCK|0o600, 0))
	a.script(a.shell, "head -c 1 zero").exits(1).complains("Permission denied")
	a.script(a.as(bob), "./id -u").prints("1002")

	a.remount("-o", "dev,suid")
	a.script(a.shell, "stat -c '%n: %F %t,%T' *").
		prints("zero: character special file 1,5", "block: block special file fff,fffff", "pipe: fifo", "socket: socket")
	a.script(a.shell, "head -c 2 zero; echo through >pipe & cat pipe").prints("\x00\x00through")
	wantEqual(t, "a set-uid program's user", a.script(a.as(bob), "./id -u").stdout, "0\n")
}
