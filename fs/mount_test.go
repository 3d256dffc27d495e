package fs

import (
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"sxfs/raid"
)

// The caller logs that error. Here a disk's path stands in for a quoted record.
func TestTheErrorOfAnEncryptedMountHasNoNames(t *testing.T) {
	for _, key := range []*raid.Key{nil, {1}} {
		point := t.TempDir()
		c := Config{Disks: []string{filepath.Join(point, `"secret"`)}, MountPoint: point, Key: key}
		c.Index = t.TempDir()
		_, err := Mount(c, slog.New(slog.DiscardHandler))
		if err == nil || strings.Contains(err.Error(), "secret") != (key == nil) {
			t.Errorf("with the key %v, the error is %v", key, err)
		}
	}
}
