// Package metrics serves an array's status to Prometheus.
//
// It keeps no state: each scrape asks for the status anew. The names of the metrics
// never change, and an address without a host means loopback only.
package metrics

import (
	"cmp"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"sxfs/cmd/sxfs/internal/human"
	"sxfs/cmd/sxfs/internal/report"
	"sxfs/raid"
)

// ParseAddress reads HOST:PORT, in which the host is loopback unless it is given.
func ParseAddress(text string) (string, error) {
	if !strings.Contains(text, ":") {
		text = ":" + text
	}
	host, port, err := net.SplitHostPort(text)
	if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
		return "", errors.New("expected a port, or an address such as 127.0.0.1:9847")
	}
	return net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port), nil
}

// Serve answers Prometheus until the listener is closed.
func Serve(listener net.Listener, mountPoint string, status func() (raid.Status, error), log *slog.Logger) {
	registry := prometheus.NewRegistry()
	prometheus.WrapRegistererWith(prometheus.Labels{"mount": human.Printable(mountPoint)}, registry).MustRegister(collector(status))
	errorLog := slog.NewLogLogger(log.Handler(), slog.LevelWarn)
	pages := http.NewServeMux()
	pages.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorLog: errorLog, MaxRequestsInFlight: 4}))
	server := http.Server{Handler: pages, ErrorLog: errorLog, ReadTimeout: 10 * time.Second, WriteTimeout: time.Minute, IdleTimeout: 5 * time.Minute}
	log.Info("serving metrics", "address", listener.Addr())
	if err := server.Serve(listener); !errors.Is(err, net.ErrClosed) {
		log.Error("metrics are no longer served", "error", err)
	}
}

// A collector turns an array's status into metrics.
type collector func() (raid.Status, error)

func (collector) Describe(chan<- *prometheus.Desc) {} // which disks there are changes

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, err := c()
	if err != nil {
		out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(err), err)
		return
	}
	// Labels come as a name and a value in turn.
	add := func(name, help string, value int64, labels ...string) {
		kind, named := prometheus.GaugeValue, prometheus.Labels{"array": s.ID}
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		for i := 0; i < len(labels); i += 2 {
			named[labels[i]] = human.Printable(labels[i+1])
		}
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("sxfs_"+name, help, nil, named), kind, float64(value))
	}
	for _, state := range []raid.State{raid.Healthy, raid.Degraded, raid.Failed} {
		add("state", "1 for the state that the array is in.", oneIf(s.State == state), "state", string(state))
	}
	add("can_lose_disks", "How many more disks may fail with nothing lost.", int64(s.CanLose))
	add("parity_disks", "How many may fail while the array is healthy.", int64(s.Parity))
	add("damaged_files", "Files with data beyond repair.", int64(len(s.DamagedFiles)))
	add("size_bytes", "Room for files, after parity.", s.TotalBytes)
	add("free_bytes", "Room for more files.", s.FreeBytes)
	add("snapshot_bytes", "Data that only snapshots hold.", s.SnapshotBytes)
	add("scrub_finished_timestamp_seconds", "When the last whole scrub ended, or 0.", max(0, s.Scrub.Finished.Unix()))
	add("created_timestamp_seconds", "When the array was made.", max(0, s.Created.Unix()))
	for _, job := range report.RunningJobs(s) {
		add("job_done_stripes", "The stripes that a running job has done.", job.Done, "name", job.Name)
		add("job_stripes", "The stripes that it has to do in all.", job.Total, "name", job.Name)
	}
	for _, d := range s.Disks {
		disk := []string{"disk", d.ID, "path", d.Path}
		add("disk_up", "1 for a disk or spare that works.", oneIf(!report.IsLost(d)), disk...)
		add("disk_sick", "1 for a disk that keeps failing, or has many bad sectors.", oneIf(d.Sick), disk...)
		add("disk_size_bytes", "Room on the disk.", d.SizeBytes, disk...)
		add("disk_used_bytes", "The part of it that is in use.", d.UsedBytes, disk...)
		add("disk_io_errors_total", "Calls to the disk that failed, over all mounts.", d.IOErrors, disk...)
		add("disk_checksum_errors_total", "Blocks that it returned wrong, over all mounts.", d.ChecksumErrors, disk...)
	}
}

func oneIf(holds bool) int64 {
	if holds {
		return 1
	}
	return 0
}
