package fs

import (
	"context"
	"errors"

	"sxfs/raid"
)

// Both ends of the requests about an encrypted array's keys. A key may be in a request, but
// is never in a reply.

// keyed is what those requests need of an array.
type keyed interface {
	SlotsOf(key *raid.Key) ([]int, error)
	AddKey(key *raid.Key) (slot int, err error)
	RemoveKey(slot int) error
}

// SlotsOf is [raid.Array.SlotsOf] in the mount's process.
func (c *Client) SlotsOf(key *raid.Key) ([]int, error) {
	last, err := c.call(context.Background(), request{Command: commandFindKey, Key: key}, nil)
	return last.Slots, err
}

// AddKey is [raid.Array.AddKey] in the mount's process.
func (c *Client) AddKey(key *raid.Key) (slot int, err error) {
	last, err := c.call(context.Background(), request{Command: commandAddKey, Key: key}, nil)
	return last.Slot, err
}

// RemoveKey is [raid.Array.RemoveKey] in the mount's process.
func (c *Client) RemoveKey(slot int) error {
	_, err := c.call(context.Background(), request{Command: commandRemoveKey, Slot: &slot}, nil)
	return err
}

func (a *admin) answerAboutKeys(req request, last *reply) (err error) {
	switch {
	case req.Command == commandFindKey && req.Key != nil:
		last.Slots, err = a.array.SlotsOf(req.Key)
	case req.Command == commandAddKey && req.Key != nil:
		if last.Slot, err = a.array.AddKey(req.Key); err == nil {
			a.log.Info("a key was added", "slot", last.Slot)
		}
	case req.Command == commandRemoveKey && req.Slot != nil:
		if err = a.array.RemoveKey(*req.Slot); err == nil {
			a.log.Info("a key was removed", "slot", *req.Slot)
		}
	default:
		err = errors.New("bad request: it names no key")
	}
	return err
}
