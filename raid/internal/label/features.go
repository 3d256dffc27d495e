package label

import "slices"

// The features that an array may have. Their names are part of the format.
const (
	// Snapshots means that the metadata may have records of the past.
	Snapshots = "snapshots"
	// Encryption means that the labels are signed, and all else is encrypted.
	Encryption = "encryption"
	// Compression means that the metadata may have units and drafts.
	Compression = "compression"
)

var knownFeatures = []string{Snapshots, Encryption, Compression}

// Has tells whether the array uses a feature.
func (s *State) Has(feature string) bool { return slices.Contains(s.Features, feature) }

// unknown returns those of some features that this sxfs does not have.
func unknown(features []string) []string {
	return slices.DeleteFunc(features, func(name string) bool { return slices.Contains(knownFeatures, name) })
}
