package server

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/driver"
)

// A Call is a call in progress and who is in it.
type Call = controlling.CallState

// msrpPort is what an MCData session's answer names. No MSRP is carried, so it is
// the discard port, as for a side that listens for no connection (RFC 4145 4).
const msrpPort = 9

// callState connects the participating function to SIP and to the media plane.
type callState struct {
	machine     *participating.Function // nil if calls are not served
	driver      *driver.Driver[participating.Event, participating.Output]
	byCallID    map[string]participating.ID // of the dialogs that clients opened
	inEmergency map[string]bool             // by group
	survey      surveyState
}

// Calls returns the calls in progress.
func (s *Server) Calls() (calls []Call) {
	s.do(func() {
		if s.calls.machine != nil {
			calls = s.calls.machine.State()
		}
	})
	return calls
}

// EndCall releases everyone from the call with that session identity.
func (s *Server) EndCall(session string) error {
	return s.change(func() error {
		if s.calls.machine == nil || s.calls.driver.Handle(participating.Control{Event: controlling.End{Session: session}}) != nil {
			return fmt.Errorf("%w: call %s", ErrNotFound, session)
		}
		return nil
	})
}

// ReleaseSessions releases a user's pre-established sessions and the calls in them.
func (s *Server) ReleaseSessions(user string) error {
	return s.change(func() error {
		if s.calls.machine == nil {
			return nil
		}
		clients := map[*binding]bool{}
		for open := range s.calls.driver.Dialogs() {
			if d, ok := open.(*dialog); ok && d.with.client.User == user && !clients[d.with] {
				clients[d.with] = true
				s.feed(participating.ReleaseSessions{Client: d.with.client})
			}
		}
		return nil
	})
}

func (s *Server) startCalls(context.Context) error {
	if !s.cfg.runs(FunctionCalls | FunctionData) {
		return nil
	}
	cfg := participating.Config{
		Config: controlling.Config{
			Host: s.SIPAddr().String(), Directory: s.dir, Service: s.cfg.Service, Rand: rand.Reader,
			Clients: s.clientsOf, Affiliates: s.affiliatedTo, IsAffiliated: s.isAffiliated, AliasHolders: s.aliasHolders,
			BoundAlias: s.boundAlias, Talkers: s.media.talkers, Audit: true, Routes: s.peerRoutes(),
			Criteria: s.cfg.AdHocCriteria, Describe: s.candidate,
		},
		PSI: s.cfg.PSI, DataPSI: s.cfg.DataPSI, ControllingPSI: s.controllingPSI(), OpenPorts: s.openPorts, RequireAcceptContact: true,
		Affiliate: s.affiliate, Deaffiliate: s.deaffiliate, AnswersManually: s.answersManually, Replaces: s.replaces,
	}
	if s.cfg.Identity.Protection == ProtectionRequired {
		cfg.Service.AdHoc = new(cfg.Service.AdHoc.WithDefaults())
		cfg.Service.AdHoc.Protected = true
	}
	if s.node != nil {
		cfg.Recall = recallTime
	}
	if s.cfg.runs(FunctionData) {
		cfg.MSRPAddress = netip.AddrPortFrom(s.SIPAddr().Addr(), msrpPort)
	}
	s.media.init(s)
	if err := s.media.openShared(); err != nil {
		return err
	}
	machine, err := participating.NewFunction(cfg)
	if err != nil {
		return err
	}
	s.calls = callState{machine: machine, byCallID: map[string]participating.ID{}, inEmergency: map[string]bool{}}
	s.calls.driver = drive(s, "calls", s.send, savedFirst{machine, s}, s.carryOut)
	s.calls.driver.Annotate = s.addSender
	s.startSurveys()
	serve := func(in *incoming) { s.calls.driver.ServeFrom(in, in.from.client) }
	methods := []callsetup.Method{callsetup.MethodInvite, callsetup.MethodRefer, callsetup.MethodSubscribe, callsetup.MethodMessage}
	for _, method := range methods {
		s.handle(route{method: method, serve: serve, match: func(req *callsetup.Request) bool {
			dataSession := req.Method == callsetup.MethodInvite && req.URI == s.cfg.DataPSI
			return participating.Serves(req) && (s.cfg.runs(FunctionCalls) || dataSession)
		}})
		s.handle(route{method: method, senders: fromPeers, serve: serve, match: func(req *callsetup.Request) bool {
			return s.cfg.runs(FunctionCalls) && participating.Serves(req)
		}})
	}
	s.on.linkDown.add(func(p *peer) { s.feed(participating.PeerChanged{Name: p.cfg.Name, Down: true}) })
	s.on.linkUp.add(func(p *peer) { s.feed(participating.PeerChanged{Name: p.cfg.Name}) })
	s.on.peerChanged.add(func(p *peer) { s.feed(participating.PeerChanged{Name: p.cfg.Name, Down: !p.up}) })
	control := func(ev controlling.Event) { s.feed(participating.Control{Event: ev}) }
	s.on.affiliated.add(func(a affiliation) { control(controlling.Affiliated{Client: a.client, Group: a.group}) })
	s.on.deaffiliated.add(func(a affiliation) { control(controlling.Deaffiliated{Client: a.client, Group: a.group}) })
	s.on.userChanged.add(func(id string) { control(controlling.UserChanged{User: id}) })
	s.on.aliasesChanged.add(func(id string) { control(controlling.UserChanged{User: id}) })
	s.on.groupChanged.add(func(id string) { control(controlling.GroupChanged{Group: id}) })
	s.on.clientDown.add(func(b *binding) { s.feed(participating.ClientGone{Client: b.client}) })
	s.identity.dataDown.add(func(b *binding) { s.feed(participating.ReleaseSessions{Client: b.client, DataOnly: true}) })
	s.on.stopping.add(func(*Server) { s.feed(participating.Shutdown{}) })
	return nil
}

