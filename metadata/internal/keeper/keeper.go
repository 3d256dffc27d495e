// Package keeper keeps numbered pages in Badger, in a child process.
//
// Badger ends its process, from goroutines of its own, if its filesystem is full
// or one of its files is damaged, and it blocks for good if its folder is gone.
// In a child, all of these are an error for the caller. Badger may also return
// wrong or missing values without a word, so callers must check what they get.
package keeper

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// patience is how long the child may take to answer. It is a variable for tests.
var patience = 30 * time.Second

// A Keeper is safe for concurrent use. After any error it is of no further use.
type Keeper struct {
	dir   string
	child *os.Process
	// Reads have a line of their own, so that they never wait for a write.
	reads, writes *line
	ended         chan struct{}
	exitErr       error // set before ended is closed
}

// Start opens or makes a Badger database in a folder, whose path must be absolute.
func Start(dir string) (*Keeper, error) {
	reads, theirReads, err := socketPair()
	if err != nil {
		return nil, err
	}
	writes, theirWrites, err := socketPair()
	if err != nil {
		return nil, errors.Join(err, reads.Close(), theirReads.Close())
	}
	var said firstLine
	cmd := &exec.Cmd{
		Path: "/proc/self/exe", Args: []string{childName, dir}, Dir: "/",
		Stderr: &said, ExtraFiles: []*os.File{theirReads, theirWrites},
		SysProcAttr: &syscall.SysProcAttr{Setpgid: true}, // Ctrl-C is for the parent
	}
	if err := errors.Join(cmd.Start(), theirReads.Close(), theirWrites.Close()); err != nil {
		return nil, errors.Join(err, reads.Close(), writes.Close())
	}
	k := &Keeper{dir: dir, child: cmd.Process, reads: newLine(reads), writes: newLine(writes), ended: make(chan struct{})}
	go func() {
		defer close(k.ended)
		if err := cmd.Wait(); err != nil {
			k.exitErr = fmt.Errorf("the process that runs Badger ended (%w) %s", err, bytes.TrimPrefix(said.text, []byte("panic: ")))
		}
		k.exitErr = errors.Join(k.exitErr, reads.Close(), writes.Close())
	}()
	if err := k.Write(new(Batch)); err != nil { // is answered once Badger is open
		return nil, err
	}
	return k, nil
}

func socketPair() (ours, theirs *os.File, err error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	if err := unix.SetNonblock(fds[0], true); err != nil { // which deadlines need
		return nil, nil, errors.Join(err, unix.Close(fds[0]), unix.Close(fds[1]))
	}
	return os.NewFile(uintptr(fds[0]), childName), os.NewFile(uintptr(fds[1]), childName), nil
}

// Read returns a page, which is empty if Badger does not find it.
func (k *Keeper) Read(number uint64) ([]byte, error) {
	pages, err := k.ReadSome([]uint64{number})
	if err != nil || len(pages) == 0 {
		return nil, err
	}
	return pages[0], nil
}

// ReadSome is Read for several pages in one trip. It returns as many of the first as fit a message.
func (k *Keeper) ReadSome(numbers []uint64) (pages [][]byte, _ error) {
	var request []byte
	for _, number := range numbers {
		request = binary.BigEndian.AppendUint64(request, number)
	}
	answer, err := k.ask(k.reads, request)
	for len(answer) >= 4 && len(pages) < len(numbers) {
		end := min(len(answer), 4+int(binary.BigEndian.Uint32(answer)))
		pages, answer = append(pages, answer[4:end:end]), answer[end:]
	}
	return pages, err
}

// A Batch is pages to be written and deleted.
type Batch struct{ encoded []byte }

// Put adds a page, or deletes it if contents is empty.
func (b *Batch) Put(number uint64, contents []byte) {
	b.encoded = binary.BigEndian.AppendUint64(b.encoded, number)
	b.encoded = append(binary.BigEndian.AppendUint32(b.encoded, uint32(len(contents))), contents...)
}

// Full tells whether the batch should be written before more is added.
func (b *Batch) Full() bool { return len(b.encoded) >= maxMessage/2 }

// Write returns once Read would find the pages. They are not synced.
func (k *Keeper) Write(b *Batch) error {
	_, err := k.ask(k.writes, append([]byte{writeRequest}, b.encoded...))
	return err
}

// Trim deletes all pages after a number.
func (k *Keeper) Trim(last uint64) error {
	_, err := k.ask(k.writes, binary.BigEndian.AppendUint64([]byte{trimRequest}, last+1))
	return err
}

// Sync makes durable what has been written. Reads and writes go on meanwhile. It has
// no time limit.
//
// Badger's own Sync holds up readers, and covers only the newest of its write-ahead
// logs. It does sync a table before it removes that table's log.
func (k *Keeper) Sync() error {
	logs, err := filesIn(k.dir, ".mem")
	for _, path := range logs {
		if syncErr := SyncPath(path); !errors.Is(syncErr, fs.ErrNotExist) {
			err = errors.Join(err, syncErr)
		}
	}
	return errors.Join(err, SyncPath(k.dir))
}

// SyncPath syncs a file or a folder.
func SyncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	err = file.Sync()
	if errors.Is(err, syscall.EINVAL) { // some filesystems cannot sync a folder; what is lost for it shows when it is read
		err = nil
	}
	return errors.Join(err, file.Close())
}

// filesIn lists the paths in a folder that have one of some extensions.
func filesIn(dir string, extensions ...string) (paths []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if slices.Contains(extensions, filepath.Ext(entry.Name())) {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths, err
}

// Close has Badger put all pages in its files, and ends the child.
func (k *Keeper) Close() error {
	defer k.Kill()
	_, err := k.ask(k.writes, []byte{closeRequest})
	return err
}

// Kill ends the child, and leaves its files in any state.
func (k *Keeper) Kill() {
	_ = k.child.Kill() // it may have ended already
	_ = k.await()      // its fate is known
}

// await waits for the child to end, but not for one that a disk holds in the kernel.
func (k *Keeper) await() error {
	select {
	case <-k.ended:
		return k.exitErr
	case <-time.After(time.Second):
		return nil
	}
}

func (k *Keeper) ask(l *line, request []byte) ([]byte, error) {
	answer, err := l.ask(request, patience)
	if err == nil {
		return answer, nil
	}
	defer k.Kill()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, fmt.Errorf("the process that runs Badger gave no answer in %v", patience)
	}
	if exitErr := k.await(); exitErr != nil {
		return nil, exitErr
	}
	return nil, err
}

// firstLine keeps the first line that is written to it, which says why the child ended.
type firstLine struct {
	text []byte
	once sync.Once
}

func (f *firstLine) Write(p []byte) (int, error) {
	f.once.Do(func() { f.text, _, _ = bytes.Cut(bytes.Clone(p), []byte("\n")) })
	return len(p), nil
}
