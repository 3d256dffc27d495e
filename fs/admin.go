package fs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"sxfs/internal/wait"
	"sxfs/raid"
)

const (
	requestTimeout = 10 * time.Second       // for a client to say what it wants
	partingTimeout = 2 * time.Second        // for a client to take its last reply at shutdown
	acceptPause    = 100 * time.Millisecond // after running out of descriptors
	progressPause  = 100 * time.Millisecond // between reports of progress
	mostGuests     = 64                     // so that other users cannot use up the descriptors
)

var errUnmounting = errors.New("the filesystem is being unmounted")

// managed is what the admin socket needs of an array.
type managed interface {
	keyed
	Status() (raid.Status, error)
	Check() (raid.CheckReport, error)
	Map(inode uint64, from int64) ([]raid.FileStripe, error)
	Defragment(ctx context.Context, inode uint64, from int64) (raid.DefragStep, error)
	PauseScrub() error
	ResumeScrub() error
	CancelScrub() error
	Scrub(ctx context.Context, progress func(raid.Progress)) (raid.ScrubReport, error)
	Rebuild(ctx context.Context, onto []string, progress func(raid.Progress)) (raid.RebuildReport, error)
	AddDisks(ctx context.Context, paths []string, o raid.AddOptions, progress func(raid.Progress)) (raid.RebuildReport, error)
	RemoveDisk(ctx context.Context, name string, progress func(raid.Progress)) (raid.RebuildReport, error)
	ReplaceDisk(ctx context.Context, name, path string, o raid.AddOptions, progress func(raid.Progress)) (raid.RebuildReport, error)
	Reshape(ctx context.Context, o raid.ReshapeOptions, progress func(raid.Progress)) (raid.RebuildReport, error)
	Cancel() error
	ForceRebuild(ctx context.Context, onto []string, progress func(raid.Progress)) (raid.RebuildReport, error)
	PlanReshape(o raid.ReshapeOptions) (raid.Created, error)
	Rename(name string) error
	SetCompression(setting string) (featureAdded bool, err error)
	Commit() error
}

// mounted is what the admin socket needs of a mount.
type mounted interface {
	unmount(force bool) error
	makeWritable() (reopening bool, err error)
	remounted()
	answerSnapshots(ctx context.Context, req request, progress func(raid.Progress)) (snapshotReply, error)
}

// admin is the server's end of the admin socket.
type admin struct {
	name     string
	listener *net.UnixListener
	handlers sync.WaitGroup
	mount    mounted
	guests   atomic.Int32 // counts the connections of other users
	log      *slog.Logger

	array    managed
	inUse    sync.RWMutex    // shared by users of array; held alone to close it
	jobs     context.Context // ends when shutdown begins
	stopJobs context.CancelFunc

	closed     context.Context // ends when the unmount has
	markClosed context.CancelFunc
	outcome    error // of the unmount; set before closed ends
}

// listen claims a socket. Clients wait until start.
func listen(name string, array managed, mount mounted, log *slog.Logger) (*admin, error) {
	listener, err := net.ListenUnix("unix", socketAddress(name))
	if err != nil {
		return nil, fmt.Errorf("open the admin socket: %w", err)
	}
	a := &admin{name: name, listener: listener, array: array, mount: mount, log: log}
	a.jobs, a.stopJobs = context.WithCancel(context.Background())
	a.closed, a.markClosed = context.WithCancel(context.Background())
	return a, nil
}

func (a *admin) start() {
	a.handlers.Go(func() {
		for {
			conn, err := a.listener.AcceptUnix()
			switch {
			case err == nil:
				a.handlers.Go(func() { a.handle(conn) })
			case errors.Is(err, net.ErrClosed):
				return
			default:
				a.log.Warn("admin socket", "error", err)
				time.Sleep(acceptPause)
			}
		}
	})
}

// withdraw stops all use of the array, and then calls closeArray.
func (a *admin) withdraw(closeArray func() error) error {
	a.stopJobs()
	a.inUse.Lock()
	defer a.inUse.Unlock()
	return closeArray()
}

