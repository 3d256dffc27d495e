package fs

import (
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"strings"
	"time"

	"sxfs/internal/wait"
)

const (
	// maxSymlinks is how many links the kernel follows in one path.
	maxSymlinks = 40
	// lookUpPatience lets a sleeping disk spin up.
	lookUpPatience = 30 * time.Second
)

// checkApart refuses a disk that lies under the resolved mount point, or around it.
func checkApart(disk, point string) error {
	return wait.Call(lookUpPatience, "disk "+disk, func() error {
		switch {
		case leadsInto(disk, point):
			return fmt.Errorf("disk %s is under the mount point %s", disk, point)
		case isUnder(point, resolve(disk)):
			return fmt.Errorf("the mount point %s is inside disk %s", point, disk)
		}
		return nil
	})
}

// steps yields each place that the kernel visits to look up path, the last
// being where the path leads. Unlike filepath.EvalSymlinks it needs nothing to
// exist, and it yields a place before touching it: a caller can stop short of
// a mount that would not answer.
func steps(path string) iter.Seq[string] {
	return func(yield func(string) bool) {
		here, rest := "/", path
		for links := 0; yield(here); {
			if target, err := os.Readlink(here); err == nil && links < maxSymlinks {
				links++
				here, rest = filepath.Dir(here), target+"/"+rest
				if filepath.IsAbs(target) {
					here = "/"
				}
			}
			if rest == "" {
				return
			}
			var name string
			name, rest, _ = strings.Cut(rest, "/")
			here = filepath.Join(here, name)
		}
	}
}

// resolve returns path without symbolic links.
func resolve(path string) (resolved string) {
	for step := range steps(path) {
		resolved = step
	}
	return resolved
}

// leadsInto reports whether looking up path enters the resolved directory dir,
// even if a link then leads out again.
func leadsInto(path, dir string) bool {
	for step := range steps(path) {
		if isUnder(step, dir) {
			return true
		}
	}
	return false
}

// isUnder reports whether path is dir or lies below it. Both must be resolved.
func isUnder(path, dir string) bool {
	return path == dir || strings.HasPrefix(path, strings.TrimSuffix(dir, "/")+"/")
}
