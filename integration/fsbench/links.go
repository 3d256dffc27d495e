package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"
)

// compareLinks rebuilds from disks on other machines, each behind a slow link, onto a
// local one. S-code reads the least that it can, and two-tone four whole strips of a stripe.
func (b *bench) compareLinks(ctx context.Context) error {
	var jobs [2]jobReport
	for i, code := range []string{"scode", "twotone"} {
		progress("links: %s", code)
		if err := withScratch(func(s *scratch) (err error) { jobs[i], err = b.rebuildOverLinks(ctx, s, code); return err }); err != nil {
			return err
		}
	}
	ratioHeading("a rebuild over links of 100 Mbit/s", "scode", "twotone")
	ratioRow("MB read", series{jobs[0].Read / 1e6}, series{jobs[1].Read / 1e6}, target{})
	ratioRow("ms", series{jobs[0].seconds * 1e3}, series{jobs[1].seconds * 1e3}, target{})
	return nil
}

func (b *bench) rebuildOverLinks(ctx context.Context, s *scratch, code string) (jobReport, error) {
	limit := s.path("limit") // in bits a second; nbdkit reads it again every second
	if err := os.WriteFile(limit, []byte("100G"), 0o644); err != nil {
		return jobReport{}, err
	}
	var disks []string
	for i := range width {
		disk, err := s.remote(ctx, fmt.Sprint("host", i), limit)
		if err != nil {
			return jobReport{}, err
		}
		disks = append(disks, disk)
	}
	a, err := b.newArray(ctx, s, disks, "--code", code)
	if err != nil {
		return jobReport{}, err
	}
	if _, err := coldFio(ctx, a, streamWrite, 768*mib, a.bigFile()); err != nil {
		return jobReport{}, err
	}
	a.disks = disks[1:]
	if err := errors.Join(os.WriteFile(limit, []byte("100000000"), 0o644), cold(ctx, a), sleep(ctx, 2*time.Second)); err != nil {
		return jobReport{}, err
	}
	return a.runJob(ctx, "rebuild", "--onto", s.path("local"))
}

// remote serves an image through nbdkit and nbdfuse, as fast as a file says, and returns its path.
func (s *scratch) remote(ctx context.Context, name, limit string) (string, error) {
	folder := s.path(name)
	if err := errors.Join(os.Mkdir(folder, 0o700), run(ctx, "truncate", "-s", "512M", folder+".img")); err != nil {
		return "", err
	}
	client, err := startServer("nbdfuse", "-C", "1", folder, "--command",
		"nbdkit", "--single", "--exit-with-parent", "--filter=rate", "file", folder+".img", "rate=100G", "burstiness=0.1", "rate-file="+limit)
	if err != nil {
		return "", err
	}
	s.onClose(func() error {
		if err := settle("umount", folder); err != nil {
			return errors.Join(err, client.stop())
		}
		return client.wait()
	})
	disk := folder + "/nbd"
	return disk, retry(client.alive, time.Minute, 10*time.Millisecond, func() error { _, err := os.Stat(disk); return err })
}
