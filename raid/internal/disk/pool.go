package disk

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// A pool is the filesystem under a directory or an image.
type pool struct {
	device uint64
	// privileged is set if this process may use the blocks that ext4 keeps back
	// from ordinary users.
	privileged bool
}

func poolOf(h *handle) pool {
	device := filesystemDevice(h.path, h.id)
	return pool{device: device, privileged: mayUseReserve(device)}
}

// space fills in Size, Pool and Available for the whole filesystem, which h is in.
func (p pool) space(h *handle) (Space, error) {
	var stat unix.Statfs_t
	if err := h.do("statfs", func(fd int) error { return unix.Fstatfs(fd, &stat) }); err != nil {
		return Space{}, err
	}
	available := int64(stat.Bavail)
	if p.privileged {
		// Not even root gets what ext4 keeps for its own extent trees.
		kept := min(int64(stat.Blocks)/40, 4096)
		available = max(available, int64(stat.Bfree)-kept)
	}
	unit := int64(stat.Frsize)
	return Space{Size: int64(stat.Blocks) * unit, Pool: p.device, Available: available * unit}, nil
}

// mayUseReserve reports whether device holds an ext4 filesystem whose reserve is
// this user's. Being root is not enough: the reserve may be meant for another,
// and root in a user namespace is someone else outside. Other filesystems open
// the gap between free and available blocks to no one.
func mayUseReserve(device uint64) bool {
	options := strings.Fields(attribute("/proc/fs/ext4", deviceName(device), "options"))
	unmapped := []string{"0", "0", "4294967295"}
	return slices.Contains(options, fmt.Sprintf("resuid=%d", os.Geteuid())) &&
		slices.Equal(strings.Fields(attribute("/proc/self/uid_map")), unmapped)
}