// close tells the clients that wait for an unmount how it ended, and closes the socket.
func (a *admin) close(outcome error) error {
	a.stopJobs()
	a.outcome = outcome
	a.markClosed()
	err := a.listener.Close()
	stuck := wait.Call(2*partingTimeout, "a request", func() error { a.handlers.Wait(); return nil })
	if stuck != nil {
		a.log.Warn("admin socket", "error", stuck)
	}
	return err
}

func (a *admin) handle(conn *net.UnixConn) {
	defer conn.Close()
	// A client that has stopped reading must not keep the process alive. The
	// call fails only if the exchange is already over.
	stop := context.AfterFunc(a.closed, func() { _ = conn.SetDeadline(time.Now().Add(partingTimeout)) })
	defer stop()

	send := func(r reply) {
		if err := EncodeJSON(conn, r); err != nil {
			a.log.Debug("a client left the admin socket", "error", err)
		}
	}
	guest, err := isGuest(conn)
	if guest {
		defer a.guests.Add(-1)
		err = a.admitGuest(conn)
	}
	send(reply{Error: toRemote(err)})
	if err != nil {
		return
	}
	var last reply
	req, err := readRequest(conn)
	if err == nil && guest {
		last, err = a.answerGuest(req)
	} else if err == nil {
		last, err = a.answer(req, send)
	}
	last.Error = toRemote(err)
	send(last)
}

// isGuest tells whether a client is neither root nor the mount's owner.
func isGuest(conn *net.UnixConn) (bool, error) {
	client, err := peer(conn)
	if err != nil {
		return false, err
	}
	return client.Uid != 0 && int(client.Uid) != os.Geteuid(), nil
}

func (a *admin) admitGuest(conn *net.UnixConn) error {
	if a.guests.Add(1) > mostGuests {
		return errors.New("too many users are asking for the status; try again")
	}
	return conn.SetWriteDeadline(time.Now().Add(time.Minute))
}

// answerGuest gives the status, without the names of files and snapshots.
func (a *admin) answerGuest(req request) (reply, error) {
	if req.Command != commandStatus {
		return reply{}, fmt.Errorf("permission denied: only root and the user who mounted the array (uid %d) may do this", os.Geteuid())
	}
	last, err := a.answer(req, nil)
	last.Status.HideSnapshotNames()
	if s := &last.Status; len(s.DamagedFiles) > 0 {
		s.DamagedFiles, s.DamagedRanges = []string{}, []raid.DamagedRange{}
		s.Notes = append(s.Notes, "only root and the user who mounted the array can see which files are damaged")
	}
	return last, err
}

func readRequest(conn net.Conn) (request, error) {
	if err := conn.SetReadDeadline(time.Now().Add(requestTimeout)); err != nil {
		return request{}, err
	}
	return decodeRequest(conn)
}

func decodeRequest(r io.Reader) (req request, err error) {
	decoder := json.NewDecoder(io.LimitReader(r, maxRequestBytes))
	decoder.DisallowUnknownFields() // a newer client's option must not be ignored
	req, err = DecodeJSON[request](decoder)
	if err != nil {
		return req, fmt.Errorf("bad request: %w", err)
	}
	return req, nil
}

