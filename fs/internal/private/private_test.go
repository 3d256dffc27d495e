package private

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
)

func TestNamesAreHiddenAndNothingElse(t *testing.T) {
	const name = "a \"secret\"\n\xff secret\\"
	var text strings.Builder
	log := Log(slog.New(slog.NewTextHandler(&text, nil))).With("snapshot", name).WithGroup("g")
	log.Warn(fmt.Sprintf("about %q", name), "file", name, "inode", 7, "disk", "/dev/sdb",
		"error", fmt.Errorf("rename %q to %q: it is busy", name, name), slog.Group("inner", "file", name))
	if strings.Contains(text.String(), "secret") {
		t.Error(text.String())
	}
	for _, want := range []string{"about (hidden)", "g.inode=7", "g.disk=/dev/sdb", "rename (hidden) to (hidden): it is busy"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("%q is not in %s", want, text.String())
		}
	}
}

func TestAnErrorLosesItsNamesAndKeepsItsClass(t *testing.T) {
	err := Error(fmt.Errorf("read %q: %w", "secret", io.EOF))
	if err.Error() != "read (hidden): EOF" || !errors.Is(err, io.EOF) || Error(nil) != nil {
		t.Error(err)
	}
}
