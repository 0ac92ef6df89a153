package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/internal/mcast"
	"github.com/go-mcptt/mcptt/internal/signalling/multicast"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/mikey"
)

// MBMSConfig sets up delivery over IP multicast. With no bearer, all calls are unicast.
//
// Speech goes onto a bearer as the talker sent it. That of a group without a key can
// therefore be heard by anyone who can join the multicast group.
type MBMSConfig struct {
	// Bearers are announced to each client once it is authorised. Their addresses
	// must be of the same IP version as the server's.
	Bearers []mbms.Bearer
	// MinListeners is how many of a call's members must receive a bearer for the call
	// to move there. Zero means 2.
	MinListeners int
	// Unprotected sends no MSCCK and no MuSiK, and leaves control messages on bearers
	// in the clear, as a server does that has no identity keys or ProtectionOff.
	Unprotected bool
	// Interface names the network interface to send by. Empty means the one with the
	// server's SIP address.
	Interface string
	TTL       uint8 // zero means 16
	// ListenWait, if set, keeps the first talk burst off unicast, at the price of a later
	// grant. The Floor Request that moves a call waits so long for the members to listen, and
	// its Floor Taken as long again for them to take the MuSiK. An emergency or imminent peril
	// request never waits. Clients give a request up after about 1.5 s.
	ListenWait time.Duration
	// SpeechFirst is [mbms.SchedulerConfig.SpeechFirst].
	SpeechFirst bool
}

// mbmsState runs the machine that the rooms share for multicast.
type mbmsState struct {
	machine   *servermedia.Bearers   // nil if MBMS is not served
	socket    atomic.Pointer[socket] // set before the first bearer is added
	groupData multicast.Snapshot     // the last one read

	mu    sync.Mutex // taken after the server's and a room's
	timer earlyTimer
}

func (m *mbmsState) arm() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.timer.bringForward(m.machine.Deadline())
}

func (m *mbmsState) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.timer.stop()
	if socket := m.socket.Load(); socket != nil {
		(*socket).Close()
	}
}

func (s *Server) tickMBMS() {
	m := &s.mbms
	m.mu.Lock()
	m.timer.rang()
	m.mu.Unlock()
	outputs, _ := m.machine.Handle(time.Now(), servermedia.Tick{}) // it cannot fail
	s.carryOutMedia(outputs, nil, nil)
	m.arm()
}

// AddBearer puts a bearer into use and announces it to every client.
func (s *Server) AddBearer(b mbms.Bearer) error {
	return s.changeMBMS(func() error { return s.addBearer(b) })
}

// RemoveBearer moves a bearer's calls to unicast and cancels it.
func (s *Server) RemoveBearer(t mbms.TMGI) error {
	return s.changeMBMS(func() error { return s.signalMBMS(mbms.RemoveBearer{TMGI: t}) })
}

// SetMulticast overrules the server's choice for the group call with that session
// identity: it moves onto a bearer at once, however few listen, or off it for good.
func (s *Server) SetMulticast(session string, on bool) error {
	return s.changeMBMS(func() error { return s.signalMBMS(mbms.SetMulticast{Session: session, On: on}) })
}

// MulticastListeners returns the clients that get a call by multicast.
func (s *Server) MulticastListeners(session string) []mbms.Client {
	if s.mbms.machine == nil {
		return nil
	}
	return s.mbms.machine.Listeners(session)
}

func (s *Server) changeMBMS(f func() error) error {
	if !s.cfg.runs(FunctionMBMS) {
		return fmt.Errorf("server: FunctionMBMS is off: %w", errors.ErrUnsupported)
	}
	err := s.change(f)
	if errors.Is(err, mbms.ErrUnknown) {
		return fmt.Errorf("%w: %w", ErrNotFound, err)
	}
	return err
}

func (s *Server) startMBMS(context.Context) (err error) {
	if !s.cfg.runs(FunctionMBMS) {
		return nil
	}
	m := &s.mbms
	m.timer.ring = s.tickMBMS
	timers := cmp.Or(s.cfg.Service.Timers, new(directory.Timers))
	m.machine, err = servermedia.NewBearers(servermedia.BearersConfig{
		Rand: rand.Reader, ListenWait: s.cfg.MBMS.ListenWait,
		Scheduler: mbms.SchedulerConfig{
			MinListeners: s.cfg.MBMS.MinListeners, Keys: !s.cfg.MBMS.Unprotected && s.protects(), SpeechFirst: s.cfg.MBMS.SpeechFirst,
			T15: timers.T15, T16: timers.T16, T17: timers.T17, C17: int(timers.C17),
		},
	})
	if err != nil {
		return err
	}
	tell := func(ev mbms.Event) { _ = s.signalMBMS(ev) } // these cannot fail
	s.on.clientUp.add(func(b *binding) { tell(mbms.AddClient{Client: mbms.Client(b.client)}) })
	s.on.clientDown.add(func(b *binding) { tell(mbms.RemoveClient{Client: mbms.Client(b.client)}) })
	s.on.stopping.add(func(*Server) {
		for _, t := range m.machine.Announced() {
			tell(mbms.RemoveBearer{TMGI: t})
		}
	})
	s.on.stopped.add(func(*Server) { m.close() })
	s.routes = slices.Insert(s.routes, 0, route{method: callsetup.MethodMessage, match: multicast.Is, serve: s.serveMBMSStatus})
	for _, b := range s.cfg.MBMS.Bearers {
		if err := s.addBearer(b); err != nil {
			return err
		}
	}
	return nil
}

