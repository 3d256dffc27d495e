package fs

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/moby/sys/mountinfo"

	"sxfs/raid"
)

// slowArray's scrub runs until it is told to finish; its other work fails.
type slowArray struct {
	keyed
	finish chan struct{}
	ended  chan error
}

func (slowArray) Status() (raid.Status, error) { return raid.Status{}, errors.New("no status") }

func (slowArray) Check() (raid.CheckReport, error) {
	return raid.CheckReport{Problems: []string{"it does not add up"}}, nil
}

func (slowArray) Defragment(context.Context, uint64, int64) (raid.DefragStep, error) {
	return raid.DefragStep{}, errors.ErrUnsupported
}

func (slowArray) Map(uint64, int64) ([]raid.FileStripe, error) { return nil, errors.ErrUnsupported }

func (a slowArray) ForceRebuild(ctx context.Context, onto []string, progress func(raid.Progress)) (raid.RebuildReport, error) {
	return a.Rebuild(ctx, onto, progress)
}

func (slowArray) PlanReshape(raid.ReshapeOptions) (raid.Created, error) {
	return raid.Created{}, errors.ErrUnsupported
}

func (slowArray) Rename(string) error { return errors.ErrUnsupported }

func (slowArray) SetCompression(string) (bool, error) { return false, errors.ErrUnsupported }
func (slowArray) Commit() error                       { return errors.ErrUnsupported }
func (slowArray) Cancel() error                       { return errors.ErrUnsupported }
func (slowArray) PauseScrub() error                   { return errors.ErrUnsupported }
func (slowArray) ResumeScrub() error                  { return errors.ErrUnsupported }
func (slowArray) CancelScrub() error                  { return errors.ErrUnsupported }

func (slowArray) Rebuild(context.Context, []string, func(raid.Progress)) (raid.RebuildReport, error) {
	return raid.RebuildReport{}, fmt.Errorf("three are gone: %w", raid.ErrTooFewDisks)
}

func (slowArray) AddDisks(context.Context, []string, raid.AddOptions, func(raid.Progress)) (raid.RebuildReport, error) {
	return raid.RebuildReport{}, errors.ErrUnsupported
}

func (slowArray) RemoveDisk(context.Context, string, func(raid.Progress)) (raid.RebuildReport, error) {
	return raid.RebuildReport{}, errors.ErrUnsupported
}

func (slowArray) ReplaceDisk(context.Context, string, string, raid.AddOptions, func(raid.Progress)) (raid.RebuildReport, error) {
	return raid.RebuildReport{}, errors.ErrUnsupported
}

func (slowArray) Reshape(context.Context, raid.ReshapeOptions, func(raid.Progress)) (raid.RebuildReport, error) {
	return raid.RebuildReport{}, errors.ErrUnsupported
}

func (a slowArray) Scrub(ctx context.Context, progress func(raid.Progress)) (raid.ScrubReport, error) {
	progress(raid.Progress{Total: 1})
	select {
	case <-a.finish:
	case <-ctx.Done():
	}
	a.ended <- ctx.Err()
	return raid.ScrubReport{}, ctx.Err()
}

type busyMount struct{ mounted }

func (busyMount) unmount(bool) error          { return errBusy }
func (busyMount) makeWritable() (bool, error) { return false, errBusy }

