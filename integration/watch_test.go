package integration

import (
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// scrape returns the server's metrics.
func (s *server) scrape() string {
	s.t.Helper()
	s.waitForLog("serving metrics")
	response, err := http.Get("http://" + s.metricsAddress() + "/metrics")
	check(s.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if check(s.t, err); response.StatusCode != http.StatusOK {
		s.t.Fatalf("%s: %s", response.Status, body)
	}
	return string(body)
}

func (s *server) metricsAddress() string {
	return regexp.MustCompile(`address=(127\.0\.0\.1:\d+)`).FindStringSubmatch(s.log())[1]
}

func wantMatches(t *testing.T, text string, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(text) {
			t.Errorf("want %s in:\n%s", pattern, text)
		}
	}
}

func TestMetrics(t *testing.T) {
	t.Parallel()
	a := newArray(t, 4)
	a.mount("-o", "metrics=0")
	healthy := a.server.scrape()
	wantMatches(t, healthy, `^sxfs_state\{.*mount="`+a.point+`",state="healthy"\} 1$`, `^sxfs_can_lose_disks\{.*\} 2$`)
	// Until a scrub has finished, the alert for an overdue one counts from the array's creation.
	wantMatches(t, healthy, `^sxfs_scrub_finished_timestamp_seconds\{.*\} 0$`, `^sxfs_created_timestamp_seconds\{.*\} 1\.\d+e\+09$`)
	for _, name := range regexp.MustCompile(`sxfs_\w+`).FindAllString(string(readFile(t, "../docs/alerts.yml")), -1) {
		wantMatches(t, healthy, "^"+name+`\{`)
	}

	a.scrub(exitOK)
	a.remove(a.disks[1])
	wantMatches(t, a.server.scrape(), `state="healthy"\} 0$`, `state="degraded"\} 1$`, `^sxfs_can_lose_disks\{.*\} 1$`,
		`^sxfs_disk_up\{.*/d1"\} 0$`, `^sxfs_disk_up\{.*/d2"\} 1$`, `^sxfs_scrub_finished_timestamp_seconds\{.*\} 1\.\d+e\+09$`)

	other := newArray(t, 2)
	other.sxfs("mount", "-o", "metrics="+a.server.metricsAddress(), other.disks, other.point).exits(exitOK).complains("no metrics", "in use")
}

// writeScript has a child write it, since Linux runs no file that a fork of this
// process may still have open for writing.
func (s *shell) writeScript(path, command string) {
	s.t.Helper()
	s.must("sh", "-c", `printf '%s\n' '#!/bin/sh' "$1" >"$0" && chmod +x "$0"`, path, command)
}

func TestEvents(t *testing.T) {
	t.Parallel()
	a := newArray(t, 4)
	program, told := a.path("tell $me; now"), a.path("told") // which a shell would misread
	writeFile(t, told, "")
	a.writeScript(program, `echo "$# $1 $SXFS_MOUNT $SXFS_DISK$SXFS_JOB $SXFS_RECOVERED" >>`+told+`; exit 1`)
	var want []string
	wantEvents := func(events ...string) {
		t.Helper()
		for _, event := range events {
			want = append(want, "1 "+strings.Replace(event, " ", " "+a.point+" ", 1)+"\n")
		}
		lines := func() []string { return slices.Collect(strings.Lines(string(readFile(t, told)))) }
		waitFor(t, "the events", func() bool { return len(lines()) >= len(want) })
		if !slices.Equal(lines(), want) {
			t.Fatalf("the program was told %q, want %q", lines(), want)
		}
	}
	a.mount()
	writeNoise(t, a.file("data"), 8*mib)
	a.unmount()
	for _, s := range stripsOf(t, a.disks[0]) {
		s.flip(t, 1)
	}

	a.mount("-o", "on_event="+program)
	a.scrub(exitOK)
	wantEvents("damage_found "+a.disks[0]+" true", "job_finished scrub ")
	lost := a.remove(a.disks[1])
	wantEvents("disk_failed " + lost[0] + " ")
	a.server.waitForLog("the on_event program failed")
	a.remount("-o", "on_event="+program)
	a.rebuild(lost, []string{a.path("new")})
	wantEvents("disk_failed "+lost[0]+" ", "job_finished rebuild ")
	a.sxfs("mount", "-o", "on_event="+program, a.disks, a.dir).exits(exitFailed).complains("under the mount point")
}

func TestEventForADiskThatReturns(t *testing.T) {
	t.Parallel()
	a := newArray(t, 4)
	program, told := a.path("tell"), a.path("told")
	writeFile(t, told, "")
	a.writeScript(program, `echo "$1 $SXFS_DISK" >>`+told)
	heard := func(event string) func() bool {
		return func() bool { return strings.Contains(string(readFile(t, told)), event+" "+a.disks[0]+"\n") }
	}
	a.mount("-o", "on_event="+program)
	plugIn := a.unplug(a.disks[0])
	waitFor(t, "the disk to fail", heard("disk_failed"))
	plugIn()
	waitFor(t, "the disk to return", heard("disk_returned"))
}

func TestNamesStayText(t *testing.T) {
	t.Parallel()
	const name, asText, inJSON = "caf\xe9\x1b[2J\n\u009b", `caf\xe9\x1b[2J\n\u009b`, `caf\\xe9\u001b[2J\n\u009b`
	s := newShell(t)
	a := s.create(append(s.paths("d", 2), s.path("disk "+name)))
	a.mount()
	writeNoise(t, a.file(name), 2*mib)
	a.unmount()
	ruinFirstStripe(t, a.disks)
	a.mount("-o", "metrics=0")
	if _, err := os.ReadFile(a.file(name)); err == nil {
		t.Fatal("the file can be read")
	}

	outputs := []string{
		a.sxfs("scrub", a.point).exits(exitLost).prints("/" + asText + ": bytes ").stdout,
		a.sxfs("status", a.point).exits(exitLost).prints("/disk " + asText).stdout,
		a.sxfs("status", "--json", a.point).exits(exitLost).prints(`"/`+inJSON+`"`, "/disk "+inJSON).stdout,
		a.sxfs("map", a.file(name)).exits(exitOK).prints("!", "/disk "+asText).stdout,
		a.sxfs("disk", "add", a.point, a.disks[2]).exits(exitFailed).complains("/disk " + asText).stderr,
		a.server.scrape(),
		a.server.log(),
	}
	for _, output := range outputs {
		if strings.ContainsAny(output, "\x1b\u009b\ufffd") { // the last matches stray bytes too
			t.Errorf("this is not plain text: %q", output)
		}
	}
	wantMatches(t, a.server.scrape(), regexp.QuoteMeta(`/disk caf\\xe9\\x1b[2J`))
	wantMatches(t, a.server.log(), `msg="request failed".* file="/`+regexp.QuoteMeta(asText))
}
