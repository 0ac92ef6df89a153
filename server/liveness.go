package server

import (
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// A client in a call whose ports have been silent for silentRounds rounds is asked by SIP
// whether it is still there. If it is not, its dialog ends with that request, 32 s later.
const (
	livenessRound = 10 * time.Second
	silentRounds  = 5
)

// crowdWait is how long a user's clients have to answer before a new one takes the place of one.
const crowdWait = 2 * time.Second

// locate has a client's requests, dialogs and media follow it to where the registrar has found it.
func (s *Server) locate(b *binding, in *incoming) {
	// A client on UDP may have dialogs on a connection that it opened for a large request.
	before, afresh := b.flow, in.req.Method == callsetup.MethodRegister && in.sip.Flow.Transport == sipua.UDP
	b.flow = s.ua.Move(before, in.sip.Flow, afresh)
	b.proxied = s.origin(in).Peer || len(in.req.Header.Values("Via")) > 1 || strings.Contains(in.req.Header.Get("Via"), ",")
	if b.ports == 0 {
		return
	}
	for _, p := range s.media.ports {
		if p.client != b {
			continue
		}
		if b.flow.Source != before.Source {
			p.handle(servermedia.ClientMoved{Host: b.flow.Source.Addr()})
		}
		// A client that registers again may have given up dialogs meanwhile. Its 481 ends those.
		if d := p.currentDialog(); d != nil && in.req.Method == callsetup.MethodRegister {
			d.Send(&callsetup.Request{Method: callsetup.MethodOptions}, nil)
		}
	}
}

// currentDialog returns the dialog that the ports were opened for or, if a call has replaced
// that pre-established session, the call's. It needs the lock.
func (p *port) currentDialog() *dialog {
	if d := p.s.callDialog(p.leg); d != nil {
		return d
	}
	return p.s.callDialog(p.dialog)
}

// checkLiveness finds the clients that have vanished from their calls.
func (m *mediaPlane) checkLiveness() {
	for _, p := range m.ports {
		d, before := p.currentDialog(), p.heard
		p.heard = p.lastHeard()
		p.silence++
		if !p.heard.Equal(before) || p.room.Load() == nil || d == nil {
			p.silence = 0
		} else if p.silence == silentRounds {
			d.Send(&callsetup.Request{Method: callsetup.MethodOptions}, func(*callsetup.Response) { p.silence = 0 })
		}
	}
	m.nextCheck.set(time.Now().Add(livenessRound), len(m.rooms) > 0)
}

// endSilent ends a dialog with a partner whose media has stopped, so that nobody believes to be in a call that it cannot hear.
func (m *mediaPlane) endSilent(id participating.ID) {
	p := m.ports[id]
	if p == nil || p.currentDialog() == nil {
		return
	}
	// The silence of an outage that has only just ended says nothing of the media's own path.
	const nextReports = 12 * time.Second
	if l := p.client.peer; l != nil && l.up && time.Since(l.since) < nextReports {
		heard := p.lastHeard()
		m.s.newAlarm(func() {
			if m.ports[id] == p && p.lastHeard().Equal(heard) {
				m.endSilent(id)
			}
		}).set(l.since.Add(nextReports), true)
		return
	}
	m.s.log.Warn("no media from a partner", "partner", p.client.client.ID, "user", p.member.User)
	// The Reason says that no user has chosen this, so that the host tries again later (RFC 3326).
	reason := callsetup.Header{{Name: "Reason", Value: `SIP;cause=504;text="no media"`}}
	p.currentDialog().End(&callsetup.Request{Method: callsetup.MethodBye, Header: reason})
	m.s.feed(participating.DialogEnded{Dialog: id})
}

// clearCrowd runs then once it is known which of the clients that stand in a claim's way are dead.
func (s *Server) clearCrowd(claim *registrar.Claim, then func()) {
	silent := map[*registrar.Binding]bool{}
	crowd := s.identity.registrar.Crowd(time.Now(), claim)
	if len(crowd) == 0 {
		then()
		return
	}
	var limit *alarm
	finish := func() {
		limit.set(time.Time{}, false)
		for held := range silent {
			s.identity.driver.Tell(registrar.Unreachable{Binding: held})
		}
		silent = nil
		then()
	}
	limit = s.newAlarm(finish)
	limit.set(time.Now().Add(crowdWait), true)
	waiting := len(crowd)
	for _, held := range crowd {
		silent[held] = true
		s.send(s.identity.bindings[held], &callsetup.Request{Method: callsetup.MethodOptions}, func(res *callsetup.Response) {
			// A proxy says with these that the client is gone (RFC 5626 11.5).
			if !sipua.Local(res) && res.Status != 408 && res.Status != 430 && res.Status != 480 {
				delete(silent, held)
			}
			waiting--
			if waiting == 0 && silent != nil {
				finish()
			}
		})
	}
}
