package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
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
	m := &s.mbms
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.scheduler == nil {
		return nil
	}
	return m.scheduler.Listeners(session)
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
	var ssrc [4]byte
	_, _ = rand.Read(ssrc[:]) // it cannot fail
	m.log, m.protected = s.log, !s.cfg.MBMS.Unprotected && s.protects()
	m.listenWait = max(s.cfg.MBMS.ListenWait, 0)
	m.bearers, m.calls = map[mbms.TMGI]*multicastKey{}, map[string]*multicaster{}
	timers := cmp.Or(s.cfg.Service.Timers, new(directory.Timers))
	m.scheduler, err = mbms.NewScheduler(mbms.SchedulerConfig{
		SSRC: binary.BigEndian.Uint32(ssrc[:]), MinListeners: s.cfg.MBMS.MinListeners, Keys: m.protected,
		T15: timers.T15, T16: timers.T16, T17: timers.T17, C17: int(timers.C17),
		SpeechFirst: s.cfg.MBMS.SpeechFirst,
	})
	if err != nil {
		return err
	}
	tell := func(ev mbms.Event) { _ = s.signalMBMS(ev) } // these cannot fail
	s.on.clientUp.add(func(b *binding) { tell(mbms.AddClient{Client: mbms.Client(b.client)}) })
	s.on.clientDown.add(func(b *binding) { tell(mbms.RemoveClient{Client: mbms.Client(b.client)}) })
	s.on.stopping.add(func(*Server) {
		for _, t := range m.announced() {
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
	if s.mbms.socket != nil {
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
	s.mbms.locked(func() { s.mbms.socket = socketOf(conn) })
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
		in.reply(&callsetup.Response{Status: 200})
	}
}

// signalMBMS feeds the scheduler under the server's lock. Only such events lead to SIP.
func (s *Server) signalMBMS(ev mbms.Event) (err error) {
	m := &s.mbms
	m.locked(func() {
		var outputs []mbms.Output
		outputs, err = m.feed(ev)
		for _, o := range outputs {
			switch o := o.(type) {
			case mbms.SendAnnouncement:
				s.announce(o)
			case mbms.SendKey:
				if !m.calls[o.Session].putsOff(o) {
					s.sendMuSiK(o)
				}
			}
		}
	})
	return err
}

func (s *Server) announce(o mbms.SendAnnouncement) {
	m, tmgi := &s.mbms, o.Announcement.TMGI
	send := func(sealed []byte) {
		req, err := multicast.AnnouncementMessage(s.cfg.PSI, o, sealed)
		s.notify(directory.Client(o.To), req, err, nil)
	}
	if key := m.bearers[tmgi]; key == nil {
		send(nil)
	} else {
		s.sealFor(o.To, key, func() bool { return m.bearers[tmgi] == key }, send)
	}
}

func (s *Server) sendMuSiK(o mbms.SendKey) {
	call := s.mbms.calls[o.Session]
	key := call.key
	current := func() bool { return call.key == key }
	s.sealFor(o.To, key, current, func(sealed []byte) {
		req, err := multicast.KeyMessage(s.cfg.PSI, o, sealed)
		s.notify(directory.Client(o.To), req, err, func(err error) {
			s.mbms.locked(func() {
				if err == nil && current() {
					s.mbms.tell(mbms.KeyAccepted(o))
				}
			})
		})
	})
}

// sealFor has send called, under both locks, if the key is still current once it is
// sealed. A client that gets no key stays on unicast.
func (s *Server) sealFor(to mbms.Client, key *multicastKey, current func() bool, send func(sealed []byte)) {
	s.background(func() func() {
		var sealed []byte
		ring, err := s.keyring()
		if err == nil {
			sealed, err = ring.Seal(rand.Reader, time.Now(), key.key, mikey.Envelope{From: s.cfg.PSI, To: to.User})
		}
		if err != nil {
			s.log.Error("cannot seal a key for multicast", "user", to.User, "error", err)
			return nil
		}
		return func() {
			s.mbms.locked(func() {
				if current() {
					send(sealed)
				}
			})
		}
	})
}
