package metadata

// A Dependent is a range of a file that cannot be read without some stored bytes.
type Dependent struct {
	Start, Length int64
	// Versions are the inodes that have it: the live one, if that does, and then those in snapshots, oldest first.
	Versions []Ino
}

// Dependents lists what needs the bytes of some spans of one stripe.
func (tx *Tx) Dependents(stripe StripeID, spans []Span) (dependents []Dependent) {
	for e := range tx.ExtentsIn(stripe) {
		for _, span := range spans {
			if span.Offset >= e.Span.End() || e.Span.Offset >= span.End() {
				continue
			}
			part := e.Within(span.Offset, span.End())
			if !e.Ino.isShadow() {
				dependents = append(dependents, Dependent{part.Start, int64(part.Span.Length), tx.versionsWith(e)})
				continue
			}
			for _, e := range tx.above(part) {
				dependents = append(dependents, Dependent{e.Start, int64(e.Span.Length), tx.versionsWith(e)})
			}
		}
	}
	return dependents
}

func (tx *Tx) versionsWith(e Extent) (files []Ino) {
	if !e.Ino.past() {
		files = append(files, e.Ino)
	}
	if len(tx.line.kept) > 0 {
		for _, s := range tx.line.viewers(birthOf(tx.get(e.key())), e.Ino.death()) {
			files = append(files, e.Ino.in(s))
		}
	}
	return files
}
