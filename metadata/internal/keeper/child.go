package keeper

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"golang.org/x/sys/unix"
)

// childName is what ps shows for the child, and how the child knows that it is one.
const childName = "sxfs-index"

// leastRoom is the free space below which Badger is not written to, so that it
// never fills a filesystem that others need.
const leastRoom = 128 << 20

// idleAfter is how long after the last write the child gives back spare memory.
const idleAfter = 5 * time.Second

// The child is the same program as its parent, whichever that is, so it must take
// over before main does.
func init() {
	if len(os.Args) != 2 || os.Args[0] != childName {
		return
	}
	signal.Ignore(syscall.SIGTERM, syscall.SIGHUP)            // a parent that is stopping still needs it
	_ = os.WriteFile("/proc/self/comm", []byte(childName), 0) // or top would say "exe"
	fmt.Fprintln(os.Stderr, runChild(os.Args[1], newLine(os.NewFile(3, "reads")), newLine(os.NewFile(4, "writes"))))
	os.Exit(1)
}

// runChild serves until something fails, or the parent has gone.
func runChild(dir string, reads, writes *line) error {
	debug.SetGCPercent(25) // its heap is a few large buffers, which cost little to collect
	c := &child{dir: dir, idle: time.AfterFunc(idleAfter, debug.FreeOSMemory)}
	if err := c.open(); err != nil {
		return err
	}
	failed := make(chan error)
	go func() { failed <- reads.serve(c.read) }()
	go func() { failed <- writes.serve(c.write) }()
	return <-failed
}

type child struct {
	dir     string
	db      *badger.DB
	version uint64
	idle    *time.Timer
}

// open keeps Badger small: its defaults take hundreds of megabytes. Every page
// is under the threshold, so the value log stays empty.
func (c *child) open() (err error) {
	if err := c.checkRoom(); err != nil {
		return err
	}
	if err := c.takeOver(); err != nil {
		return err
	}
	c.db, err = badger.OpenManaged(badger.DefaultOptions(c.dir).
		WithLogger(nil).
		WithMetricsEnabled(false).
		WithDetectConflicts(false).
		WithCompression(options.None).
		WithBlockCacheSize(0).
		WithMemTableSize(8 << 20).
		WithNumMemtables(2).
		WithNumCompactors(2).
		WithCompactL0OnClose(true).
		WithValueThreshold(maxMessage / 2).
		WithValueLogFileSize(1 << 20))
	if err == nil {
		c.version = c.db.MaxVersion()
	}
	return err
}

// takeOver waits for the child of a killed parent to end, which holds Badger's lock until
// then. If that was making or removing a log, it left an empty file, which Badger refuses.
func (c *child) takeOver() (err error) {
	lock, err := os.Open(c.dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	if err := unix.Flock(int(lock.Fd()), unix.LOCK_EX); err != nil {
		return err
	}
	logs, err := filesIn(c.dir, ".mem", ".vlog")
	for _, path := range logs {
		info, fileErr := os.Stat(path)
		if fileErr == nil && info.Size() == 0 {
			fileErr = os.Remove(path)
		}
		err = errors.Join(err, fileErr)
	}
	return err
}

func (c *child) checkRoom() error {
	var stat unix.Statfs_t
	if err := unix.Statfs(c.dir, &stat); err != nil {
		return fmt.Errorf("%s: %w", c.dir, err)
	}
	if int64(stat.Bavail)*int64(stat.Bsize) < leastRoom {
		return fmt.Errorf("%s: %w", c.dir, syscall.ENOSPC)
	}
	return nil
}

// read answers with some pages, each behind its length. It gets them all at once, since
// each may have to come from the disk.
func (c *child) read(keys []byte) (answer []byte, _ error) {
	pages, errs := make([][]byte, len(keys)/8), make([]error, len(keys)/8)
	var readers sync.WaitGroup
	for i := 1; i < len(pages); i++ {
		readers.Go(func() { pages[i], errs[i] = c.get(keys[8*i:][:8]) })
	}
	pages[0], errs[0] = c.get(keys[:8])
	readers.Wait()
	for _, page := range pages {
		if len(answer)+4+len(page) > maxMessage {
			break
		}
		answer = append(binary.BigEndian.AppendUint32(answer, uint32(len(page))), page...)
	}
	return answer, errors.Join(errs...)
}

func (c *child) get(key []byte) ([]byte, error) {
	txn := c.db.NewTransactionAt(math.MaxUint64, false)
	defer txn.Discard()
	item, err := txn.Get(key)
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return item.ValueCopy(nil)
}

func (c *child) write(request []byte) ([]byte, error) {
	if err := c.checkRoom(); err != nil {
		return nil, err
	}
	if request[0] == closeRequest {
		return nil, c.db.Close()
	}
	c.idle.Reset(idleAfter)
	c.version++
	batch := c.db.NewWriteBatchAt(c.version)
	defer batch.Cancel()
	fill := putAll
	if request[0] == trimRequest {
		fill = c.deleteFrom
	}
	if err := fill(batch, request[1:]); err != nil {
		return nil, err
	}
	c.db.SetDiscardTs(c.version)
	return nil, batch.Flush()
}

// putAll adds the pages of an encoded Batch.
func putAll(batch *badger.WriteBatch, pages []byte) (err error) {
	for len(pages) > 0 && err == nil {
		key, end := pages[:8], 12+binary.BigEndian.Uint32(pages[8:])
		contents := pages[12:end]
		pages = pages[end:]
		if len(contents) == 0 {
			err = batch.Delete(key)
		} else {
			err = batch.Set(key, contents)
		}
	}
	return err
}

func (c *child) deleteFrom(batch *badger.WriteBatch, first []byte) error {
	txn := c.db.NewTransactionAt(math.MaxUint64, false)
	defer txn.Discard()
	pages := txn.NewIterator(badger.IteratorOptions{})
	defer pages.Close()
	for pages.Seek(first); pages.Valid(); pages.Next() {
		if err := batch.Delete(pages.Item().KeyCopy(nil)); err != nil {
			return err
		}
	}
	return nil
}
