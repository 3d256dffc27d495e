package wait

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheWaitEndsWithTheTaskOrTheLimit(t *testing.T) {
	const limit = 4*step + step/2
	for name, wait := range map[string]func(time.Duration, func()) bool{"For": For, "ForAwake": ForAwake} {
		for _, takes := range []time.Duration{0, limit - 1, limit + 1, time.Hour} {
			synctest.Test(t, func(t *testing.T) {
				start, ended := time.Now(), make(chan struct{})
				inTime := wait(limit, func() { time.Sleep(takes); close(ended) })
				if waited := time.Since(start); inTime != (takes < limit) || waited != min(takes, limit) {
					t.Errorf("%s gives %v after %v for a task of %v", name, inTime, waited, takes)
				}
				<-ended // a late task goes on
			})
		}
	}
}

func TestCallGivesTheErrorOrNamesWhatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if err := Call(time.Second, "disk a", func() error { return io.EOF }); !errors.Is(err, io.EOF) {
			t.Errorf("got %v, want the task's error", err)
		}
		hung := make(chan error)
		defer close(hung)
		err := Call(time.Second, "disk a", func() error { return <-hung })
		if want := "disk a has not answered for 1s"; fmt.Sprint(err) != want {
			t.Errorf("got %v, want %s", err, want)
		}
	})
}

// The test runs itself as a child, which stops for longer than the limit while
// both kinds of wait are under way.
func TestOnlyForCountsAPauseOfTheProcess(t *testing.T) {
	const child, limit = "WAIT_TEST_CHILD", 8 * step
	if os.Getenv(child) != "" {
		var begun, ended sync.WaitGroup
		var elapsed, awake bool
		resumed := make(chan struct{})
		task := func() { begun.Done(); <-resumed }
		begun.Add(2)
		ended.Go(func() { elapsed = For(limit, task); close(resumed) })
		ended.Go(func() { awake = ForAwake(limit, func() { task(); time.Sleep(step) }) })
		begun.Wait()
		fmt.Println("waiting")
		ended.Wait()
		fmt.Println(elapsed, awake)
		return
	}
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$", "-test.timeout=1m")
	cmd.Env = append(os.Environ(), child+"=1")
	output, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	lines := bufio.NewScanner(output)
	lines.Scan()
	time.Sleep(step) // for both to set their timers
	must(t, cmd.Process.Signal(syscall.SIGSTOP))
	time.Sleep(limit + step)
	must(t, cmd.Process.Signal(syscall.SIGCONT))
	lines.Scan()
	if got := lines.Text(); got != "false true" {
		t.Errorf("For and ForAwake give %q", got)
	}
	must(t, cmd.Wait())
}

func pipe(t *testing.T) (reader, writer *os.File) {
	reader, writer, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() { must(t, errors.Join(reader.Close(), writer.Close())) })
	return reader, writer
}

// A step that ends late, as one does if the process is stopped, uses up only its own length.
func TestAPauseDoesNotUseUpThePatience(t *testing.T) {
	ours, theirs := pipe(t)
	socket := &File{File: ours}
	must(t, socket.Allow(time.Minute))
	must(t, socket.SetDeadline(time.Now().Add(-time.Hour)))
	_, err := theirs.WriteString("answer")
	must(t, err)
	if n, err := socket.Read(make([]byte, 10)); n != len("answer") || err != nil {
		t.Error(n, err)
	}
}

func TestAFileGivesUpAtTheLimit(t *testing.T) {
	reader, _ := pipe(t)
	f, start := &File{File: reader}, time.Now()
	must(t, f.Allow(2*step))
	if _, err := f.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) || time.Since(start) < 2*step {
		t.Errorf("got %v after %v", err, time.Since(start))
	}
}

func TestAWriteThatSpansStepsSendsEachByteOnce(t *testing.T) {
	reader, writer := pipe(t)
	sent := bytes.Repeat([]byte("1234567"), 1<<18) // more than a pipe holds
	got, read := make([]byte, len(sent)), make(chan error, 1)
	time.AfterFunc(2*step, func() {
		_, err := io.ReadFull(reader, got)
		read <- err
	})
	f := &File{File: writer}
	must(t, f.Allow(time.Minute))
	n, err := f.Write(sent)
	must(t, err)
	must(t, <-read)
	if n != len(sent) || !bytes.Equal(got, sent) {
		t.Errorf("wrote %d of %d bytes, or others arrived", n, len(sent))
	}
}
