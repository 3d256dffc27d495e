package fs

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"os"
	"strings"

	"github.com/moby/sys/mountinfo"
)

// socketPrefix starts the name of a mount's admin socket. It stands for the mount
// point in this namespace, so the socket can be found when the mount table no
// longer names it.
func socketPrefix(point string) string {
	namespace, _ := os.Readlink("/proc/self/ns/mnt") // without one, there is only one
	sum := sha256.Sum256([]byte(namespace + point))
	return fmt.Sprintf("%s-%x-", subtype, sum[:6])
}

// socketName is fresh, and ends in the start of the array's id, so that the mount table tells
// which array is where.
func socketName(point, id string) string {
	return socketPrefix(point) + strings.ToLower(rand.Text()) + socketSuffix(id)
}

func socketSuffix(id string) string { return fmt.Sprintf("-%.8s", id) }

// FindDetached returns a client for a filesystem that was unmounted from mountPoint
// and is still served, or [ErrNotMounted]. That is so while a container has a copy
// of the mount, and while files are open after a lazy unmount. It finds only the
// caller's mounts and root's.
func FindDetached(mountPoint string) (*Client, error) {
	point := resolve(mountPoint)
	sockets, err := os.ReadFile("/proc/net/unix")
	if err != nil && !os.IsNotExist(err) && !os.IsPermission(err) { // a sandbox may hide it
		return nil, fmt.Errorf("look for a detached mount: %w", err)
	}
	prefix := "@" + socketPrefix(point)
	for field := range strings.FieldsSeq(string(sockets)) {
		if !strings.HasPrefix(field, prefix) {
			continue
		}
		name := field[1:]
		elsewhere, err := mountsOf(name)
		if err != nil {
			return nil, err
		}
		if len(elsewhere) > 0 {
			continue
		}
		for _, owner := range []int{os.Geteuid(), 0} {
			c := &Client{mount: mountEntry{&mountinfo.Info{Mountpoint: point, Source: name, VFSOptions: fmt.Sprint("user_id=", owner)}}}
			if server, err := c.dial(); err == nil {
				return c, server.conn.Close()
			}
		}
	}
	return nil, fmt.Errorf("%s is %w", point, ErrNotMounted)
}
