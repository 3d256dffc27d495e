package fs

import (
	"bytes"
	"encoding/json"
	"errors"
	"log/slog"
	"runtime"
	"testing"
)

// FuzzRequest has an admin answer any bytes, for an array that is only a stand-in.
func FuzzRequest(f *testing.F) {
	for _, seed := range []string{
		`{"command":"status"}`, `{"command":"check"}`, `{"command":"scrub"}`, `{"command":"pause_scrub"}`,
		`{"command":"rebuild","onto":["/a","b"]}`, `{"command":"unmount","force":true}`, `{"later":1}`, `[[[[`,
		`{"command":"replace","old":"12ab","onto":["/a"],"add":{"Force":true}}`, `{"command":"reshape","reshape":{"Width":3}}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		var req request
		var err error
		if n := allocated(func() { req, err = decodeRequest(bytes.NewReader(line)) }); n > 1<<20+200*uint64(len(line)) {
			t.Fatalf("%d bytes allocate %d", len(line), n)
		}
		var last reply
		if err == nil {
			array := slowArray{finish: make(chan struct{}), ended: make(chan error, 1)}
			close(array.finish)
			a := &admin{array: array, jobs: t.Context(), mount: busyMount{}, log: slog.New(slog.DiscardHandler)}
			last, err = a.answer(req, func(reply) {})
		}
		last.Error = toRemote(err)
		var heard reply
		sent, sendErr := json.Marshal(last)
		if err := errors.Join(sendErr, json.Unmarshal(sent, &heard)); err != nil || (heard.Error == nil) != (last.Error == nil) {
			t.Fatalf("the reply %+v is heard as %+v (%v)", last, heard, err)
		}
	})
}

// allocated returns how many bytes a call allocates.
func allocated(call func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	call()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
