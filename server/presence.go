package server

import (
	"context"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/pidf"
)

// PresenceConfig sets up affiliation, functional aliases, settings and regrouping.
type PresenceConfig struct {
	// AffiliateAll affiliates each client to all its user's groups as it is authorised,
	// and not only to User.ImplicitGroups. A server without [FunctionPresence] always does.
	AffiliateAll bool
	// AliasLimits is how many users may hold a functional alias at once. One that is
	// not listed has no limit.
	AliasLimits map[string]int
}

type presenceState struct {
	machine  *presence.Function
	alarm    *alarm
	requests map[presence.ID]*incoming
	dialogs  map[presence.ID]*dialog
	pending  []presence.Output
	carrying bool
}

// Affiliates returns the clients that are affiliated to a group for calls.
func (s *Server) Affiliates(group string) (clients []directory.Client) {
	s.do(func() { clients = s.affiliatedTo(group) })
	return clients
}

// AliasHolders returns all the clients of the users who have a functional alias active.
func (s *Server) AliasHolders(alias string) (clients []directory.Client) {
	s.do(func() { clients = s.aliasHolders(alias) })
	return clients
}

func (s *Server) startPresence(context.Context) (err error) {
	p, serves := &s.presence, s.cfg.runs(FunctionPresence)
	p.requests, p.dialogs = map[presence.ID]*incoming{}, map[presence.ID]*dialog{}
	p.alarm = s.newAlarm(func() { s.tellPresence(presence.Tick{}) })
	p.machine, err = presence.NewFunction(presence.Config{
		Directory: s.dir, Host: s.cfg.Domain, PSI: s.cfg.PSI,
		AffiliateAll: s.cfg.Presence.AffiliateAll || !serves, AliasLimits: s.cfg.Presence.AliasLimits,
	})
	for _, method := range []callsetup.Method{callsetup.MethodPublish, callsetup.MethodSubscribe, callsetup.MethodMessage} {
		if serves {
			s.handle(route{method: method, match: presence.Serves, serve: func(in *incoming) { s.servePresence(in, 0) }})
		}
	}
	s.followClients(false, &s.on.clientUp, &s.on.clientDown)
	s.followClients(true, &s.identity.dataUp, &s.identity.dataDown)
	s.on.userChanged.add(func(id string) { s.tellPresence(presence.UserChanged{User: id}) })
	s.on.groupChanged.add(func(id string) { s.tellPresence(presence.GroupChanged{Group: id}) })
	s.on.stopping.add(func(*Server) { s.tellPresence(presence.Shutdown{}) })
	s.on.groupStatus.add(func(g controlling.GroupStatus) {
		status := map[emergency.Level]pidf.GroupStatus{emergency.Emergency: pidf.GroupEmergency, emergency.ImminentPeril: pidf.GroupInPeril}
		s.tellPresence(presence.SetActivity{Group: g.Group, InCall: g.InCall, Status: status[g.Level], By: g.By})
	})
	return err
}

// followClients keeps the function told of one service's clients and their settings.
func (s *Server) followClients(mcdata bool, up, down *hook[*binding]) {
	settings := func(b *binding) {
		s.tellPresence(presence.SetSettings{Client: b.client, MCData: mcdata, Settings: b.settings(mcdata)})
	}
	up.add(func(b *binding) {
		s.tellPresence(presence.AddClient{Client: b.client, MCData: mcdata})
		settings(b)
	})
	down.add(func(b *binding) { s.tellPresence(presence.RemoveClient{Client: b.client, MCData: mcdata}) })
	s.identity.settingsChanged.add(settings)
}

func (s *Server) servePresence(in *incoming, dialog presence.ID) {
	id := s.presence.machine.NewID()
	s.presence.requests[id] = in
	s.tellPresence(presence.ReceiveRequest{ID: id, Dialog: dialog, Client: in.from.client, Request: in.req})
}

// tellPresence reports whether the function took the event. The outputs of one that a
// hook raises wait for those in hand, so that NOTIFYs keep their order.
func (s *Server) tellPresence(ev presence.Event) bool {
	p := &s.presence
	out, err := p.machine.Handle(time.Now(), ev)
	p.alarm.set(p.machine.Deadline())
	if p.pending = append(p.pending, out...); !p.carrying {
		p.carrying = true
		for i := 0; i < len(p.pending); i++ {
			s.carryOutPresence(p.pending[i])
		}
		p.pending, p.carrying = nil, false
	}
	return err == nil
}

func (s *Server) carryOutPresence(o presence.Output) {
	p := &s.presence
	switch o := o.(type) {
	case presence.SendResponse:
		in := p.requests[o.ID]
		if delete(p.requests, o.ID); o.Accept {
			p.dialogs[o.ID] = in.accept(func(in *incoming) { s.servePresence(in, o.ID) }, func() {
				delete(p.dialogs, o.ID)
				s.tellPresence(presence.DialogEnded{Dialog: o.ID})
			})
		}
		in.reply(o.Response)
	case presence.SendNotify:
		if d := p.dialogs[o.Dialog]; d != nil {
			d.send(o.Request, nil)
		}
	case presence.SendRequest:
		answer := func(res *callsetup.Response) { s.tellPresence(presence.ReceiveResponse{ID: o.ID, Response: res}) }
		if b := s.binding(o.Client); b != nil {
			s.sendInTurn(b, o.Request, answer)
		} else {
			answer(&callsetup.Response{Status: 480})
		}
	case presence.Affiliated:
		if !o.MCData {
			s.on.affiliated.fire(affiliation{o.Client, o.Group})
		}
	case presence.Deaffiliated:
		if !o.MCData {
			s.on.deaffiliated.fire(affiliation{o.Client, o.Group})
		}
	case presence.AliasesChanged:
		s.on.aliasesChanged.fire(o.User)
	case presence.SetGroup:
		if err := s.setGroup(o.Group); err != nil {
			s.log.Error("cannot create a regroup", "error", err)
		}
	case presence.RemoveGroup:
		if err := s.removeGroup(o.Group); err != nil {
			s.log.Error("cannot remove a regroup", "error", err)
		}
	}
}

// affiliatedTo returns the clients affiliated to a group, in a steady order.
func (s *Server) affiliatedTo(group string) []directory.Client {
	return s.presence.machine.Affiliates(group, false)
}

func (s *Server) isAffiliated(c directory.Client, group string) bool {
	return s.presence.machine.IsAffiliated(c, group, false)
}

// affiliate is implicit affiliation of a member. It reports false at the user's limit.
func (s *Server) affiliate(c directory.Client, group string) bool {
	return s.tellPresence(presence.Affiliate{Client: c, Group: group})
}

// deaffiliate undoes affiliate.
func (s *Server) deaffiliate(c directory.Client, group string) {
	s.tellPresence(presence.Deaffiliate{Client: c, Group: group})
}

// aliasHolders returns all the clients of the users who have a functional alias active.
func (s *Server) aliasHolders(alias string) []directory.Client {
	return s.presence.machine.AliasHolders(alias, false)
}

// answersManually reports whether a client has published manual commencement.
func (s *Server) answersManually(c directory.Client) bool {
	return s.presence.machine.AnswersManually(c)
}
