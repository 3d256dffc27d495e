package raid

import (
	"testing"

	"sxfs/raid/internal/disk/disktest"
	"sxfs/raid/raidtest"
)

// Each disk is lost in turn from an array of one stripe, so every column counts
// once. A conventional rebuild reads k strips, each as long as one of data.
func TestBlockSizedWordsRebuildFromFewerReads(t *testing.T) {
	for _, size := range [][2]int{{6, 2}, {10, 4}} {
		data, parity := size[0], size[1]
		r := newRig(t, data+parity, false, CreateOptions{Parity: parity, WordSize: raidtest.BlockSize})
		r.write(1)
		capacity := r.catalog.Layout().Capacity
		must(t, r.close())

		var read, calls, conventional int64
		for lost := range data + parity {
			degraded := r.on(leaveOut(r.Machine, diskName(lost)))
			degraded.NewDisk("/new")
			bytes, n := degraded.count(disktest.OpRead, func() { degraded.rebuild("/new") })
			read, calls, conventional = read+bytes, calls+n, conventional+int64(capacity+data*raidtest.BlockSize)
			if report := degraded.scrub(); report.Repaired+report.Unrecoverable > 0 {
				t.Errorf("%d+%d: after rebuilding disk %d, a scrub found %+v", data, parity, lost, report)
			}
			degraded.want(Healthy, parity)
			must(t, degraded.close())
		}
		ratio := float64(read) / float64(conventional)
		t.Logf("%d+%d reads %.3f of a conventional rebuild, in %d calls a stripe; data fills %d blocks of a slot",
			data, parity, ratio, calls/int64(data+parity), capacity/data/raidtest.BlockSize)
		if ratio > 0.80 {
			t.Errorf("%d+%d reads more than 0.80", data, parity)
		}
	}
}
