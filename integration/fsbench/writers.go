package main

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// A crowd is some writers, each with a file of its own, and their total rates.
type crowd struct {
	size                   int
	write, readBack, fsync series
}

// compareWriters has one writer and then eight write the same amount, each time to a new array.
func (b *bench) compareWriters(ctx context.Context) error {
	one, eight := &crowd{size: 1}, &crowd{size: 8}
	err := b.eachRound("writers", func() error {
		for _, c := range []*crowd{one, eight} {
			if err := b.withArray(ctx, b.diskSize(), func(a *array) error { return c.measure(ctx, a, b.bytes()) }); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	ratioHeading("writers", "eight", "one")
	ratioRow("write MB/s", eight.write, one.write, atLeast(1))
	ratioRow("read back, one file at a time, MB/s", eight.readBack, one.readBack, atLeast(1))
	ratioRow("4k fsync/s (over 1 if commits are shared)", eight.fsync, one.fsync, atLeast(1))
	return nil
}

func (c *crowd) measure(ctx context.Context, a *array, total int64) error {
	var files []string
	for i := range c.size {
		files = append(files, filepath.Join(a.mnt, fmt.Sprint("file", i)))
	}
	each := total / int64(c.size)
	write, err := coldFio(ctx, a, streamWrite, each, files...)
	if err != nil {
		return err
	}
	inTurn := slices.Concat(streamRead, []string{"--file_service_type=sequential"})
	read, err := coldFio(ctx, a, inTurn, total, strings.Join(files, ":"))
	if err != nil {
		return err
	}
	synced, err := coldFio(ctx, a, syncedWrite, each, files...)
	c.write.add(write.mb)
	c.readBack.add(read.mb)
	c.fsync.add(synced.calls)
	return err
}
