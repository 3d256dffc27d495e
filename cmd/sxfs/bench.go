package main

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"sxfs/asm"
	"sxfs/cmd/sxfs/internal/terminal"
	"sxfs/codes"
	"sxfs/codes/cauchy"
	"sxfs/codes/regenerating"
	"sxfs/codes/scode"
	"sxfs/codes/shiftxor"
	"sxfs/codes/twotone"
)

// benchRuns is how often a job runs. The median time counts.
const benchRuns = 101

func benchCommand(out *terminal.Console) *cli.Command {
	return &cli.Command{
		Name:   "bench",
		Usage:  "measure every erasure code on this machine, in memory",
		Flags:  []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error { return bench(c, out) },
	}
}

type benchResult struct {
	Kernel string        `json:"kernel"`
	Codes  []measurement `json:"codes"`
}

type measurement struct {
	Code       string  `json:"code"`
	Width      int     `json:"width"`
	Parity     int     `json:"parity"`
	Encode     float64 `json:"encode_bytes_per_second"`
	Decode     float64 `json:"decode_bytes_per_second"`
	Efficiency float64 `json:"space_efficiency"`
	Traffic    float64 `json:"rebuild_traffic"`
}

// subjects each spread about 1 MiB of data over six columns.
var subjects = []struct {
	name    string
	measure func() (measurement, error)
}{
	{"scode", func() (measurement, error) { return measureCode(scode.New(6, 680*64)) }},
	{"twotone", func() (measurement, error) {
		return measureCode(twotone.New(4, 2, twotone.Shape{WordSize: 64, Words: 1000, Codewords: 4}))
	}},
	{"twotone-4096", func() (measurement, error) {
		return measureCode(twotone.New(4, 2, twotone.Shape{WordSize: 4096, Words: 64, Codewords: 1}))
	}},
	{"rid", func() (measurement, error) {
		return measureDispersal(shiftxor.New(4, 2, shiftxor.Shape{Matrix: shiftxor.RID, WordSize: 64, Words: 4000}))
	}},
	{"cauchy", func() (measurement, error) {
		return measureCode(cauchy.New(4, 2, cauchy.Shape{Bits: 4, WordSize: 1024, Codewords: 64}))
	}},
	{"mbr", func() (measurement, error) {
		return measureDispersal(regenerating.NewMBR(6, 4, 5, regenerating.Shape{WordSize: 64, Words: 1170}))
	}},
	{"msr", func() (measurement, error) {
		return measureDispersal(regenerating.NewMSR(6, 3, regenerating.Shape{WordSize: 64, Words: 2730}))
	}},
}

func bench(c *cli.Context, out *terminal.Console) error {
	if c.Args().Present() {
		return usageError(c, "bench takes no arguments")
	}
	result := benchResult{Kernel: asm.Kernel()}
	for _, subject := range subjects {
		m, err := subject.measure()
		if err != nil {
			return fmt.Errorf("%s: %w", subject.name, err)
		}
		m.Code = subject.name
		result.Codes = append(result.Codes, m)
	}
	out.Result(result, func(p *terminal.Page) {
		p.Line("Kernel: %s. One thread, about 1 MiB of data.", result.Kernel)
		p.Line("")
		p.Line("%-12s  %7s  %11s  %11s  %10s  %15s", "code", "columns", "encode GB/s", "decode GB/s", "efficiency", "rebuild traffic")
		for _, m := range result.Codes {
			p.Line("%-12s  %5d+%d  %11.1f  %11.1f  %9.1f%%  %15.2f",
				m.Code, m.Width-m.Parity, m.Parity, m.Encode/1e9, m.Decode/1e9, 100*m.Efficiency, m.Traffic)
		}
		p.Line("")
		p.Line("Decoding is with as many columns lost as may be. Efficiency is data over bytes stored.")
		p.Line("Traffic is bytes fetched for each byte rebuilt; for mbr and msr, bytes sent over a network.")
	})
	return nil
}

func measureCode(code codes.Code, err error) (measurement, error) {
	if err != nil {
		return measurement{}, err
	}
	columns, all := randomColumns(code.Width(), code.ColumnSize)
	fetched := 0
	for column := range columns {
		plan, err := code.Plan([]int{column}, all[column:column+1])
		if err != nil {
			return measurement{}, err
		}
		fetched += totalLength(plan.Reads())
	}
	plan, err := code.Plan(firstColumns(code.Parity()), all[:code.Parity()])
	if err != nil {
		return measurement{}, err
	}
	return measure(all, code.Parity(), totalLength(code.Data()), fetched,
		func() error { return code.Encode(columns) }, func() error { return plan.Run(columns) })
}

func measureDispersal(code codes.Dispersal, err error) (measurement, error) {
	if err != nil {
		return measurement{}, err
	}
	columns, all := randomColumns(code.Width(), code.ColumnSize)
	fetched, err := repairTraffic(code)
	if err != nil {
		return measurement{}, err
	}
	decoder, err := code.Decoder(firstColumns(code.Parity()))
	if err != nil {
		return measurement{}, err
	}
	buffer := randomBytes(totalLength(decoder.Reads()))
	return measure(all, code.Parity(), code.MessageSize(), fetched,
		func() error { return code.Encode(columns, buffer[:code.MessageSize()]) }, func() error { return decoder.Run(buffer) })
}

// repairTraffic returns the bytes fetched to restore each column in turn.
func repairTraffic(code codes.Dispersal) (fetched int, err error) {
	repairable, ok := code.(*regenerating.Code)
	if !ok {
		return code.Width() * code.MessageSize(), nil
	}
	for lost := range code.Width() {
		helpers := slices.Delete(firstColumns(code.Width()), lost, lost+1)[:repairable.Helpers()]
		repair, err := repairable.Repair(lost, helpers)
		if err != nil {
			return 0, err
		}
		fetched += len(helpers) * repair.ShareSize()
	}
	return fetched, nil
}

func measure(all []codes.Range, parity, dataBytes, fetched int, encode, decode func() error) (measurement, error) {
	stored := float64(totalLength(all))
	m := measurement{Width: len(all), Parity: parity, Efficiency: float64(dataBytes) / stored, Traffic: float64(fetched) / stored}
	var encodeErr, decodeErr error
	m.Encode, encodeErr = speed(dataBytes, encode)
	m.Decode, decodeErr = speed(dataBytes, decode)
	return m, errors.Join(encodeErr, decodeErr)
}

func speed(bytes int, job func() error) (float64, error) {
	times := make([]time.Duration, benchRuns)
	for i := range times {
		start := time.Now()
		if err := job(); err != nil {
			return 0, err
		}
		times[i] = max(time.Since(start), 1)
	}
	slices.Sort(times)
	return float64(bytes) / times[benchRuns/2].Seconds(), nil
}

// randomColumns returns columns, and the ranges that cover them.
func randomColumns(width int, size func(column int) int) (columns [][]byte, all []codes.Range) {
	for column := range width {
		columns = append(columns, randomBytes(size(column)))
		all = append(all, codes.Range{Column: column, Length: size(column)})
	}
	return columns, all
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // It never fails.
	return b
}

func firstColumns(n int) (columns []int) {
	for column := range n {
		columns = append(columns, column)
	}
	return columns
}

func totalLength(ranges []codes.Range) (total int) {
	for _, r := range ranges {
		total += r.Length
	}
	return total
}
