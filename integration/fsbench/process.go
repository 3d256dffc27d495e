package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"time"
)

// patience is how long a server may take to come or go.
const patience = 10 * time.Minute

// command prepares a program in a process group of its own, where Ctrl-C does not
// reach it: things must be stopped in order.
func command(ctx context.Context, name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	return cmd
}

func output(ctx context.Context, name string, args ...string) ([]byte, error) {
	var complaints bytes.Buffer
	cmd := command(ctx, name, args...)
	cmd.Stderr = &complaints
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", cmd, err, bytes.TrimSpace(complaints.Bytes()))
	}
	return out, nil
}

func run(ctx context.Context, name string, args ...string) error {
	_, err := output(ctx, name, args...)
	return err
}

// settle runs a step of setting up or taking down. It is not interrupted, since
// nobody would know how far it got.
func settle(name string, args ...string) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	return run(ctx, name, args...)
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// retry calls try until it succeeds, for at most a limit.
func retry(ctx context.Context, limit, pause time.Duration, try func() error) error {
	for start := time.Now(); ; {
		err := try()
		if err == nil || time.Since(start) > limit {
			return err
		}
		if stopped := sleep(ctx, pause); stopped != nil {
			return errors.Join(err, stopped)
		}
	}
}

// A server is a program that runs until it is told to stop.
type server struct {
	*os.Process
	alive context.Context // ends when it exits
	err   error           // set by then
}

func startServer(name string, args ...string) (*server, error) {
	var log bytes.Buffer
	cmd := command(context.Background(), name, args...)
	cmd.Stdout, cmd.Stderr = &log, &log
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	alive, exited := context.WithCancel(context.Background())
	s := &server{Process: cmd.Process, alive: alive}
	go func() {
		defer exited()
		if err := cmd.Wait(); err != nil {
			s.err = fmt.Errorf("%s: %w: %s", cmd, err, bytes.TrimSpace(log.Bytes()))
		}
	}()
	return s, nil
}

// wait waits for the server to exit, and kills it if it takes too long.
func (s *server) wait() error {
	if sleep(s.alive, patience) == nil {
		return errors.Join(fmt.Errorf("process %d did not exit", s.Pid), s.Kill())
	}
	return s.err
}

func (s *server) stop() error {
	if err := s.Signal(syscall.SIGTERM); err != nil && !errors.Is(err, os.ErrProcessDone) {
		return err
	}
	return s.wait()
}
