package pagecache

import "testing"

func TestWhichKernelsEndWritebackEarly(t *testing.T) {
	for release, want := range map[string]bool{
		"5.14.0-427.el9.x86_64": true, "5.19.0": true, "6.1.0-40-amd64": true, "6.9.1": true, "6.15.11": true, "": true,
		"6.16-rc1": false, "6.18.4": false, "7.0.0": false, "10.1": false,
	} {
		if got := endsWritebackEarly(release); got != want {
			t.Errorf("Linux %q: got %v", release, got)
		}
	}
}

func TestOnlyADirectoryOpenedLaterPassesAMarker(t *testing.T) {
	var c Cache
	ended := make(chan struct{})
	close(ended)
	earlier := c.OpenDir()
	marker := c.markers.next()
	later := c.OpenDir()
	c.ReleaseDir(earlier)
	if c.markers.await(marker, ended) {
		t.Error("a directory that was open before passes the marker")
	}
	go c.ReleaseDir(later)
	if !c.markers.await(marker, t.Context().Done()) {
		t.Error("a directory that was opened later does not")
	}
}
