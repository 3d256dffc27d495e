package integration

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

var (
	stressSeed = flag.Uint64("stress-seed", 0, "the seed of the stress test; 0 picks one")
	stressTime = flag.Duration("stress-time", 20*time.Second, "how long the stress test starts new rounds; it plays at least five")
)

// scratched is a patch of bad sectors, which the stress test deals like the other faults.
const scratched fault = "has a bad patch"

// Each layout fits on six disks and bears the loss of two.
var stressLayouts = []layout{{disks: 6, parity: 2}, {disks: 5, parity: 2}, {disks: 4, parity: 2}, {disks: 6, parity: 3}}

// A stress is an array under load, with a schedule of troubles.
type stress struct {
	*array
	bay    *bay
	load   *load
	drives map[string]*drive // by path
	began  time.Time
	seed   uint64
	rounds uint64
}

// A round runs one job while at most two disks are at fault, and ends with a healthy array.
type round struct {
	job         string
	faults      []fault
	pause, kill bool
	rng         *rand.Rand
}

// The seed fixes the schedule, and what each user does up to the first kill. How
// they interleave is up to the machine.
func TestStress(t *testing.T) {
	t.Parallel()
	s := &stress{seed: *stressSeed, drives: map[string]*drive{}}
	if s.seed == 0 {
		s.seed = 1 + rand.Uint64N(1e9)
	}
	t.Logf("seed %d; to repeat it: go test ./integration -run Stress -stress-seed %[1]d -stress-time %v -race-server=%t", s.seed, *stressTime, *raceServer)
	var drives []*drive
	s.array, s.bay, drives = newShell(t).newBayArray(scode6)
	for _, d := range drives {
		s.drives[d.path] = d
	}
	s.mount(withShortTimeout...)
	s.load, s.began = newLoad(s.array, s.bay, s.seed), time.Now()
	s.load.start()
	defer s.abort()

	schedule := rand.New(rand.NewPCG(s.seed, 0))
	for first := true; first || time.Since(s.began) < *stressTime; first = false {
		for _, r := range deal(schedule) {
			if first || time.Since(s.began) < *stressTime {
				s.play(r)
			}
		}
	}

	s.load.stop()
	for _, u := range s.load.users {
		check(t, u.sync("."))
	}
	s.insist("scrub", s.point)
	s.insist("check", s.point)
	canLose := s.waitUntilHealthy().CanLose
	s.unmount()
	s.sxfs("check", s.disks).exits(exitOK)
	s.remove(s.path("index"))
	s.mountWithout(shuffled(schedule, s.disks...)[:canLose])
	s.load.verify()
	s.unmount()
}

func shuffled[T any](rng *rand.Rand, items ...T) []T {
	items = slices.Clone(items)
	rng.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items
}

// deal returns rounds in which every job and every fault has a turn.
func deal(rng *rand.Rand) (rounds []round) {
	faults := shuffled(rng, hangs, scratched, refusesWrites, refusesSyncs, unplugged)
	pauses, kills := shuffled(rng, true, true, false, false, false), shuffled(rng, true, true, true, false, false)
	for i, job := range shuffled(rng, "scrub", "rebuild", "replace", "reshape", "check") {
		r := round{job, []fault{faults[i]}, pauses[i], kills[i], rand.New(rand.NewPCG(rng.Uint64(), 0))}
		if rng.IntN(2) == 0 && job != "rebuild" { // which has a dead disk already
			r.faults = append(r.faults, shuffled(rng, hangs, scratched, refusesWrites, unplugged, failsAll)[0])
		}
		rounds = append(rounds, r)
	}
	return rounds
}

func (r round) changesArray() bool { return r.job != "scrub" && r.job != "check" }

func (r round) upTo(most time.Duration) time.Duration {
	return time.Duration(r.rng.Int64N(int64(most)))
}

func (s *stress) log(format string, args ...any) {
	s.t.Helper()
	s.t.Logf("%s %s", time.Now().Format("15:04:05.000"), strings.ReplaceAll(fmt.Sprintf(format, args...), s.dir+"/", ""))
}

func (s *stress) play(r round) {
	s.rounds++
	s.log("round %d", s.rounds)
	order := shuffled(r.rng, s.disks...)
	args, finish := s.prepare(r, order)
	victims := order[:len(r.faults)]
	var wait func() result
	for _, begin := range shuffled(r.rng, func() {
		s.log("sxfs %s", strings.Join(args, " "))
		wait = s.start(*binary, args, "--json")
	}, func() {
		for i, path := range victims {
			s.afflict(s.drives[path], r.faults[i], r.rng)
		}
	}) {
		begin()
		time.Sleep(r.upTo(300 * time.Millisecond))
	}
	if r.pause {
		length := r.upTo(shortTimeout * 3 / 2)
		s.log("pause for %v", length)
		s.server.pause(length)
	}
	length := r.upTo(time.Second >> r.rng.IntN(4))
	if slices.Contains(r.faults, hangs) {
		length = r.upTo(2 * shortTimeout) // as often past the timeout as not
	}
	time.Sleep(length)

	var ended result
	if r.kill {
		s.kill()
		ended = wait()
		s.restart()
		s.load.waitForFsyncs()
	}
	s.log("the faults end")
	for _, path := range victims {
		s.drives[path].set(sound)
	}
	if !r.kill {
		ended = wait()
	}
	s.judge(r, ended)
	if ended.code != exitOK && (ended.code != exitDegraded || r.changesArray()) {
		finish()
	}
	s.settle(r, victims)
}