// answer carries out req and returns the last reply.
func (a *admin) answer(req request, send func(reply)) (last reply, err error) {
	switch req.Command {
	case commandStatus:
		err = a.use(func() (err error) {
			last.Status, err = a.array.Status()
			return err
		})
	case commandScrub:
		err = a.runJob(req.Command, send, func(progress func(raid.Progress)) (_ []any, err error) {
			last.Scrub, err = a.array.Scrub(a.jobs, progress)
			r := last.Scrub
			return []any{"bytes_read", r.BytesRead, "repaired", r.Repaired, "unverified", r.Unverified, "unrecoverable", r.Unrecoverable, "damaged_files", len(r.DamagedFiles)}, err
		})
	case commandRebuild, commandAdd, commandRemove, commandReplace, commandReshape:
		if err := a.checkDisks(req); err != nil {
			return last, err
		}
		err = a.runJob(req.Command, send, func(progress func(raid.Progress)) (_ []any, err error) {
			last.Rebuild, err = a.move(req, progress)
			r := last.Rebuild
			for _, warning := range r.Warnings {
				a.log.Warn(warning, "job", req.Command)
			}
			return []any{"bytes_read", r.BytesRead, "bytes_written", r.BytesWritten, "unrecoverable", r.Unrecoverable, "damaged_files", len(r.DamagedFiles)}, err
		})
	case commandCancel:
		err = a.use(a.array.Cancel)
	case commandPlanReshape:
		err = a.use(func() (err error) {
			last.Planned, err = a.array.PlanReshape(req.Reshape)
			return err
		})
	case commandRename:
		err = a.use(func() error { return a.array.Rename(req.Name) })
	case commandFindKey, commandAddKey, commandRemoveKey:
		err = a.use(func() error { return a.answerAboutKeys(req, &last) })
	case commandCompress:
		err = a.use(func() (err error) {
			last.FeatureAdded, err = a.array.SetCompression(req.Compression)
			return err
		})
	case commandCommit:
		a.mount.remounted()
		err = a.use(a.array.Commit)
	case commandCreateSnapshot, commandListSnapshots, commandDeleteSnapshots, commandAwaitRoom, commandDiffSnapshots, commandKeepSnapshots, commandDisarm:
		err = a.useWithProgress(send, func(progress func(raid.Progress)) (err error) {
			last.Snapshot, err = a.mount.answerSnapshots(a.jobs, req, progress)
			return err
		})
	case commandCheck:
		err = a.use(func() (err error) {
			last.Check, err = a.array.Check()
			return err
		})
	case commandMap:
		err = a.use(func() (err error) {
			last.Map, err = a.array.Map(req.Inode, req.From)
			return err
		})
	case commandDefrag:
		err = a.use(func() (err error) {
			last.Defrag, err = a.array.Defragment(a.jobs, req.Inode, req.From)
			return err
		})
	case commandPauseScrub:
		err = a.use(a.array.PauseScrub)
	case commandResumeScrub:
		err = a.use(a.array.ResumeScrub)
	case commandCancelScrub:
		err = a.use(a.array.CancelScrub)
	case commandUnmount:
		err = a.mount.unmount(req.Force)
		if err == nil {
			err = a.awaitOutcome()
		}
	case commandWritable:
		last.Reopening, err = a.mount.makeWritable()
		if last.Reopening {
			err = a.awaitOutcome()
		}
	default:
		err = fmt.Errorf("the mount's process does not know the command %q", req.Command)
	}
	return last, err
}

func (a *admin) awaitOutcome() error {
	<-a.closed.Done()
	return a.outcome
}

// use keeps the array open while f runs.
func (a *admin) use(f func() error) error {
	if !a.inUse.TryRLock() { // closing may be waiting for a disk
		return errUnmounting
	}
	defer a.inUse.RUnlock()
	if a.jobs.Err() != nil {
		return errUnmounting
	}
	return f()
}

// runJob runs job to its end, and logs the keys and values that it returns.
func (a *admin) runJob(name command, send func(reply), job func(func(raid.Progress)) (report []any, err error)) error {
	return a.useWithProgress(send, func(progress func(raid.Progress)) error {
		report, err := job(progress)
		if errors.Is(err, context.Canceled) {
			err = fmt.Errorf("%s stopped: %w", name, errUnmounting)
		}
		if err != nil {
			a.log.Error("job failed", "event", "job_finished", "job", name, "error", err)
		} else {
			a.log.Info("job finished", append([]any{"event", "job_finished", "job", name}, report...)...)
		}
		return err
	})
}

// useWithProgress is use, and sends the work's progress meanwhile. The work never
// waits for the client, which may be slow or gone.
func (a *admin) useWithProgress(send func(reply), work func(progress func(raid.Progress)) error) error {
	var latest atomic.Pointer[raid.Progress]
	done := make(chan error, 1)
	go func() {
		done <- a.use(func() error { return work(func(p raid.Progress) { latest.Store(&p) }) })
	}()

	ticker := time.NewTicker(progressPause)
	defer ticker.Stop()
	for {
		select {
		case err := <-done:
			return err
		case <-ticker.C:
			if p := latest.Swap(nil); p != nil {
				send(reply{Progress: p})
			}
		}
	}
}
