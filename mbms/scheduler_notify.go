package mbms

import (
	"bytes"
	"fmt"
	"slices"
	"time"
)

// NotifyGroup gives a [Scheduler] a group's new state, for a subscriber whom [Scheduler.Notifies]
// (TS 24.380 clause 10A.1). The same state for a bearer's other listeners adds nothing.
type NotifyGroup struct {
	Data       GroupData
	Subscriber Client
}

func (NotifyGroup) event() {}

// A notice is a notification that is still to be repeated. Nothing acknowledges one, so it is
// sent as often as an Unmap.
type notice struct {
	data     *GroupData
	packet   []byte
	repeatAt time.Time
	left     int
}

// Notifies reports whether a client listens to a bearer that carries notifications.
func (s *Scheduler) Notifies(c Client) bool {
	return slices.ContainsFunc(s.bearers, func(b *bearer) bool { return b.notifies(c) })
}

func (b *bearer) notifies(c Client) bool {
	_, listens := b.listeners[c]
	return listens && b.Notifications && len(b.suspended) == 0
}

func (s *Scheduler) notifyGroup(now time.Time, ev NotifyGroup) error {
	data := ev.Data
	data.SSRC = s.config.SSRC
	packet, err := data.MarshalBinary()
	if err != nil {
		return fmt.Errorf("mbms: %w", err)
	}
	for _, b := range s.bearers {
		ofGroup := func(n notice) bool { return n.data.Group == data.Group }
		b.notices = slices.DeleteFunc(b.notices, func(n notice) bool { return ofGroup(n) && !bytes.Equal(n.packet, packet) })
		if b.notifies(ev.Subscriber) && !slices.ContainsFunc(b.notices, ofGroup) {
			b.notices = append(b.notices, notice{&data, packet, now, 1 + s.config.C17})
		}
	}
	s.repeatNotices(now)
	return nil
}

func (s *Scheduler) repeatNotices(now time.Time) {
	for _, b := range s.bearers {
		for i := range b.notices {
			if n := &b.notices[i]; !now.Before(n.repeatAt) {
				s.out = append(s.out, SendControl{b.Control, b.TMGI, n.data})
				n.repeatAt, n.left = now.Add(s.config.T17), n.left-1
			}
		}
		b.notices = slices.DeleteFunc(b.notices, func(n notice) bool { return n.left == 0 })
	}
}
