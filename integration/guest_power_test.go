//go:build guest

package integration

import (
	"bufio"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// The guest says on its console what fsync has acknowledged, and is killed from
// outside. That loses all that its kernel had not sent to the disks.

const (
	guestDisks = 4 // of each filesystem, with a parity of 2
	guestKills = 3
	syncedMark = "synced "
)

var (
	guestFilesystems = []string{"ext4", "xfs"}
	guestBoot        = flag.Int("boot", 0, "how often the guest has been killed")
	guestSynced      = flag.String("synced", "{}", "the acknowledged size of each file, in JSON")
)

func TestAKilledGuestKeepsWhatFsyncAcknowledged(t *testing.T) {
	s := newShell(t)
	qemu := []string{"-pidfile", s.path("pid")}
	for _, kind := range guestFilesystems {
		for _, image := range s.images(kind, guestDisks, 512*mib) {
			s.must("mkfs."+kind, "-q", image)
			qemu = append(qemu, "-drive", "if=virtio,format=raw,file="+image)
		}
	}
	s.env = append(s.env, "GUEST_QEMU="+strings.Join(qemu, " "))
	synced := map[string]int64{}
	for boot := range guestKills + 1 {
		runGuest(t, s, boot, synced)
		t.Logf("boot %d: fsync has acknowledged %v", boot, synced)
	}
}

// runGuest has the guest check what is in synced, and adds what it acknowledges
// until it is killed. The last boot only checks.
func runGuest(t *testing.T, s *shell, boot int, synced map[string]int64) {
	self, err := os.Executable()
	check(t, err)
	script, err := filepath.Abs("guest.sh")
	check(t, err)
	earlier, err := json.Marshal(synced)
	check(t, err)
	guest := s.command(serverTimeout, script, self, "-test.run=^TestInGuestUntilKilled$", "-sxfs="+*binary,
		fmt.Sprint("-boot=", boot), "-synced="+string(earlier))
	guest.Stderr = t.Output()
	console, err := guest.StdoutPipe()
	check(t, err)
	check(t, guest.Start())

	reports, killed := 0, false
	for lines := bufio.NewScanner(console); lines.Scan(); {
		report, is := strings.CutPrefix(lines.Text(), syncedMark)
		if !is {
			t.Log(lines.Text())
			continue
		}
		check(t, json.Unmarshal([]byte(report), &synced))
		reports++
		if reports == 10+7*boot {
			pid, err := strconv.Atoi(strings.TrimSpace(string(readFile(t, s.path("pid")))))
			check(t, err)
			check(t, syscall.Kill(pid, syscall.SIGKILL))
			killed = true
		}
	}
	err = guest.Wait()
	if boot < guestKills && !killed || boot == guestKills && err != nil {
		t.Fatalf("boot %d ended with %v", boot, err)
	}
}

func TestInGuestUntilKilled(t *testing.T) {
	needGuest(t)
	var synced map[string]int64
	check(t, json.Unmarshal([]byte(*guestSynced), &synced))
	var arrays []*array
	for i, kind := range guestFilesystems {
		a := guestArray(t, kind, i*guestDisks)
		wantSynced := func() {
			for name, size := range synced {
				if strings.HasPrefix(name, kind) {
					w := &appender{path: a.file(name)}
					w.synced.Store(size)
					w.verify(t)
				}
			}
		}
		if *guestBoot > 0 { // another two disks each time, before anything is repaired
			a.mountWithout(a.disks[*guestBoot-1:][:2])
			wantSynced()
			a.unmount()
		}
		a.mount()
		wantSynced()
		a.waitUntilHealthy()
		wantEqual(t, "the blocks that are lost", a.scrub(exitOK).Unrecoverable, 0)
		a.sxfs("check", a.point).exits(exitOK)
		arrays = append(arrays, a)
	}
	if *guestBoot < guestKills && !t.Failed() {
		writeUntilKilled(t, arrays)
	}
}

// guestArray mounts some of the guest's disks, and at the first boot makes an array on them.
func guestArray(t *testing.T, kind string, first int) *array {
	s := newShell(t)
	s.must("modprobe", "-a", "crc32c_generic", kind)
	var disks []string
	for i := range guestDisks {
		point := fmt.Sprint("/run/", kind, i) // the same at every boot
		check(t, os.Mkdir(point, 0o755))
		s.must("mount", "-t", kind, fmt.Sprintf("/dev/vd%c", 'a'+first+i), point)
		disks = append(disks, point+"/sxfs")
	}
	if *guestBoot == 0 {
		return s.create(disks)
	}
	a := &array{shell: s, disks: disks, point: s.mkdir("mnt")}
	t.Cleanup(a.cleanUp)
	return a
}

// writeUntilKilled starts to report once every writer is well under way.
func writeUntilKilled(t *testing.T, arrays []*array) {
	var appenders []*appender
	failed := make(chan string)
	for i, a := range arrays {
		for _, piece := range []int64{100, 4 * kib, 70_001, mib + 1} {
			w := &appender{path: a.file(fmt.Sprint(guestFilesystems[i], "-", *guestBoot, "-", piece)), piece: piece}
			appenders = append(appenders, w)
			go func() {
				w.run()
				failed <- w.path
			}()
		}
	}
	for _, w := range appenders {
		waitFor(t, "fsyncs of "+w.path, func() bool { return w.synced.Load() >= 5*w.piece })
	}
	for {
		select {
		case path := <-failed:
			t.Fatalf("writing to %s failed", path)
		case <-time.After(50 * time.Millisecond):
		}
		synced := map[string]int64{}
		for _, w := range appenders {
			synced[filepath.Base(w.path)] = w.synced.Load()
		}
		report, err := json.Marshal(synced)
		check(t, err)
		fmt.Println(syncedMark + string(report))
	}
}
