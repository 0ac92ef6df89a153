package server

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/participating"
)

// A Call is a call in progress and who is in it.
type Call = controlling.CallState

// msrpPort is what an MCData session's answer names. No MSRP is carried, so it is
// the discard port, as for a side that listens for no connection (RFC 4145 4).
const msrpPort = 9

// callState connects the participating function to SIP and to the media plane.
type callState struct {
	machine     *participating.Function // nil if calls are not served
	alarm       *alarm
	requests    map[participating.ID]*incoming // until their final response
	dialogs     map[participating.ID]*callDialog
	byCallID    map[string]participating.ID // of the dialogs that clients opened
	ringing     map[participating.ID]func() // cancels a re-INVITE that rings
	inEmergency map[string]bool             // by group

	queue   []participating.Event
	feeding bool
}

type callDialog struct {
	*dialog
	callID string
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
		if s.calls.machine == nil || s.step(participating.Control{Event: controlling.End{Session: session}}) != nil {
			return fmt.Errorf("%w: call %s", ErrNotFound, session)
		}
		return nil
	})
}

// ReleaseSessions releases a user's pre-established sessions and the calls in them.
func (s *Server) ReleaseSessions(user string) error {
	return s.change(func() error {
		clients := map[*binding]bool{}
		for _, d := range s.calls.dialogs {
			if d.with.client.User == user && !clients[d.with] {
				clients[d.with] = true
				s.feed(participating.ReleaseSessions{Client: d.with.client})
			}
		}
		return nil
	})
}

