package main

import (
	"bytes"
	"encoding/json"
	"math"
	"testing"

	"sxfs/cmd/sxfs/internal/terminal"
)

func TestBenchReportsEveryCode(t *testing.T) {
	var stdout, stderr bytes.Buffer
	if code := run([]string{"sxfs", "bench", "--json"}, &terminal.Console{Stdout: &stdout, Stderr: &stderr}); code != 0 {
		t.Fatalf("exit code %d: %s", code, &stderr)
	}
	var result benchResult
	if err := json.Unmarshal(stdout.Bytes(), &result); err != nil {
		t.Fatal(err)
	}
	// The efficiency and the traffic that theory gives, without the shifts.
	want := map[string][2]float64{
		"scode": {4. / 6, 3}, "twotone": {4. / 6, 4}, "twotone-4096": {4. / 6, 3.3}, "rid": {4. / 6, 4},
		"cauchy": {4. / 6, 4}, "mbr": {14. / 30, 1}, "msr": {3. / 6, 2},
	}
	if result.Kernel == "" || len(result.Codes) != len(want) {
		t.Fatalf("got %+v", result)
	}
	for _, m := range result.Codes {
		w := want[m.Code]
		if m.Encode <= 0 || m.Decode <= 0 || math.Abs(m.Efficiency-w[0]) > 0.01 || math.Abs(m.Traffic-w[1]) > 0.05 {
			t.Errorf("got %+v, want about %v", m, w)
		}
	}
}
