package raid

import (
	"context"
	"errors"

	"sxfs/metadata"
	"sxfs/raid/internal/jobs"
	"sxfs/raid/internal/walk"
)

// Progress counts the stripes of a job.
type Progress struct {
	Done  int64 `json:"done"`
	Total int64 `json:"total"`
	// These are 0 until the job has run for long enough to tell. The bytes are
	// those of data in the stripes that it gets through.
	BytesPerSecond int64 `json:"bytes_per_second,omitzero"`
	SecondsLeft    int64 `json:"seconds_left,omitzero"`
}

// A Job is long work that is under way.
type Job struct {
	Name string `json:"name"`
	Progress
}

// forward lets a job report to progress, which may be nil.
func forward(progress func(Progress)) func(jobs.Progress) {
	return func(p jobs.Progress) {
		if progress != nil {
			progress(Progress(p))
		}
	}
}

// A ScrubReport says what a scrub found.
type ScrubReport struct {
	BytesRead int64 `json:"bytes_read"`
	// Repaired counts blocks of 4 KiB.
	Repaired int64 `json:"repaired"`
	// Unrecoverable counts stripes.
	Unrecoverable int64 `json:"unrecoverable"`
	// Unverified counts the stripes with a strip on a disk that was offline. Those
	// strips are read when it is back.
	Unverified   int64    `json:"unverified"`
	DamagedFiles []string `json:"damaged_files"`
}

// Scrub reads the labels, the logs and every stripe from the disks, checks
// checksums and parity, and repairs what it can. progress may be nil.
func (a *Array) Scrub(ctx context.Context, progress func(Progress)) (ScrubReport, error) {
	s, err := a.scrubber.Scrub(ctx, forward(progress))
	files, filesErr := a.catalog.DamagedFiles()
	return ScrubReport{s.Read.Load(), s.Repaired.Load(), s.Unrecoverable.Load(), s.Unverified.Load(), files}, errors.Join(err, filesErr)
}

// PauseScrub stops the scrub under way, if any, and starts none until ResumeScrub or Scrub.
func (a *Array) PauseScrub() error {
	return a.scrubber.Steer(func(p *metadata.Scrub) { p.Paused = true })
}

// ResumeScrub lets a paused scrub go on, in the background.
func (a *Array) ResumeScrub() error {
	return a.scrubber.Steer(func(p *metadata.Scrub) { p.Paused = false })
}

// CancelScrub gives up the scrub under way, if any. The next starts when it is due.
func (a *Array) CancelScrub() error {
	return a.scrubber.Steer(func(p *metadata.Scrub) { p.Next, p.Done, p.Paused = 0, 0, false })
}

// A RebuildReport says what a rebuild did. Bytes are those of strips, counted at
// the disk interface.
type RebuildReport struct {
	BytesRead    int64 `json:"bytes_read"`
	BytesWritten int64 `json:"bytes_written"`
	// Unrecoverable counts stripes.
	Unrecoverable int64    `json:"unrecoverable"`
	DamagedFiles  []string `json:"damaged_files"`
	Warnings      []string `json:"warnings"`
}

func (a *Array) report(s *walk.Stats, warnings []string, err error) (RebuildReport, error) {
	files, filesErr := a.catalog.DamagedFiles()
	return RebuildReport{s.Read.Load(), s.Written.Load(), s.Unrecoverable.Load(), files, append([]string{}, warnings...)}, errors.Join(err, filesErr)
}

// Rebuild gives every stripe the strips that it lacks, as far as there are disks
// for them: new ones named by onto, spares, and any others that the stripe is not
// on. A missing disk that then holds nothing stops being a member. All is durable
// when it returns. progress may be nil.
func (a *Array) Rebuild(ctx context.Context, onto []string, progress func(Progress)) (RebuildReport, error) {
	return a.report(a.jobs.Rebuild(ctx, onto, forward(progress)))
}

// ForceRebuild is Rebuild, but accepts new disks that hold something already.
func (a *Array) ForceRebuild(ctx context.Context, onto []string, progress func(Progress)) (RebuildReport, error) {
	defer a.members.Overwrite(onto)()
	return a.Rebuild(ctx, onto, progress)
}