func (s *stress) afflict(d *drive, f fault, rng *rand.Rand) {
	s.log("%s %s", d.path, f)
	if f != scratched {
		d.set(f)
		return
	}
	for range 6 { // where most slots are in use, but sparing one copy of the label
		d.scratch(slotSize+rng.Int64N(driveSize/3), 1+rng.Int64N(4*mib>>rng.IntN(10)))
	}
}

// prepare returns the command of a round's job, and the function that must
// complete that job once the faults are over. The last of the disks has no fault.
func (s *stress) prepare(r round, disks []string) (args []string, finish func()) {
	args = []string{r.job, s.point}
	finish = func() {
		s.waitUntilHealthy()
		s.insist(args...)
	}
	switch r.job {
	case "reshape":
		to := stressLayouts[r.rng.IntN(len(stressLayouts))]
		now := s.waitUntilSettled()
		if now.Width == to.disks && now.Parity == to.parity {
			to = layout{disks: 5, parity: 3}
		}
		args = append(args, "--width", strconv.Itoa(to.disks), "--parity", strconv.Itoa(to.parity))
	case "rebuild":
		dead := disks[len(disks)-1:]
		s.afflict(s.drives[dead[0]], unplugged, nil)
		args = append(args, "--onto", s.insert())
		finish = func() {
			away := func(now status) []string { return now.disksIn("failed", "missing") }
			onlyTheDead := func(now status) bool { return len(without(away(now), dead)) == 0 }
			s.waitUntil("the disks to be back", onlyTheDead)
			s.insist(args...)
			// The new disk may have taken the place of the one that was only away.
			if len(away(s.waitUntil("the disks to be back", onlyTheDead))) > 0 {
				s.insist("rebuild", s.point, "--onto", s.insert())
			}
		}
	case "replace":
		old, fresh := disks[r.rng.IntN(3)], s.insert()
		args = []string{"disk", "replace", "--force", s.point, old, fresh}
		finish = func() {
			members := s.waitUntilSettled().disksIn("online")
			if !slices.Contains(members, fresh) {
				s.insist(args...)
			} else if slices.Contains(members, old) {
				s.insist("disk", "remove", s.point, old)
			}
		}
	}
	return args, finish
}

// judge allows a job to end degraded. One that changes the array may be refused
// or give up, as disks are at fault, and any may lose its server.
func (s *stress) judge(r round, ended result) {
	complaint, _, _ := strings.Cut(ended.stderr, "\n")
	s.log("the job exits %d %s", ended.code, complaint)
	allowed := []int{exitOK, exitDegraded}
	if r.kill || r.changesArray() {
		allowed = append(allowed, exitFailed)
	}
	if r.job == "reshape" {
		allowed = append(allowed, exitUsage) // too few disks work for the width
	}
	if !slices.Contains(allowed, ended.code) {
		s.bay.blame("the job has failed:\n%s", ended)
	}
	if r.job == "check" && len(decode[checkReport](ended).Problems) > 0 || strings.Contains(ended.stderr, "DATA RACE") {
		s.t.Errorf("the job has found a bug:\n%s", ended)
	}
}

// insist runs a command that nothing stands in the way of.
func (s *stress) insist(args ...string) {
	s.t.Helper()
	s.log("sxfs %s", strings.Join(args, " "))
	r := s.sxfs(args)
	if r.code != exitOK && r.code != exitDegraded {
		s.bay.blame("with no disk at fault:\n%s", r)
		s.stopIfFailed()
		s.waitUntil("the disks to be back", func(now status) bool { return now.State != "failed" })
		s.sxfs(args)
	}
}

func (s *stress) waitUntilSettled() status {
	s.t.Helper()
	return s.waitUntil("the array to heal", func(now status) bool {
		return now.State == "healthy" && now.Job == nil && !slices.ContainsFunc(now.Disks, func(d diskStatus) bool { return d.Leaving })
	})
}

// settle ends a round with six sound disks that hold all that they should.
func (s *stress) settle(r round, victims []string) {
	if slices.Contains(r.faults, scratched) {
		s.insist("scrub", s.point)
	}
	members := s.waitUntilSettled().disksIn("online")
	for _, path := range victims {
		s.drives[path].removeScratches()
	}
	for _, path := range without(s.disks, members) {
		s.drives[path].discard()
	}
	// A rebuild also does without a disk that was only away.
	for s.disks = members; len(s.disks) < scode6.disks; {
		s.insist("disk", "add", s.point, s.insert())
	}
	now := s.waitUntilSettled()
	if now.CanLose < 2 || len(now.DamagedFiles) > 0 {
		s.t.Errorf("the status is %+v", now)
	}
	s.load.waitForFsyncs()
	s.stopIfFailed()
	if s.load.broken.Load() {
		s.kill()
		s.restart()
		s.waitUntilSettled()
	}
}

func (s *stress) stopIfFailed() {
	if s.t.Failed() {
		s.t.FailNow()
	}
}

// insert returns the path of a new drive, which every later mount is given.
func (s *stress) insert() string {
	d := s.bay.insert(fmt.Sprint("d", len(s.drives)))
	s.drives[d.path], s.disks = d, append(s.disks, d.path)
	return d.path
}

// kill also ends the hangs, which would keep the server from dying.
func (s *stress) kill() {
	s.log("kill")
	s.load.doomed.Store(true)
	s.server.signal(syscall.SIGKILL)
	for _, d := range s.drives {
		if d.has(hangs) {
			d.set(sound)
		}
	}
	s.crash()
	s.load.stop()
}

func (s *stress) restart() {
	s.mount(withShortTimeout...)
	s.load.verify()
	s.load.start()
}

// abort frees a load that a failure has left waiting for the server.
func (s *stress) abort() {
	if s.server != nil {
		s.kill()
	}
}
