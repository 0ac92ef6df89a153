package server

import (
	"context"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/driver"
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
	machine *presence.Function
	driver  *driver.Driver[presence.Event, presence.Output]
	held    map[string][]*incoming // the calls that wait to learn who holds a peer's alias
	resumed *callsetup.Request     // the one of them in hand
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
	p.machine, err = presence.NewFunction(presence.Config{
		Directory: s.dir, Host: s.cfg.Domain, PSI: s.cfg.PSI,
		AffiliateAll: s.cfg.Presence.AffiliateAll || !serves, AliasLimits: s.cfg.Presence.AliasLimits,
		Routes: s.peerRoutes(), ControllingPSI: s.controllingPSI(), DataPSI: s.cfg.DataPSI, Clients: s.clientsOf,
	})
	if err != nil {
		return err
	}
	p.driver = drive(s, "presence", s.sendForPresence, p.machine, s.carryOutPresence)
	serve := func(in *incoming) { p.driver.ServeFrom(in, in.from.client) }
	for _, method := range []callsetup.Method{callsetup.MethodPublish, callsetup.MethodSubscribe, callsetup.MethodMessage} {
		r := route{method: method, senders: fromPeers, match: presence.Serves, serve: serve}
		if serves {
			r.senders |= fromClients
		}
		if serves || len(s.cfg.Partners) > 0 {
			s.handle(r)
		}
	}
	s.followPeers()
	s.followClients(false, &s.on.clientUp, &s.on.clientDown)
	s.followClients(true, &s.identity.dataUp, &s.identity.dataDown)
	s.on.userChanged.add(func(id string) { s.tellPresence(presence.UserChanged{User: id}) })
	s.on.groupChanged.add(func(id string) { s.tellPresence(presence.GroupChanged{Group: id}) })
	s.on.stopping.add(func(*Server) { s.tellPresence(presence.Shutdown{}) })
	s.on.groupStatus.add(func(g controlling.GroupStatus) {
		status := map[emergency.Level]pidf.GroupStatus{emergency.Emergency: pidf.GroupEmergency, emergency.ImminentPeril: pidf.GroupInPeril}
		s.tellPresence(presence.SetActivity{Group: g.Group, InCall: g.InCall, Status: status[g.Level], By: g.By})
	})
	return nil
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

// tellPresence reports whether the function took the event.
func (s *Server) tellPresence(ev presence.Event) bool { return s.presence.driver.Handle(ev) == nil }

func (s *Server) carryOutPresence(o presence.Output) {
	switch o := o.(type) {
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
	case presence.AliasResolved:
		s.resumeCalls(o.Alias)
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

// boundAlias returns the active alias that a user has bound to a group, or "".
func (s *Server) boundAlias(user, group string) string {
	return s.presence.machine.BoundAlias(user, group)
}

// answersManually reports whether a client has published manual commencement.
func (s *Server) answersManually(c directory.Client) bool {
	return s.presence.machine.AnswersManually(c)
}