func (s *Server) startCalls(context.Context) (err error) {
	if !s.cfg.runs(FunctionCalls | FunctionData) {
		return nil
	}
	cfg := participating.Config{
		Config: controlling.Config{
			Host: s.SIPAddr().String(), Directory: s.dir, Service: s.cfg.Service, Rand: rand.Reader,
			Clients: s.clientsOf, Affiliates: s.affiliatedTo, IsAffiliated: s.isAffiliated, AliasHolders: s.aliasHolders,
			Talkers: s.media.talkers,
		},
		PSI: s.cfg.PSI, DataPSI: s.cfg.DataPSI, OpenPorts: s.openPorts, RequireAcceptContact: true,
		Affiliate: s.affiliate, Deaffiliate: s.deaffiliate, AnswersManually: s.answersManually, Replaces: s.replaces,
	}
	if s.cfg.runs(FunctionData) {
		cfg.MSRPAddress = netip.AddrPortFrom(s.SIPAddr().Addr(), msrpPort)
	}
	s.media.init(s)
	s.calls = callState{
		alarm:    s.newAlarm(func() { s.feed(participating.Tick{}) }),
		requests: map[participating.ID]*incoming{}, dialogs: map[participating.ID]*callDialog{}, byCallID: map[string]participating.ID{},
		inEmergency: map[string]bool{}, ringing: map[participating.ID]func(){},
	}
	if s.calls.machine, err = participating.NewFunction(cfg); err != nil {
		return err
	}
	for _, method := range []callsetup.Method{callsetup.MethodInvite, callsetup.MethodRefer, callsetup.MethodSubscribe, callsetup.MethodMessage} {
		s.handle(route{method: method, serve: s.serveCall, match: func(req *callsetup.Request) bool {
			return participating.Serves(req) && (s.cfg.runs(FunctionCalls) || req.Method == callsetup.MethodInvite && req.URI == s.cfg.DataPSI)
		}})
	}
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
func (s *Server) feed(ev participating.Event) {
	if s.calls.feeding {
		s.calls.queue = append(s.calls.queue, ev)
	} else if err := s.step(ev); err != nil {
		s.log.Error("call event refused", "error", err)
	}
}

func (s *Server) step(ev participating.Event) error {
	c := &s.calls
	c.feeding = true
	outputs, err := c.machine.Handle(time.Now(), ev)
	s.carryOutAll(s.hold(outputs))
	return err
}

// carryOutAll ends a step that has set feeding.
func (s *Server) carryOutAll(outputs []participating.Output) {
	c := &s.calls
	for _, o := range outputs {
		s.carryOut(o)
	}
	queue := c.queue
	c.feeding, c.queue = false, nil
	for _, ev := range queue {
		s.feed(ev)
	}
	c.alarm.set(c.machine.Deadline())
}

func (s *Server) serveCall(in *incoming) {
	c := &s.calls
	ev := participating.ReceiveRequest{ID: c.machine.NewID(), Request: in.req, Client: in.from.client, PublicID: in.from.publicID, DataOnly: !in.from.serves(false)}
	if target, _ := callsetup.SplitParams(in.req.Header.Get("Target-Dialog")); target != "" {
		ev.Target = c.byCallID[target]
	}
	if in.req.Method == callsetup.MethodInvite || in.req.Method == callsetup.MethodSubscribe {
		d := &callDialog{dialog: in.accept(s.callHandlers(ev.ID))}
		if callID := in.req.Header.Get("Call-ID"); c.byCallID[callID] == 0 {
			d.callID, c.byCallID[callID] = callID, ev.ID
		}
		c.dialogs[ev.ID] = d
	}
	s.receive(in, ev)
}

func (s *Server) receive(in *incoming, ev participating.ReceiveRequest) {
	s.calls.requests[ev.ID] = in
	s.sawLocation(in.from, in.req.Body)
	s.feed(ev)
}

func (s *Server) callHandlers(id participating.ID) (onRequest func(*incoming), onEnd func()) {
	c := &s.calls
	onRequest = func(in *incoming) {
		if in.req.Method == callsetup.MethodAck {
			s.feed(participating.ReceiveAck{Dialog: id, Request: in.req})
			return
		}
		s.receive(in, participating.ReceiveRequest{ID: c.machine.NewID(), Dialog: id, Request: in.req})
	}
	onEnd = func() {
		delete(c.requests, id)
		delete(c.byCallID, c.dialogs[id].callID)
		delete(c.dialogs, id)
		s.feed(participating.DialogEnded{Dialog: id})
	}
	return onRequest, onEnd
}

func (s *Server) carryOut(o participating.Output) {
	c := &s.calls
	switch o := o.(type) {
	case participating.SendRequest:
		s.sendCallRequest(o)
	case participating.SendResponse:
		if in := c.requests[o.ID]; in != nil {
			if in.reply(o.Response); o.Response.Final() {
				delete(c.requests, o.ID)
			}
		}
	case participating.CancelRequest:
		if cancel := c.ringing[o.ID]; cancel != nil {
			cancel()
		}
	case participating.EndDialog:
		if d := c.dialogs[o.Dialog]; d != nil {
			d.hangupWith(o.Bye)
		}
	case participating.SendControl:
		s.media.sendControl(o)
	case participating.SetMedia:
		s.media.connect(o)
	case participating.ClosePorts:
		s.media.closePorts(o.Dialog)
	case participating.Controlled:
		status, ok := o.Output.(controlling.GroupStatus)
		if !ok {
			s.media.carryOut(o.Output)
			return
		}
		s.noteEmergency(status)
		s.on.groupStatus.fire(status)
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
		s.log.Info("emergency over", "group", status.Group, "by", status.By)
	}
}

func (s *Server) sendCallRequest(o participating.SendRequest) {
	done := func(res *callsetup.Response) { s.feed(participating.ReceiveResponse{ID: o.ID, Response: res}) }
	d, to := s.calls.dialogs[o.Dialog], s.binding(o.Client)
	switch {
	case d != nil && o.Rings:
		s.ring(d, o, done)
	case d != nil:
		d.send(o.Request, done)
	case o.Dialog != 0:
		done(&callsetup.Response{Status: 481})
	case to == nil:
		done(&callsetup.Response{Status: 480})
	case o.Request.Method != callsetup.MethodInvite:
		s.send(to, o.Request, done)
	default:
		req, ok := s.outgoing(to, o.Request, false)
		if !ok {
			done(&callsetup.Response{Status: 500})
			return
		}
		d := &dialog{s: s, with: to}
		handler := d.handler(s.callHandlers(o.ID))
		handler.Response = s.opened(to, done)
		d.sip = s.ua.Invite(req, to.flow, handler)
		s.calls.dialogs[o.ID] = &callDialog{dialog: d}
	}
}

// ring sends the re-INVITE that offers a call in a pre-established session.
func (s *Server) ring(d *callDialog, o participating.SendRequest, done func(*callsetup.Response)) {
	req, ok := s.outgoing(d.with, o.Request, true)
	if !ok {
		done(&callsetup.Response{Status: 500})
		return
	}
	s.calls.ringing[o.ID] = d.sip.Ring(req, s.opened(d.with, func(res *callsetup.Response) {
		if res.Final() {
			delete(s.calls.ringing, o.ID)
		}
		done(res)
	}))
}

func (s *Server) replaces(dialog participating.ID) string {
	if d := s.calls.dialogs[dialog]; d != nil {
		return d.sip.Replaces()
	}
	return ""
}