// newSocket serves an admin socket with no mount behind it. The caller shuts it down.
func newSocket(t *testing.T) (*admin, slowArray, *Client) {
	array := slowArray{finish: make(chan struct{}), ended: make(chan error, 1)}
	a, err := listen(socketName("/mnt", "id"), array, busyMount{}, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	a.start()
	entry := &mountinfo.Info{Source: a.name, Mountpoint: t.TempDir(), VFSOptions: fmt.Sprint("rw,user_id=", os.Geteuid())}
	return a, array, &Client{mount: mountEntry{entry}}
}

func shutDown(t *testing.T, a *admin) {
	if err := a.close(nil); err != nil {
		t.Error(err)
	}
}

func TestErrorsKeepTheirClass(t *testing.T) {
	a, _, client := newSocket(t)
	defer shutDown(t, a)
	_, err := client.Rebuild(t.Context(), nil, nil)
	if !errors.Is(err, raid.ErrTooFewDisks) || errors.Is(err, raid.ErrBadLayout) || !strings.Contains(err.Error(), "three are gone") {
		t.Errorf("got %v", err)
	}
}

func TestAJobOutlivesItsClient(t *testing.T) {
	a, array, client := newSocket(t)
	defer shutDown(t, a)
	ctx, leave := context.WithCancel(t.Context())
	if _, err := client.Scrub(ctx, func(raid.Progress) { leave() }); !errors.Is(err, context.Canceled) {
		t.Errorf("the client got %v", err)
	}
	close(array.finish)
	if err := <-array.ended; err != nil {
		t.Errorf("the job ended with %v", err)
	}
}

func TestShutdownStopsJobsBeforeClosing(t *testing.T) {
	a, array, client := newSocket(t)
	defer shutDown(t, a)
	done := make(chan error)
	_, err := client.Scrub(t.Context(), func(raid.Progress) {
		go func() {
			done <- a.withdraw(func() error {
				if len(array.ended) == 0 {
					return errors.New("the array was closed under a running job")
				}
				return nil
			})
		}()
	})
	if err == nil || !strings.Contains(err.Error(), errUnmounting.Error()) {
		t.Errorf("the client got %v", err)
	}
	if err := <-done; err != nil {
		t.Error(err)
	}
}

func TestNoRequestWaitsForAnArrayThatIsClosing(t *testing.T) {
	a, _, client := newSocket(t)
	defer shutDown(t, a)
	err := a.withdraw(func() error {
		_, err := client.Status()
		return err
	})
	if err == nil || err.Error() != errUnmounting.Error() {
		t.Errorf("got %v", err)
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	a, _, client := newSocket(t)
	defer shutDown(t, a)
	for name, req := range map[string]request{
		"unknown":  {Command: "dance"},
		"relative": {Command: commandRebuild, Onto: []string{"disk"}},
		"nowhere":  {Command: commandReplace, Old: "/old"},
		"huge":     {Command: commandRebuild, Onto: []string{"/" + strings.Repeat("x", maxRequestBytes)}},
	} {
		if _, err := client.call(t.Context(), req, nil); err == nil || errors.Is(err, raid.ErrTooFewDisks) {
			t.Errorf("the %s request gives %v", name, err)
		}
	}
}

func TestClientRefusesAServerThatIsNotTheOwner(t *testing.T) {
	a, _, client := newSocket(t)
	defer shutDown(t, a)
	client.mount.VFSOptions = fmt.Sprint("user_id=", os.Geteuid()+1)
	if _, err := client.Status(); err == nil || !strings.Contains(err.Error(), "not by the mount's owner") {
		t.Errorf("got %v", err)
	}
}

func TestAServerThatIsTooOldIsExplained(t *testing.T) {
	a, _, client := newSocket(t)
	defer shutDown(t, a)
	if err := client.tell("dance"); err == nil || !strings.Contains(err.Error(), "mounted by an older sxfs") {
		t.Errorf("got %v", err)
	}
}

// fullArray advises on a snapshot.
type fullArray struct{ slowArray }

func (fullArray) Status() (raid.Status, error) {
	return raid.Status{Notes: []string{`the array is nearly full, and snapshots hold 1 GiB; sxfs snapshot delete of "secret" would free 1 GiB`}}, nil
}

func TestAGuestGetsNoNameOfASnapshot(t *testing.T) {
	a := &admin{array: fullArray{}, jobs: t.Context()}
	last, err := a.answerGuest(request{Command: commandStatus})
	if got := fmt.Sprint(last.Status.Notes); err != nil || got != "[the array is nearly full, and snapshots hold 1 GiB]" {
		t.Errorf("a guest is told %s: %v", got, err)
	}
}
