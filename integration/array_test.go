package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/moby/sys/mountinfo"
)

// The JSON that sxfs promises, spelled out again so that renaming a field fails
// a test.
type (
	status struct {
		ID           string       `json:"id"`
		Name         string       `json:"name"`
		Problems     []string     `json:"problems"`
		State        string       `json:"state"`
		Code         string       `json:"code"`
		Width        int          `json:"width"`
		Parity       int          `json:"parity"`
		CanLose      int          `json:"can_lose"`
		DamagedFiles []string     `json:"damaged_files"`
		Disks        []diskStatus `json:"disks"`

		DamagedRanges []damagedRange `json:"damaged_ranges"`
		Job           *progress      `json:"job"`
		Scrub         progress       `json:"scrub"`
		Notes         []string       `json:"notes"`
		StrandedBytes int64          `json:"stranded_bytes"`
		SnapshotBytes int64          `json:"snapshot_bytes"`
	}
	damagedRange struct {
		Path   string `json:"path"`
		Offset int64  `json:"offset"`
		Length int64  `json:"length"`
	}
	progress struct {
		Name     string    `json:"name"`
		State    string    `json:"state"`
		Done     int64     `json:"done"`
		Total    int64     `json:"total"`
		Finished time.Time `json:"finished"`
	}
	checkReport struct {
		Inodes       int64    `json:"inodes"`
		Entries      int64    `json:"entries"`
		Extents      int64    `json:"extents"`
		Problems     []string `json:"problems"`
		DamagedFiles []string `json:"damaged_files"`
		Error        string   `json:"error"`
	}
	diskStatus struct {
		ID             string `json:"id"`
		Leaving        bool   `json:"leaving"`
		Sick           bool   `json:"sick"`
		SizeBytes      int64  `json:"size_bytes"`
		Path           string `json:"path"`
		State          string `json:"state"`
		UsedBytes      int64  `json:"used_bytes"`
		IOErrors       int64  `json:"io_errors"`
		ChecksumErrors int64  `json:"checksum_errors"`
		Model          string `json:"model"`
		Serial         string `json:"serial"`
		Error          string `json:"error"`
	}
	changeReport struct {
		report
		Started    bool     `json:"started"`
		State      string   `json:"state"`
		CanLose    int      `json:"can_lose"`
		MountDisks []string `json:"mount_disks"`
	}
	report struct {
		BytesRead     int64    `json:"bytes_read"`
		BytesWritten  int64    `json:"bytes_written"`
		Repaired      int64    `json:"repaired"`
		Unrecoverable int64    `json:"unrecoverable"`
		DamagedFiles  []string `json:"damaged_files"`
	}
)

// disksIn returns the sorted paths of the disks that are in one of states.
func (s status) disksIn(states ...string) (paths []string) {
	for _, disk := range s.Disks {
		if slices.Contains(states, disk.State) {
			paths = append(paths, disk.Path)
		}
	}
	slices.Sort(paths)
	return paths
}

func (s status) disk(path string) diskStatus {
	return s.Disks[slices.IndexFunc(s.Disks, func(d diskStatus) bool { return d.Path == path })]
}

// An array is a set of disks with a mount point, which a test ends unmounted and checked.
type array struct {
	*shell
	disks  []string
	point  string
	server *server // nil unless mounted in the foreground
	ruined bool    // the test has destroyed part of its metadata
}

// newArray creates an array on n new directories.
func newArray(t testing.TB, n int, createFlags ...string) *array {
	t.Helper()
	s := newShell(t)
	return s.create(s.paths("d", n), createFlags...)
}

func (s *shell) create(disks []string, flags ...string) *array {
	s.t.Helper()
	s.sxfs("create", s.withFeatures(flags), disks).exits(exitOK)
	a := &array{shell: s, disks: slices.Clone(disks), point: s.mkdir("mnt")}
	s.t.Cleanup(a.cleanUp)
	return a
}

// cleanUp unmounts the daemons and dead mounts that a test has left, and checks the array.
func (a *array) cleanUp() {
	left, err := mountinfo.GetMounts(mountinfo.PrefixFilter(a.dir))
	check(a.t, err)
	for _, m := range slices.Backward(left) {
		if m.FSType == "fuse.sxfs" && a.sxfs("unmount", "--force", m.Mountpoint).code != exitOK {
			a.must("fusermount3", "-uz", m.Mountpoint)
		}
	}
	if !a.ruined && !a.t.Failed() {
		a.checkDisks()
	}
}

// checkDisks expects no contradiction in what the disks alone hold, unless too
// few are left to tell.
func (a *array) checkDisks() {
	r := a.sxfs("check", "--json", "--index", a.path("check-index"), a.disks)
	found := decode[checkReport](r)
	if !strings.Contains(found.Error, "too few disks") && (r.code == exitFailed || found.Inodes == 0) {
		a.t.Errorf("the array does not pass its check:\n%s", r)
	}
}

// file returns the path of a file in the mounted filesystem.
func (a *array) file(name string) string { return filepath.Join(a.point, name) }

// mount serves the array from a child process.
func (a *array) mount(flags ...string) {
	a.t.Helper()
	a.server = startServer(a.t, a.command(serverTimeout, *binary, "mount", "--foreground", flags, a.disks, a.point))
}

func (a *array) unmount(flags ...string) {
	a.t.Helper()
	a.sxfs("unmount", flags, a.point).exits(exitOK)
	a.waitForServer()
}

// waitForServer expects the server to end well and leave nothing mounted.
func (a *array) waitForServer() {
	a.t.Helper()
	ended := a.server
	a.server = nil
	if err := ended.wait(); err != nil {
		a.t.Errorf("the server ended with %v", err)
	}
	if a.mountEntry() != nil {
		a.t.Errorf("%s is still mounted", a.point)
	}
}

