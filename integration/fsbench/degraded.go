package main

import "context"

// compareDegraded reads a large file with all disks, and without two.
func (b *bench) compareDegraded(ctx context.Context) error {
	return b.withBigFile(ctx, func(a *array) error {
		all := a.disks
		// Disks that are left out then miss nothing, and have nothing to catch up on.
		a.options = []string{"-o", "ro"}
		var healthy, degraded series
		read := func(disks []string, into *series) error {
			a.disks = disks
			r, err := coldFio(ctx, a, streamRead, b.bytes(), a.bigFile())
			into.add(r.mb)
			return err
		}
		err := b.eachRound("degraded", func() error {
			if err := read(all, &healthy); err != nil {
				return err
			}
			return read(all[2:], &degraded)
		})
		if err != nil {
			return err
		}
		ratioHeading("degraded", "two gone", "healthy")
		ratioRow("read MB/s", degraded, healthy, atLeast(0.7))
		return nil
	})
}