func (s *Server) addBearer(b mbms.Bearer) error {
	if b.Control.Addr().IsMulticast() && b.Control.Addr().Is4() != s.SIPAddr().Addr().Is4() {
		return fmt.Errorf("%w: bearer %v is not of the server's IP version", mbms.ErrInvalid, b.Control)
	}
	if err := s.openMulticast(); err != nil {
		return fmt.Errorf("opening the multicast socket: %w", err)
	}
	return s.signalMBMS(mbms.AddBearer{Bearer: b})
}

func (s *Server) openMulticast() error {
	if s.mbms.socket.Load() != nil {
		return nil
	}
	local := s.SIPAddr().Addr()
	network, host := "udp6", ""
	if local.Is4() {
		network = "udp4"
	}
	if s.cfg.MBMS.Interface == "" {
		host, _, _ = net.SplitHostPort(s.cfg.SIPAddress)
	}
	via, err := mcast.Interface(s.cfg.MBMS.Interface, local)
	if err != nil {
		return err
	}
	conn, err := s.cfg.ListenPacket(context.Background(), network, net.JoinHostPort(host, "0"))
	if err != nil {
		return err
	}
	if err := mcast.Aim(conn, local.Is4(), via, int(cmp.Or(s.cfg.MBMS.TTL, 16))); err != nil {
		conn.Close()
		return err
	}
	s.mbms.socket.Store(new(socket(newPortableSocket(conn, nil))))
	return nil
}

func (s *Server) serveMBMSStatus(in *incoming) {
	status, err := multicast.ReadStatus(in.req, mbms.Client(in.from.client))
	switch {
	case errors.Is(err, multicast.ErrForbidden):
		in.refuse(403, callsetup.WarningNotAllowed)
	case err != nil:
		in.refuse(400, 0)
	case s.signalMBMS(status) != nil:
		in.refuse(404, callsetup.WarningUnknownUser)
	default:
		in.Respond(&callsetup.Response{Status: 200})
	}
}

// notifiedOnBearer sends what a NOTIFY of group data says by multicast, if that will do (TS 24.380 10A.1).
func (d *dialog) notifiedOnBearer(req *callsetup.Request) bool {
	m, before := &d.s.mbms, d.groupData
	d.groupData = multicast.Snapshot{}
	if req.Method != callsetup.MethodNotify || m.machine == nil || d.with == nil || !m.machine.Notifies(mbms.Client(d.with.client)) {
		return false
	}
	m.groupData = multicast.ReadSnapshot(req, m.groupData)
	d.groupData = m.groupData
	data, enough := d.groupData.Since(before)
	return data != nil && d.s.signalMBMS(mbms.NotifyGroup{Data: *data, Subscriber: mbms.Client(d.with.client)}) == nil && enough
}

func (s *Server) signalMBMS(ev mbms.Event) error {
	return s.feedBearers(servermedia.Schedule{Event: ev})
}

// feedBearers needs the server's lock, and so sends the SIP that is asked for at once.
func (s *Server) feedBearers(ev servermedia.Event) error {
	outputs, err := s.mbms.machine.Handle(time.Now(), ev)
	for i, o := range outputs {
		if scheduled, ok := o.(servermedia.Scheduled); ok {
			s.scheduled(scheduled.Output)
		} else {
			s.carryOutMedia(outputs[i:i+1], nil, nil)
		}
	}
	return err
}

// postScheduled is scheduled for a caller that does not hold the server's lock.
func (s *Server) postScheduled(o mbms.Output) {
	if _, perMember := o.(mbms.SetDelivery); !perMember {
		s.post(func() { s.scheduled(o) })
	}
}

func (s *Server) scheduled(o mbms.Output) {
	switch o := o.(type) {
	case mbms.SendAnnouncement:
		s.announce(o)
	case mbms.SendKey:
		s.sendMuSiK(o)
	case mbms.Mapped:
		s.log.Info("call on multicast", "call", o.Session, "bearer", o.TMGI)
	case mbms.Unmapped:
		s.log.Info("call off multicast", "call", o.Session)
	}
}

func (s *Server) announce(o mbms.SendAnnouncement) {
	current := func() *mikey.Key { return s.mbms.machine.MSCCK(o.Announcement.TMGI) }
	send := func(sealed []byte) {
		req, err := multicast.AnnouncementMessage(s.cfg.PSI, o, sealed)
		s.notify(directory.Client(o.To), req, err, nil)
	}
	if key := current(); key == nil {
		send(nil)
	} else {
		s.sealFor(o.To, key, current, send)
	}
}

func (s *Server) sendMuSiK(o mbms.SendKey) {
	current := func() *mikey.Key { return s.mbms.machine.MuSiK(o.Session) }
	key := current()
	if key == nil { // the call has ended
		return
	}
	s.sealFor(o.To, key, current, func(sealed []byte) {
		req, err := multicast.KeyMessage(s.cfg.PSI, o, sealed)
		s.notify(directory.Client(o.To), req, err, func(err error) {
			if err == nil {
				_ = s.feedBearers(servermedia.KeyAccepted{Download: o, Key: key}) // a member that has left is discarded
			}
		})
	})
}

// sealFor has send called, under the lock, if the key is still current once it is
// sealed. A client that gets no key stays on unicast.
func (s *Server) sealFor(to mbms.Client, key *mikey.Key, current func() *mikey.Key, send func(sealed []byte)) {
	s.background(func() func() {
		var sealed []byte
		ring, err := s.keyring()
		if err == nil {
			sealed, err = ring.Seal(rand.Reader, time.Now(), *key, mikey.Envelope{From: s.cfg.PSI, To: to.User})
		}
		if err != nil {
			s.log.Error("cannot seal a key for multicast", "user", to.User, "error", err)
			return nil
		}
		return func() {
			if current() == key {
				send(sealed)
			}
		}
	})
}
