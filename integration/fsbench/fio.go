package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
)

// The access patterns, as options of fio.
var (
	streamWrite = []string{"--rw=write", "--bs=1m", "--end_fsync=1"}
	streamRead  = []string{"--rw=read", "--bs=1m"}
	randomRead  = []string{"--rw=randread", "--bs=4k", "--runtime=3"}
	randomWrite = []string{"--rw=randwrite", "--bs=4k", "--io_size=64m", "--end_fsync=1"}
	syncedWrite = []string{"--rw=randwrite", "--bs=4k", "--fsync=1", "--runtime=3"}
)

// A rate is megabytes and calls a second.
type rate struct{ mb, calls float64 }

// fio runs one job for each file, all at once, and returns their total rate until
// the last one ends.
func fio(ctx context.Context, pattern []string, size int64, files ...string) (rate, error) {
	// With threads, no job outlives a fio that is killed.
	args := slices.Concat([]string{"--output-format=json", "--thread", "--fallocate=none", fmt.Sprint("--size=", size)}, pattern)
	for _, file := range files {
		args = append(args, "--name=job", "--filename="+file)
	}
	out, err := output(ctx, "fio", args...)
	if err != nil {
		return rate{}, err
	}
	var report struct {
		Jobs []struct {
			Milliseconds float64 `json:"job_runtime"`
			Read, Write  struct {
				Bytes float64 `json:"io_bytes"`
				Calls float64 `json:"total_ios"`
			}
		}
	}
	// Notes may come before the report.
	if err := json.Unmarshal(out[max(0, bytes.IndexByte(out, '{')):], &report); err != nil {
		return rate{}, fmt.Errorf("fio's report: %w", err)
	}
	var moved, calls, seconds float64
	for _, job := range report.Jobs {
		moved += job.Read.Bytes + job.Write.Bytes
		calls += job.Read.Calls + job.Write.Calls
		seconds = max(seconds, job.Milliseconds/1e3)
	}
	if moved == 0 || seconds == 0 {
		return rate{}, fmt.Errorf("fio %v measured nothing", args)
	}
	return rate{moved / 1e6 / seconds, calls / seconds}, nil
}

func coldFio(ctx context.Context, s subject, pattern []string, size int64, files ...string) (rate, error) {
	if err := cold(ctx, s); err != nil {
		return rate{}, err
	}
	return fio(ctx, pattern, size, files...)
}

func (s *scratch) bigFile() string { return filepath.Join(s.mnt, "big") }

// withBigFile provides an array on loop devices that holds one large file.
func (b *bench) withBigFile(ctx context.Context, use func(*array) error) error {
	return b.withArray(ctx, b.diskSize(), func(a *array) error {
		if _, err := coldFio(ctx, a, streamWrite, b.bytes(), a.bigFile()); err != nil {
			return err
		}
		return use(a)
	})
}
