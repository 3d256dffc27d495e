package fs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"

	"sxfs/raid"
)

const (
	greetingTimeout = 10 * time.Second // the greeting waits for no disk
	exitPatience    = 5 * time.Second  // for a process that has nothing left to do
)

var (
	// ErrDeadMount means that a mount is still listed although the process that
	// served it has gone.
	ErrDeadMount = errors.New("its process has died")
	// ErrLingering means that an unmount has succeeded, but its process is still there.
	ErrLingering = errors.New("cannot exit while it waits for a disk that hangs")

	errOlderServer = errors.New("the array was mounted by an older sxfs, which cannot do this; unmount it and mount it again")
)

// A Client manages a mount that another process serves.
type Client struct {
	mount mountEntry
}

// Find returns a client for the filesystem at mountPoint, or [ErrNotMounted].
func Find(mountPoint string) (*Client, error) {
	mount, err := mountAt(resolve(mountPoint))
	if err != nil {
		return nil, err
	}
	return &Client{mount: mount}, nil
}

// Mounts returns a client for each mounted array, oldest first. With an id, it leaves
// out those that the mount table shows to be other arrays.
func Mounts(id string) (clients []*Client, err error) {
	mounts, err := mountsWhere(func(m *mountinfo.Info) bool {
		return m.FSType == fsType && (id == "" || strings.HasSuffix(m.Source, socketSuffix(id)))
	})
	for _, m := range mounts {
		isBound := slices.ContainsFunc(clients, func(c *Client) bool { return c.mount.Source == m.Source })
		if !isBound {
			clients = append(clients, &Client{mount: m})
		}
	}
	return clients, err
}

// MountPoint is where the array is mounted.
func (c *Client) MountPoint() string { return c.mount.Mountpoint }

// FindFile returns a client for the filesystem that holds a regular file, and its inode.
func FindFile(path string) (c *Client, inode uint64, err error) {
	c, stat, err := findOwner(path)
	if err == nil && stat.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, 0, fmt.Errorf("%s is not a regular file, so it has no stripes to show", path)
	}
	return c, stat.Ino, err
}

// FindOwner returns a client of the mount that anything lies in, and that mount's device number.
func FindOwner(path string) (c *Client, device uint64, err error) {
	c, stat, err := findOwner(path)
	return c, stat.Dev, err
}

func findOwner(path string) (c *Client, stat unix.Stat_t, err error) {
	if err := unix.Stat(path, &stat); err != nil {
		return nil, stat, fmt.Errorf("%s: %w", path, err)
	}
	mounts, err := mountsWhere(func(m *mountinfo.Info) bool {
		return m.FSType == fsType && mountEntry{m}.number() == stat.Dev
	})
	if err == nil && len(mounts) == 0 {
		err = fmt.Errorf("%s is not on an sxfs filesystem; name a file in a mounted array", path)
	}
	if err != nil {
		return nil, stat, err
	}
	return &Client{mount: mounts[0]}, stat, nil
}

// Defragment is [raid.Array.Defragment] in the mount's process.
func (c *Client) Defragment(ctx context.Context, inode uint64, from int64) (raid.DefragStep, error) {
	last, err := c.call(ctx, request{Command: commandDefrag, Inode: inode, From: from}, nil)
	return last.Defrag, err
}

// Map is [raid.Array.Map] in the mount's process.
func (c *Client) Map(inode uint64, from int64) ([]raid.FileStripe, error) {
	last, err := c.call(context.Background(), request{Command: commandMap, Inode: inode, From: from}, nil)
	return last.Map, err
}

// Rename is [raid.Array.Rename] in the mount's process.
func (c *Client) Rename(name string) error {
	_, err := c.call(context.Background(), request{Command: commandRename, Name: name}, nil)
	return err
}

// SetCompression is [raid.Array.SetCompression] in the mount's process.
func (c *Client) SetCompression(setting string) (featureAdded bool, err error) {
	last, err := c.call(context.Background(), request{Command: commandCompress, Compression: setting}, nil)
	return last.FeatureAdded, err
}

// Status reports on the mounted array. It names files only to root and to the mount's owner.
func (c *Client) Status() (raid.Status, error) {
	last, err := c.call(context.Background(), request{Command: commandStatus}, nil)
	return last.Status, err
}

// Check is [raid.Array.Check] in the mount's process.
func (c *Client) Check() (raid.CheckReport, error) {
	last, err := c.call(context.Background(), request{Command: commandCheck}, nil)
	return last.Check, err
}

// PauseScrub is [raid.Array.PauseScrub] in the mount's process.
func (c *Client) PauseScrub() error { return c.tell(commandPauseScrub) }

// ResumeScrub is [raid.Array.ResumeScrub] in the mount's process.
func (c *Client) ResumeScrub() error { return c.tell(commandResumeScrub) }

// CancelScrub is [raid.Array.CancelScrub] in the mount's process.
func (c *Client) CancelScrub() error { return c.tell(commandCancelScrub) }

// Scrub runs a scrub in the mount's process and waits for it. The first call of
// progress, which may be nil, shows that the job has started. Ending ctx ends
// only the wait: the job goes on.
func (c *Client) Scrub(ctx context.Context, progress func(raid.Progress)) (raid.ScrubReport, error) {
	last, err := c.call(ctx, request{Command: commandScrub}, progress)
	return last.Scrub, err
}

