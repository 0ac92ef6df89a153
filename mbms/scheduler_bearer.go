package mbms

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"
)

const portsPerCall = 4

type bearer struct {
	Bearer
	listeners map[Client]struct{} // to its general purpose subchannel
	suspended map[Client]struct{} // who has warned of its suspension
	notices   []notice
	slots     []*conversation
	next      int // slots are taken in turn, so that a lost Unmap is long past at reuse
}

func (b *Bearer) isMBS() bool { return b.Mode != "" }

func (b *Bearer) lastPort() int { return int(b.Control.Port()) + portsPerCall*b.Capacity }

func (s *Scheduler) bearer(t TMGI) *bearer {
	return find(s.bearers, func(b *bearer) bool { return b.TMGI.Matches(t) })
}

func (s *Scheduler) addBearer(spec Bearer) error {
	spec.Capacity, spec.QCI = cmp.Or(spec.Capacity, 8), cmp.Or(spec.QCI, 65)
	spec.ServiceAreas = slices.Clone(spec.ServiceAreas)
	if len(spec.ServiceAreas) == 0 {
		spec.ServiceAreas = []ServiceArea{WholeNetwork}
	}
	if _, err := spec.TMGI.MarshalBinary(); err != nil {
		return fmt.Errorf("mbms: %w", err)
	}
	if !isMulticast(spec.Control) || spec.Capacity < 0 || spec.Capacity > 0xffff || spec.lastPort() > 0xffff {
		return fmt.Errorf("mbms: %w: bearer %v needs a multicast address with ports for %d calls above it, not %v",
			ErrInvalid, spec.TMGI, spec.Capacity, spec.Control)
	}
	if err := spec.checkSession(); err != nil {
		return fmt.Errorf("mbms: %w: bearer %v %w", ErrInvalid, spec.TMGI, err)
	}
	for _, b := range s.bearers {
		if b.TMGI.Matches(spec.TMGI) || b.Control.Addr() == spec.Control.Addr() &&
			int(b.Control.Port()) <= spec.lastPort() && int(spec.Control.Port()) <= b.lastPort() {
			return fmt.Errorf("mbms: %w: bearer %v has the TMGI or the ports of %v", ErrInvalid, spec.TMGI, b.TMGI)
		}
	}
	b := &bearer{Bearer: spec, listeners: map[Client]struct{}{}, suspended: map[Client]struct{}{}, slots: make([]*conversation, spec.Capacity)}
	s.bearers = append(s.bearers, b)
	for _, client := range sorted(s.clients) {
		s.announce(b, client)
	}
	return nil
}

func (b *Bearer) checkSession() error {
	switch {
	case b.isMBS() && b.Mode != BroadcastMode && b.Mode != MulticastMode:
		return fmt.Errorf("has the mode %.20q, want broadcast or multicast", b.Mode)
	case b.isMBS() && b.TMGI.MCC == "": // TS 24.501 9.11.4.30 has no shorter form
		return errors.New("is an MBS session, whose TMGI needs its network")
	case b.FrequencyArea>>24 != 0 || b.FrequencyArea != 0 && b.Mode != BroadcastMode:
		return errors.New("may have a frequency area of 24 bits, and only as a broadcast session")
	case b.DNN+b.Slice != "" && b.Mode != MulticastMode:
		return errors.New("may have a DNN and a slice only as a multicast session")
	}
	return nil
}

// cancellation is an announcement with no area (TS 24.379 clauses 14.2.2.4 and 14B.2.2.4).
func (b *Bearer) cancellation() Announcement {
	if b.isMBS() {
		return Announcement{TMGI: b.TMGI, Session: &Session{Mode: b.Mode}}
	}
	return Announcement{TMGI: b.TMGI, QCI: new(b.QCI)}
}

// TS 24.379 clauses 14.2.2.2 and 14B.2.2.2.
func (s *Scheduler) announce(b *bearer, to Client) {
	a := b.cancellation()
	a.ServiceAreas, a.GeneralPurpose = slices.Clone(b.ServiceAreas), GeneralPurposeLine
	switch b.Mode {
	case BroadcastMode:
		a.Session.FrequencyAreas = [][]byte{binary.BigEndian.AppendUint32(nil, b.FrequencyArea)[1:]}
	case MulticastMode:
		a.Session.ReportJoin, a.Session.DNN, a.Session.Slice = new(true), b.DNN, b.Slice
	}
	if b.Frequency != 0 {
		a.Frequency = new(b.Frequency)
	}
	a.ReportSuspension = new(b.ReportSuspension) // left out, it would mean true (14.3.3.1)
	s.out = append(s.out, SendAnnouncement{to, a, b.Control, s.config.SpeechFirst})
}

