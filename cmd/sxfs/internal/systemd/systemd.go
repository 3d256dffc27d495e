// Package systemd makes an array stop before the filesystems that hold its disks.
//
// No line in fstab and no unit can say that, since the disks are found only at the mount. So
// the mount starts a transient unit, the guard, which is ordered after those filesystems and
// ends only when the mount's process has. At shutdown, systemd stops it first.
package systemd

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/dbus"
	"github.com/coreos/go-systemd/v22/unit"
	bus "github.com/godbus/dbus/v5"
	"golang.org/x/sys/unix"
)

// GuardCommand is the argument with which a guard runs this program, before a process id.
const GuardCommand = "__guard"

const (
	localFilesystems = "local-fs.target" // which stops after all ordinary services

	answerPatience = 30 * time.Second
	stopPatience   = 100 * time.Second // a mount gives up by itself after 80
)

// Manages tells whether systemd runs this machine, and this process may give it units.
func Manages() bool {
	name, _ := os.ReadFile("/proc/1/comm") // what cannot be seen cannot be asked
	_, err := os.Stat("/run/systemd/private")
	return os.Geteuid() == 0 && err == nil && string(name) == "systemd\n"
}

// InMountUnit tells whether systemd has started this process for a line in fstab.
func InMountUnit() bool {
	groups, _ := os.ReadFile("/proc/self/cgroup") // without it there is no systemd
	return strings.Contains(string(groups), ".mount\n")
}

// InService tells whether a unit is waiting for this process to be ready.
func InService() bool { return os.Getenv("NOTIFY_SOCKET") != "" }

func mountUnit(point string) string { return unit.UnitNamePathEscape(point) + ".mount" }

// Guard keeps some filesystems mounted at shutdown, until this process has ended.
func Guard(point string, filesystems []string) error {
	var held []string
	for _, filesystem := range filesystems {
		held = append(held, mountUnit(filesystem))
	}
	return withManager(func(ctx context.Context, manager *dbus.Conn) error {
		// The array should outlast the services that use it, but that must not make a cycle.
		earlier, err := orderedBefore(ctx, manager, held)
		if err != nil {
			return err
		}
		users := []string{localFilesystems, mountUnit(point)}
		if slices.ContainsFunc(users, func(user string) bool { return slices.Contains(earlier, user) }) {
			users = nil
		}
		return start(ctx, manager, "Keep the disks of the sxfs array on "+strconv.QuoteToASCII(point)+" mounted", held, users, unix.SIGTERM)
	})
}

// OutlastServices has a line of fstab unmounted only when the services have stopped. With nofail,
// systemd would try at once, and either fail or take the array from under them.
func OutlastServices(point string) error {
	return withManager(func(ctx context.Context, manager *dbus.Conn) error {
		own := []string{mountUnit(point)}
		earlier, err := orderedBefore(ctx, manager, own)
		if err != nil || slices.Contains(earlier, localFilesystems) {
			return err
		}
		return start(ctx, manager, "Keep the sxfs array on "+strconv.QuoteToASCII(point)+" mounted", own, []string{localFilesystems}, unix.SIGINT)
	})
}

func withManager(use func(context.Context, *dbus.Conn) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), answerPatience)
	defer cancel()
	manager, err := dbus.NewSystemdConnectionContext(ctx)
	if err != nil {
		return err
	}
	defer manager.Close()
	return use(ctx, manager)
}

// start starts a guard between some units. Any signal but SIGTERM ends it at once.
func start(ctx context.Context, manager *dbus.Conn, description string, after, before []string, stopSignal unix.Signal) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	property := func(name string, value any) dbus.Property {
		return dbus.Property{Name: name, Value: bus.MakeVariant(value)}
	}
	name := fmt.Sprintf("sxfs-guard-%d-%s.service", os.Getpid(), strings.ToLower(rand.Text()[:6]))
	_, err = manager.StartTransientUnitContext(ctx, name, "fail", []dbus.Property{
		dbus.PropDescription(description), dbus.PropExecStart([]string{self, GuardCommand, strconv.Itoa(os.Getpid())}, false),
		dbus.PropAfter(after...), dbus.PropBefore(append(before, "umount.target")...), dbus.PropConflicts("umount.target"),
		property("DefaultDependencies", false), property("IgnoreOnIsolate", true), property("CollectMode", "inactive-or-failed"),
		property("KillSignal", int32(stopSignal)), property("TimeoutStopUSec", uint64(stopPatience.Microseconds())),
	}, nil)
	return err
}

// orderedBefore lists some units, and all that they come after.
func orderedBefore(ctx context.Context, manager *dbus.Conn, units []string) ([]string, error) {
	units = slices.Clone(units)
	for i := 0; i < len(units); i++ {
		after, err := manager.GetUnitPropertyContext(ctx, units[i], "After")
		if err != nil {
			return nil, err
		}
		names, _ := after.Value.Value().([]string)
		units = append(units, slices.DeleteFunc(names, func(name string) bool { return slices.Contains(units, name) })...)
	}
	return units, nil
}

// RunGuard returns when a mount's process has ended. If it is stopped for a shutdown, it has
// that process stop too. Stopped for any other reason, it leaves the array alone.
func RunGuard(pid string) error {
	ctx, stop := signal.NotifyContext(context.Background(), unix.SIGTERM)
	defer stop()
	number, err := strconv.Atoi(pid)
	if err != nil {
		return err
	}
	process, err := unix.PidfdOpen(number, 0)
	if err != nil {
		return unlessGone(err)
	}
	ended := make(chan error, 1)
	go func() {
		err := error(unix.EINTR)
		for errors.Is(err, unix.EINTR) {
			_, err = unix.Poll([]unix.PollFd{{Fd: int32(process), Events: unix.POLLIN}}, -1)
		}
		ended <- err
	}()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
	}
	if stopping, err := isShuttingDown(); !stopping {
		return err
	}
	if err := unix.PidfdSendSignal(process, unix.SIGTERM, nil, 0); err != nil {
		return unlessGone(err)
	}
	return <-ended
}

func unlessGone(err error) error {
	if errors.Is(err, unix.ESRCH) {
		return nil
	}
	return err
}

func isShuttingDown() (stopping bool, err error) {
	err = withManager(func(ctx context.Context, manager *dbus.Conn) error {
		state, err := manager.SystemStateContext(ctx)
		stopping = err == nil && state.Value.Value() == "stopping"
		return err
	})
	return stopping, err
}
