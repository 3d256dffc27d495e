package metrics

import (
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"sxfs/raid"
)

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]string{
		"9847": "127.0.0.1:9847", ":9847": "127.0.0.1:9847", "[::1]:9847": "[::1]:9847", "on": "", "65536": "", "::1": "",
	} {
		if got, err := ParseAddress(text); got != want || (err != nil) != (want == "") {
			t.Errorf("%q is %q (%v), want %q", text, got, err, want)
		}
	}
}

// scrape serves a status on a port of its own, and fetches it once.
func scrape(t *testing.T, status raid.Status, statusErr error) (code int, body string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go Serve(listener, "/mnt", func() (raid.Status, error) { return status, statusErr }, slog.New(slog.DiscardHandler))
	client := http.Client{Timeout: time.Minute, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := client.Get("http://" + listener.Addr().String() + "/metrics")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response.StatusCode, string(text)
}

func TestAScrapeShowsTheStatus(t *testing.T) {
	_, body := scrape(t, raid.Status{ID: "x", State: raid.Degraded, Disks: []raid.DiskStatus{{ID: "d", Path: "/\xff", State: raid.Missing}}}, nil)
	for _, want := range []string{
		`sxfs_state{array="x",mount="/mnt",state="degraded"} 1`,
		`sxfs_state{array="x",mount="/mnt",state="healthy"} 0`,
		`sxfs_disk_up{array="x",disk="d",mount="/mnt",path="/\\xff"} 0`,
		`# TYPE sxfs_disk_io_errors_total counter`,
	} {
		if !strings.Contains(body, want+"\n") {
			t.Errorf("want %s in\n%s", want, body)
		}
	}
}

func TestAScrapeFailsWithTheStatus(t *testing.T) {
	if code, body := scrape(t, raid.Status{}, errors.New("closed")); code != http.StatusInternalServerError {
		t.Errorf("got %d: %s", code, body)
	}
}
