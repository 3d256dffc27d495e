package host

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"time"
)

func TestEachRunsAllItemsWithinItsLimitAndKeepsEveryError(t *testing.T) {
	var running, done atomic.Int32
	errs := []error{nil, errors.New("one"), nil, nil, errors.New("another"), nil}
	err := EachUpTo(Real(), 2, errs, func(err error) error {
		if running.Add(1) > 2 {
			t.Error("three ran at once")
		}
		time.Sleep(time.Millisecond)
		running.Add(-1)
		done.Add(1)
		return err
	})
	if done.Load() != 6 || !errors.Is(err, errs[1]) || !errors.Is(err, errs[4]) {
		t.Errorf("%d were done, with: %v", done.Load(), err)
	}
}

func TestUnderAScriptTheOrderFollowsFromTheSeed(t *testing.T) {
	order := func(seed uint64) (order string) {
		h := &Host{Script: &Script{Rand: rand.New(rand.NewPCG(seed, 0))}}
		All(h, []int{1, 2, 3, 4, 5, 6, 7, 8}, func(i int) { order += fmt.Sprint(i) })
		return order
	}
	if first, again, other := order(1), order(1), order(2); first != again || first == other {
		t.Errorf("the orders are %s, %s and %s", first, again, other)
	}
}

func TestALongGapIsNotTimeThatTheProcessRan(t *testing.T) {
	if short, long := Real().Ran(time.Millisecond), Real().Ran(time.Hour); short != time.Millisecond || long > time.Second {
		t.Errorf("it ran for %v of a millisecond, and %v of an hour", short, long)
	}
}
