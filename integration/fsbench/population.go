package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sync/errgroup"
)

const (
	filesPerLeaf    = 1000
	leavesPerBranch = 100
	fillers         = 4
)

// A population is numbered, empty files, in a tree or in one directory. A file that
// is replaced keeps its number and its directory, and gets another name.
type population struct {
	root        string
	flat        bool
	unopened    bool     // the files are made by mknod, which is quicker
	generations []uint32 // by number
}

func (p *population) directory(number int) string {
	if p.flat {
		return filepath.Join(p.root, "all")
	}
	leaf := number / filesPerLeaf
	return fmt.Sprintf("%s/%d/%d", p.root, leaf/leavesPerBranch, leaf%leavesPerBranch)
}

// path scrambles the names, so that the order of creation is not that of the index.
func (p *population) path(number int) string {
	const odd = 0x9e3779b97f4a7c15
	return fmt.Sprintf("%s/%016x", p.directory(number), (uint64(p.generations[number])<<40|uint64(number))*odd)
}

func (p *population) paths(numbers []int) (paths []string) {
	for _, number := range numbers {
		paths = append(paths, p.path(number))
	}
	return paths
}

func (p *population) growTo(ctx context.Context, count int) error {
	from := len(p.generations)
	p.generations = append(p.generations, make([]uint32, count-from)...)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(fillers)
	for leaf := from / filesPerLeaf; leaf*filesPerLeaf < count; leaf++ {
		group.Go(func() error {
			first := max(from, leaf*filesPerLeaf)
			err := ctx.Err()
			if err == nil {
				err = os.MkdirAll(p.directory(first), 0o755)
			}
			for number := first; err == nil && number < min(count, (leaf+1)*filesPerLeaf); number++ {
				err = p.add(p.path(number))
			}
			return err
		})
	}
	return group.Wait()
}

func (p *population) add(path string) error {
	if p.unopened {
		return os.NewSyscallError("mknod", syscall.Mknod(path, syscall.S_IFREG|0o644, 0))
	}
	return create(path)
}

// sample picks two sets of files at random, with none in both.
func (p *population) sample(size int) (some, others []int) {
	numbers := rand.Perm(len(p.generations))
	return numbers[:size], numbers[size : 2*size]
}

// visitDirectories looks up every directory, so that a sample pays for files
// only, however many directories it is spread over.
func (p *population) visitDirectories() error {
	for number := 0; number < len(p.generations); number += filesPerLeaf {
		if err := stat(p.directory(number)); err != nil {
			return err
		}
	}
	return nil
}

// create avoids os.Create, which would also try to poll the file.
func create(path string) error {
	for {
		fd, err := syscall.Open(path, syscall.O_CREAT|syscall.O_EXCL|syscall.O_WRONLY|syscall.O_CLOEXEC, 0o644)
		if errors.Is(err, syscall.EINTR) {
			continue
		}
		if err == nil {
			err = syscall.Close(fd)
		}
		if err != nil {
			return fmt.Errorf("create %s: %w", path, err)
		}
		return nil
	}
}

func stat(path string) error {
	_, err := os.Lstat(path)
	return err
}
