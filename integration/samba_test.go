//go:build samba

package integration

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
)

// The shares are as in docs/snapshots.md. The rest keeps the server to loopback and to the scratch directory.
const sambaSettings = `[global]
	interfaces = 127.0.0.1
	bind interfaces only = yes
	smb ports = PORT
	disable netbios = yes
	load printers = no
	map to guest = bad user
	guest ok = yes
	read only = no
	private dir = STATE
	lock directory = STATE
	state directory = STATE
	cache directory = STATE
	pid directory = STATE
	ncalrpc dir = STATE
	log file = STATE/log
[files]
	path = POINT
	vfs objects = shadow_copy2
[photos]
	path = POINT/photos
	vfs objects = shadow_copy2
`

// startSamba returns what runs smbclient's commands on a share.
func startSamba(a *array) (client func(share, commands string) result) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	check(a.t, err)
	port := fmt.Sprint(free.Addr().(*net.TCPAddr).Port)
	check(a.t, free.Close())
	settings := a.path("smb.conf")
	writeFile(a.t, settings, strings.NewReplacer("PORT", port, "STATE", a.mkdir("samba"), "POINT", a.point).Replace(sambaSettings))
	server := a.command(serverTimeout, "smbd", "--foreground", "--no-process-group", "--configfile", settings, "--log-basename", a.path("samba"))
	server.SysProcAttr.Setpgid = true // it ends by signalling its group
	_, err = server.StdinPipe()       // and also when its input ends
	check(a.t, err)
	check(a.t, server.Start())
	a.t.Cleanup(func() {
		check(a.t, server.Process.Signal(os.Interrupt))
		_ = server.Wait() // which reports that signal
	})
	client = func(share, commands string) result {
		return a.run("smbclient", "--configfile", settings, "--no-pass", "--port", port, "//127.0.0.1/"+share, "--command", commands)
	}
	waitFor(a.t, "Samba", func() bool { return client("files", "ls").code == exitOK })
	return client
}

func TestAsRootSambaShowsPreviousVersions(t *testing.T) {
	a := newRootMount(t)
	a.script(a.shell, "mkdir -m 777 photos").exits(exitOK)
	var names []string
	for _, text := range []string{"first", "second"} {
		a.script(a.shell, "umask 0; echo "+text+" | tee photos/edited >photos/deleted").exits(exitOK)
		names = append(names, decode[struct{ Name string }](a.sxfs("snapshot", "create", "--json", a.point).exits(exitOK)).Name)
	}
	a.snapshot("not-by-time")
	a.script(a.shell, "echo third >photos/edited; rm photos/deleted").exits(exitOK)

	client := startSamba(a)
	for share, dir := range map[string]string{"files": "photos/", "photos": ""} {
		client(share, "allinfo "+dir+"edited").exits(exitOK).prints(names...)
		client(share, "get "+names[0]+"/"+dir+"edited -").exits(exitOK).prints("first")
		client(share, "get "+names[1]+"/"+dir+"deleted -").exits(exitOK).prints("second")
		client(share, "get "+dir+"edited -").exits(exitOK).prints("third")
		client(share, "ls "+names[0]+"/"+dir+"*").exits(exitOK).prints("deleted")
		client(share, "put smb.conf "+names[0]+"/"+dir+"edited").exits(1).prints("NT_STATUS_MEDIA_WRITE_PROTECTED")
	}
	client("photos", "scopy "+names[0]+"/deleted restored").exits(exitOK)
	wantFile(t, a.file("photos/restored"), "first\n")
	if listing := client("files", "ls").exits(exitOK).prints("photos").stdout; strings.Contains(listing, "snapshots") {
		t.Errorf("the share lists:\n%s", listing)
	}
}