// feed hands the participating function an event. One that a hook raises while
// another is being handled waits its turn.
func (s *Server) feed(ev participating.Event) { s.calls.driver.Tell(ev) }

// addSender completes a request with who sent it, and with the dialog that its Target-Dialog names.
func (s *Server) addSender(ev participating.Event, sip driver.Incoming) participating.Event {
	c, in := &s.calls, asIncoming(sip)
	if in.from != nil && in.from.peer != nil {
		return ev
	}
	s.sawLocation(in.from, in.req.Body)
	r, ok := ev.(participating.ReceiveRequest)
	if !ok || r.Dialog != 0 {
		return ev
	}
	r.PublicID, r.DataOnly = in.from.publicID, !in.from.serves(false)
	if target, _ := callsetup.SplitParams(in.req.Header.Get("Target-Dialog")); target != "" {
		r.Target = c.byCallID[target]
	}
	if d, callID := s.callDialog(r.ID), in.req.Header.Get("Call-ID"); d != nil && c.byCallID[callID] == 0 {
		c.byCallID[callID], d.onEnd = r.ID, func() { delete(c.byCallID, callID) }
	}
	return r
}

// callDialog returns a dialog of the participating function, or nil.
func (s *Server) callDialog(id participating.ID) *dialog {
	if s.calls.machine == nil {
		return nil
	}
	d, _ := s.calls.driver.Dialog(callsetup.ID(id)).(*dialog)
	return d
}

func (s *Server) carryOut(o participating.Output) {
	switch o := o.(type) {
	case participating.SendControl:
		s.media.sendControl(o)
	case participating.SetMedia:
		s.media.connect(o)
	case participating.ClosePorts:
		s.media.closePorts(o.Dialog)
	case participating.ReferFailed:
		s.logFailedRefer(o)
	case participating.Controlled:
		switch o := o.Output.(type) {
		case controlling.GroupStatus:
			s.noteEmergency(o)
			s.on.groupStatus.fire(o)
		case controlling.Survey:
			s.survey(o)
		default:
			s.media.carryOut(o)
		}
	}
}

func (s *Server) noteEmergency(status controlling.GroupStatus) {
	was, is := s.calls.inEmergency[status.Group], status.Level == emergency.Emergency
	switch {
	case is && !was:
		s.calls.inEmergency[status.Group] = true
		s.counters.emergencies.Add(1)
		s.log.Warn("emergency", "group", status.Group, "by", status.By)
	case was && !is:
		delete(s.calls.inEmergency, status.Group)
		if s.partners.Home(status.Group) == nil { // or else it has only moved to another node
			s.log.Info("emergency over", "group", status.Group, "by", status.By)
		}
	}
}

func (s *Server) replaces(dialog participating.ID) string {
	if d := s.callDialog(dialog); d != nil && d.sip != nil {
		return d.sip.Replaces()
	}
	return ""
}