// remount also empties the kernel's caches and the server's.
func (a *array) remount(flags ...string) {
	a.t.Helper()
	a.unmount()
	a.mount(flags...)
}

// crash kills the server, which leaves a dead mount.
func (a *array) crash() {
	a.server.doomed = true
	a.server.signal(syscall.SIGKILL)
	<-a.server.ended
	a.server = nil
}

// mountEntry returns the mount table's line for the mount point, or nil.
func (a *array) mountEntry() *mountinfo.Info {
	a.t.Helper()
	entries, err := mountinfo.GetMounts(mountinfo.SingleEntryFilter(a.point))
	check(a.t, err)
	if len(entries) == 0 {
		return nil
	}
	return entries[0]
}

// name is the ARRAY argument: the mount point if mounted, or else the disks.
func (a *array) name() []string {
	if a.mountEntry() != nil {
		return []string{a.point}
	}
	return a.disks
}

func (a *array) status(code int) status {
	a.t.Helper()
	return decode[status](a.sxfs("status", "--json", a.name()).exits(code))
}

// waitUntil polls the status until it passes a test, and returns it.
func (a *array) waitUntil(what string, test func(status) bool) (s status) {
	a.t.Helper()
	waitFor(a.t, what, func() bool {
		s = decode[status](a.sxfs("status", "--json", a.name()))
		return test(s)
	})
	return s
}

func (a *array) waitUntilHealthy() status {
	a.t.Helper()
	return a.waitUntil("the array to heal", func(s status) bool { return s.State == "healthy" && s.Job == nil })
}

func (a *array) scrub(code int) report {
	a.t.Helper()
	return decode[report](a.sxfs("scrub", "--json", a.name()).exits(code))
}

// rebuild puts new disks in place of lost ones and expects a healthy array.
func (a *array) rebuild(lost, fresh []string) report {
	a.t.Helper()
	var flags []string
	for _, disk := range fresh {
		flags = append(flags, "--onto", disk)
	}
	done := decode[report](a.sxfs("rebuild", "--json", flags, a.name()).exits(exitOK))
	a.disks = slices.Concat(without(a.disks, lost), fresh)
	return done
}

// remove deletes directories, as rm -rf does, and returns them.
func (s *shell) remove(dirs ...string) []string {
	s.t.Helper()
	s.must("rm", "-rf", dirs)
	return slices.Clone(dirs)
}

func without(all, some []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(s string) bool { return slices.Contains(some, s) })
}

// A server is a running sxfs mount --foreground.
type server struct {
	t       testing.TB
	process *os.Process
	logPath string
	doomed  bool // the test means it to end badly
	ended   chan struct{}
	err     error // set before ended is closed
}

// startServer returns once the filesystem is live. The server is stopped when
// the test ends, and a test that fails shows its log.
func startServer(t testing.TB, cmd *exec.Cmd) *server {
	t.Helper()
	log, err := os.CreateTemp(cmd.Dir, "server-*.log")
	check(t, err)
	defer log.Close()
	cmd.Stderr = log
	check(t, cmd.Start())

	s := &server{t: t, process: cmd.Process, logPath: log.Name(), ended: make(chan struct{})}
	go func() {
		defer close(s.ended)
		s.err = cmd.Wait()
	}()
	t.Cleanup(func() {
		s.signal(syscall.SIGTERM)
		if err := s.wait(); err != nil && !s.doomed {
			t.Errorf("the server ended with %v", err)
		}
		log := s.log()
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
			t.Error("the server's log shows a bug")
		}
		if t.Failed() {
			t.Logf("$ %s\n%s", cmd, log)
		}
	})
	waitFor(t, "the mount", func() bool { return s.hasEnded() || strings.Contains(s.log(), "msg=mounted") })
	if s.hasEnded() {
		t.Fatalf("the server ended with %v", s.err)
	}
	return s
}

func (s *server) log() string { return string(readFile(s.t, s.logPath)) }

func (s *server) waitForLog(text string) {
	s.t.Helper()
	waitFor(s.t, "the log to say "+text, func() bool { return strings.Contains(s.log(), text) })
}

func (s *server) hasEnded() bool {
	select {
	case <-s.ended:
		return true
	default:
		return false
	}
}

func (s *server) signal(sig syscall.Signal) {
	if err := s.process.Signal(sig); err != nil && !s.hasEnded() {
		s.t.Logf("signal the server: %v", err)
	}
}

// wait returns how the server ended, killing it if it hangs.
func (s *server) wait() error {
	s.t.Helper()
	defer s.signal(syscall.SIGKILL)
	waitFor(s.t, "the server to end", s.hasEnded)
	return s.err
}

// counter reads a number from one of the server's files in /proc.
func (s *server) counter(file, name string) (n int64) {
	s.t.Helper()
	_, rest, _ := strings.Cut(string(readFile(s.t, fmt.Sprintf("/proc/%d/%s", s.process.Pid, file))), name+":")
	_, err := fmt.Sscan(rest, &n)
	check(s.t, err)
	return n
}

// child returns the id of the process in which the server runs Badger.
func (s *server) child() (pid int) {
	s.t.Helper()
	return s.childNamed("sxfs-index")
}

func (s *server) childNamed(name string) (pid int) {
	s.t.Helper()
	lists, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/children", s.process.Pid))
	check(s.t, err)
	for _, list := range lists {
		for child := range strings.FieldsSeq(string(readFile(s.t, list))) {
			if command, _ := os.ReadFile("/proc/" + child + "/cmdline"); strings.HasPrefix(string(command), name) {
				check(s.t, errorOf(fmt.Sscan(child, &pid)))
				return pid
			}
		}
	}
	s.t.Fatalf("the server has no child named %s", name)
	return 0
}
