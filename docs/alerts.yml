# Example Prometheus rules for an array that is mounted with -o metrics=ADDRESS,
# and scraped by a job named sxfs.
groups:
  - name: sxfs
    rules:
      - alert: SxfsDataLost
        expr: sxfs_state{state="failed"} == 1
        labels: {severity: critical}
        annotations:
          summary: "Some data in {{ $labels.mount }} cannot be read. Run sxfs status."
      - alert: SxfsNoRedundancy
        expr: sxfs_can_lose_disks == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.mount }} cannot lose another disk. Run sxfs status."
      - alert: SxfsDegraded
        expr: sxfs_state{state="degraded"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.mount }} lacks redundancy. Run sxfs status."
      - alert: SxfsDiskDown
        expr: sxfs_disk_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.path }} has failed or is missing."
      - alert: SxfsDiskSick
        expr: sxfs_disk_sick == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.path }} keeps failing, or has many bad sectors. Replace it."
      - alert: SxfsDiskErrors
        expr: increase(sxfs_disk_io_errors_total[1d]) + increase(sxfs_disk_checksum_errors_total[1d]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.path }} gives errors. Replace it if they keep rising."
      - alert: SxfsAlmostFull
        expr: sxfs_free_bytes / sxfs_size_bytes < 0.05
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.mount }} has under 5% free."
      - alert: SxfsScrubOverdue
        expr: time() - (sxfs_scrub_finished_timestamp_seconds > 0 or sxfs_created_timestamp_seconds) > 45 * 86400
        labels: {severity: warning}
        annotations:
          summary: "No scrub of {{ $labels.mount }} has finished for 45 days."
      - alert: SxfsNotMounted
        expr: up{job="sxfs"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The array at {{ $labels.instance }} is not mounted, or does not answer."