// Unmount returns when everything is durable and the mount's process has gone,
// or else is found to be stuck, which is [ErrLingering]. Without force it refuses
// a filesystem that is in use.
func (c *Client) Unmount(force bool) error {
	return c.watching(func(server *line, process int) error {
		if _, err := server.exchange(request{Command: commandUnmount, Force: force}, nil); err != nil {
			return err
		}
		if gone, err := poll(process, unix.POLLIN, exitPatience); gone || err != nil {
			return err
		}
		return fmt.Errorf("process %d %w", server.pid, ErrLingering)
	})
}

// watching connects for a request that may end the server. process can be read once that has gone.
func (c *Client) watching(talk func(server *line, process int) error) error {
	server, err := c.dial()
	if err != nil {
		return err
	}
	defer server.conn.Close()
	process, err := unix.PidfdOpen(server.pid, 0)
	if err != nil {
		return fmt.Errorf("watch the process that serves %s: %w", c.mount.Mountpoint, err)
	}
	defer unix.Close(process)
	return talk(server, process)
}

// Clear removes a mount for which another method has returned [ErrDeadMount].
func (c *Client) Clear() error {
	return detach(c.mount.Mountpoint, true)
}

func (c *Client) tell(what command) error {
	_, err := c.call(context.Background(), request{Command: what}, nil)
	return err
}

func (c *Client) call(ctx context.Context, req request, progress func(raid.Progress)) (reply, error) {
	server, err := c.dial()
	if err != nil {
		return reply{}, err
	}
	defer server.conn.Close()
	stop := context.AfterFunc(ctx, func() { server.conn.Close() })
	defer stop()

	last, err := server.exchange(req, progress)
	if errors.Is(err, net.ErrClosed) {
		err = ctx.Err()
	}
	return last, err
}

// dial connects to the mount's process and hears its greeting.
func (c *Client) dial() (*line, error) {
	conn, err := net.DialUnix("unix", nil, socketAddress(c.mount.Source))
	if err != nil {
		return nil, c.explain(fmt.Errorf("reach the process that serves %s: %w", c.mount.Mountpoint, err))
	}
	server := &line{conn: conn, replies: json.NewDecoder(conn)}
	server.pid, err = c.authenticate(conn)
	if err == nil {
		err = server.hearGreeting()
	}
	if err != nil {
		conn.Close()
		return nil, c.explain(err)
	}
	return server, nil
}

// authenticate guards against another user taking a dead mount's socket name.
func (c *Client) authenticate(conn *net.UnixConn) (pid int, err error) {
	owner, err := c.mount.owner()
	if err != nil {
		return 0, err
	}
	server, err := peer(conn)
	if err != nil {
		return 0, err
	}
	if int(server.Uid) != owner {
		return 0, fmt.Errorf("the admin socket of %s is held by uid %d, not by the mount's owner (uid %d)", c.mount.Mountpoint, server.Uid, owner)
	}
	return int(server.Pid), nil
}

// explain replaces a failure to connect with its cause, if the server is stopped or gone.
func (c *Client) explain(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) { // the mount would not answer either
		return fmt.Errorf("the process that serves %s does not answer; is it stopped? (%w)", c.mount.Mountpoint, err)
	}
	if now, findErr := mountAt(c.mount.Mountpoint); errors.Is(findErr, ErrNotMounted) && errors.Is(err, unix.ECONNREFUSED) || findErr == nil && now.Source != c.mount.Source {
		return fmt.Errorf("%s has been unmounted", c.mount.Mountpoint)
	}
	if c.mount.dead() {
		return fmt.Errorf("%s is still mounted, but %w; everything that fsync confirmed is safe; mount the array again, or remove the dead mount with sxfs unmount", c.mount.Mountpoint, ErrDeadMount)
	}
	return err
}

// A line is the client's end of one connection to the admin socket.
type line struct {
	conn    *net.UnixConn
	replies *json.Decoder
	pid     int // of the server
}

func (l *line) hearGreeting() error {
	if err := l.conn.SetReadDeadline(time.Now().Add(greetingTimeout)); err != nil {
		return err
	}
	_, err := l.receive()
	return errors.Join(err, l.conn.SetReadDeadline(time.Time{}))
}

// exchange sends req and returns the last reply.
func (l *line) exchange(req request, progress func(raid.Progress)) (reply, error) {
	if err := EncodeJSON(l.conn, req); err != nil {
		return reply{}, fmt.Errorf("write to the admin socket: %w", err)
	}
	for {
		r, err := l.receive()
		if r.Error != nil && (strings.Contains(r.Error.Message, "json: unknown field") || strings.Contains(r.Error.Message, "does not know the command")) {
			return r, fmt.Errorf("%w (%w)", errOlderServer, err)
		}
		if err != nil || r.Progress == nil {
			return r, err
		}
		if progress != nil {
			progress(*r.Progress)
		}
	}
}

func (l *line) receive() (r reply, err error) {
	r, err = DecodeJSON[reply](l.replies)
	switch {
	case errors.Is(err, io.EOF):
		return r, errors.New("the mount's process ended without an answer; its log may say why")
	case err != nil:
		return r, fmt.Errorf("read from the admin socket: %w", err)
	case r.Error != nil:
		return r, r.Error
	}
	return r, nil
}