func (s *Scheduler) removeBearer(now time.Time, t TMGI) error {
	b := s.bearer(t)
	if b == nil {
		return fmt.Errorf("%w bearer %v", ErrUnknown, t)
	}
	for _, v := range b.slots {
		if v != nil {
			s.release(now, v)
		}
	}
	s.bearers = slices.DeleteFunc(s.bearers, func(o *bearer) bool { return o == b })
	for _, client := range sorted(s.clients) {
		s.out = append(s.out, SendAnnouncement{To: client, Announcement: b.cancellation()})
	}
	return nil
}

func (s *Scheduler) addClient(client Client) {
	s.removeClient(client)
	s.clients[client] = struct{}{}
	for _, b := range s.bearers {
		s.announce(b, client)
	}
}

func (s *Scheduler) removeClient(client Client) {
	delete(s.clients, client)
	for _, b := range s.bearers {
		delete(b.listeners, client)
		delete(b.suspended, client)
	}
	for _, v := range s.conversations() {
		s.update(v.call, client, func(m *member) { *m = member{multicast: m.multicast} })
	}
}

// TS 24.379 clause 14.2.3. A status may name a bearer that was just cancelled.
func (s *Scheduler) receiveStatus(now time.Time, ev ReceiveStatus) error {
	if _, known := s.clients[ev.Client]; !known {
		return fmt.Errorf("%w client of %s", ErrUnknown, ev.Client.User)
	}
	for _, status := range ev.Info.Listening {
		switch status.Status {
		case Listening:
			s.listening(ev.Client, status)
		case NotListening:
			s.notListening(ev.Client, status)
		default:
		}
	}
	// A client that has joined stays on unicast until it also says that it listens (clause 14B.2.5).
	if join := ev.Info.Join; join != nil && join.Status == SessionLeave {
		s.leftSession(ev.Client, join)
	}
	if status := ev.Info.Suspension; status != nil {
		for _, b := range s.named(status.Suspended) {
			s.suspend(now, b, ev.Client, status.Status == Suspending)
		}
	}
	return nil
}

func (s *Scheduler) named(list []TMGI) []*bearer {
	return slices.DeleteFunc(slices.Clone(s.bearers), func(b *bearer) bool { return !slices.ContainsFunc(list, b.TMGI.Matches) })
}

func (s *Scheduler) listening(client Client, status ListeningStatus) {
	named := s.named(status.TMGIs)
	if general := status.GeneralPurpose; general != nil && *general {
		for _, b := range named {
			b.listeners[client] = struct{}{}
			delete(b.suspended, client)
		}
	}
	for _, session := range status.Sessions {
		if v := s.active(session); v != nil && slices.Contains(named, v.bearer) {
			s.update(v.call, client, func(m *member) { m.listening = true })
		}
	}
}

// notListening errs towards unicast, which always works.
func (s *Scheduler) notListening(client Client, status ListeningStatus) {
	for _, session := range status.Sessions {
		s.update(s.calls[session], client, stopListening)
	}
	if status.GeneralPurpose == nil && len(status.Sessions) > 0 || status.GeneralPurpose != nil && *status.GeneralPurpose {
		return
	}
	for _, b := range s.named(status.TMGIs) {
		delete(b.listeners, client)
	}
	for _, v := range s.conversations() {
		s.update(v.call, client, stopListening)
	}
}

func (s *Scheduler) leftSession(client Client, join *JoinStatus) {
	b := s.bearer(join.TMGI)
	if b == nil {
		return
	}
	if join.Session == "" {
		delete(b.listeners, client)
	}
	for _, v := range b.slots {
		if v != nil && (join.Session == "" || join.Session == v.call.session) {
			s.update(v.call, client, stopListening)
		}
	}
}

// suspend takes one client's warning for the whole bearer, since a server may
// ask only a few clients to report.
func (s *Scheduler) suspend(now time.Time, b *bearer, by Client, suspending bool) {
	if !suspending {
		delete(b.suspended, by)
		return
	}
	b.suspended[by] = struct{}{}
	for _, v := range b.slots {
		if v != nil && v.unmaps == 0 {
			s.toUnicast(now, v)
		}
	}
}
