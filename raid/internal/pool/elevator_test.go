package pool

import (
	"slices"
	"testing"
)

func memberWithALink() *Member {
	m := new(Member)
	m.link.Store(newLink(nil, false))
	return m
}

func TestTransfersRunOneAtATimeInSweepsOfRisingOrder(t *testing.T) {
	m := memberWithALink()
	var turns []*Turn
	queue := func(slots ...uint32) {
		for _, slot := range slots {
			turns = append(turns, m.Queue(slot))
		}
	}
	queue(50, 30, 90, 10, 70)
	turns[2].End() // given up before its time
	var order []uint32
	for {
		running := slices.DeleteFunc(slices.Clone(turns), func(t *Turn) bool { return t.ended || !closed(t.begin) })
		if len(running) != 1 {
			break
		}
		if order = append(order, running[0].slot); len(order) == 2 {
			queue(20, 5) // too late for this sweep, though it has yet to pass one of them
		}
		running[0].End()
		running[0].End()
	}
	if want := []uint32{50, 10, 30, 70, 5, 20}; !slices.Equal(order, want) {
		t.Errorf("they ran in the order %v, not %v", order, want)
	}
}

func TestNoTransferWaitsForItsTurnOnADiskThatStallsOrGoes(t *testing.T) {
	for _, stop := range []func(*link){func(l *link) { close(l.stalled) }, (*link).sever} {
		m := memberWithALink()
		m.Queue(1)
		turn, ran := m.Queue(2), false
		go stop(m.link.Load())
		if err := turn.Run(func() error { ran = true; return nil }); err != nil || !ran {
			t.Errorf("it ran: %v, %v", ran, err)
		}
	}
}
