package server

import (
	"bytes"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// maxHeldCalls bounds the calls that wait to learn who holds one alias.
const maxHeldCalls = 1024

// followPeers keeps the presence function told of the links.
func (s *Server) followPeers() {
	tell := func(p *peer, down bool) { s.presence.driver.Tell(presence.PeerChanged{Name: p.cfg.Name, Down: down}) }
	s.on.linkDown.add(func(p *peer) { tell(p, true) })
	s.on.linkUp.add(func(p *peer) { tell(p, false) })
	s.on.peerChanged.add(func(p *peer) { tell(p, false) })

	if !s.cfg.runs(FunctionCalls) {
		return
	}
	s.presence.held = map[string][]*incoming{}
	for _, method := range []callsetup.Method{callsetup.MethodInvite, callsetup.MethodRefer} {
		s.handle(route{method: method, serve: s.holdForAlias, match: func(req *callsetup.Request) bool {
			return req != s.presence.resumed && s.peersAliasCalled(req) != ""
		}})
	}
}

// sendForPresence keeps a peer's notices of regroups and bindings in order. Its other requests concern
// many users, of whom none may hold up the rest.
func (s *Server) sendForPresence(to *binding, req *callsetup.Request, done func(*callsetup.Response)) {
	ordered := func(p callsetup.Part) bool {
		return p.Is(mcpttinfo.RegroupContentType) || p.Is(callsetup.ResourceListsContentType)
	}
	if to.peer == nil || slices.ContainsFunc(req.Body, ordered) {
		s.sendInTurn(to, req, done)
	} else {
		s.send(to, req, done)
	}
}

// peersAliasCalled returns the functional alias that an INVITE or a REFER calls, if a peer owns it.
func (s *Server) peersAliasCalled(req *callsetup.Request) (alias string) {
	mentions := func(p callsetup.Part) bool { return bytes.Contains(p.Data, []byte("functional-alias")) }
	if len(s.partners.all()) == 0 || !slices.ContainsFunc(req.Body, mentions) {
		return ""
	}
	part, _ := req.Body.Find(callsetup.ResourceListsContentType)
	lists, err := callsetup.ParseResourceLists(part.Data)
	if err != nil || len(lists.URIs()) == 0 {
		return ""
	}
	called, err := callsetup.ParseReferral(lists.URIs()[0])
	if err != nil {
		return ""
	}
	part, _ = slices.Concat(called.Body, req.Body).Find(mcpttinfo.ContentType)
	info, err := mcpttinfo.Parse(part.Data)
	if err != nil {
		return ""
	}
	alias = info.CalledFunctionalAlias // of the holder whom our 300 has named
	if info.CallToFunctionalAlias != nil && *info.CallToFunctionalAlias {
		alias = called.URI
	}
	if alias == "" || s.partners.Home(alias) == nil {
		return ""
	}
	return alias
}

// holdForAlias lets a call wait until the alias's owner has said who holds it (TS 24.379 9A.2.2.2.8).
func (s *Server) holdForAlias(in *incoming) {
	alias := s.peersAliasCalled(in.req)
	held := s.presence.held
	if len(held[alias]) >= maxHeldCalls {
		in.Respond(s.failure(503, "too many calls wait for the owner of this alias"))
		return
	}
	held[alias] = append(held[alias], in)
	in.OnCancel(func() {
		if i := slices.Index(held[alias], in); i >= 0 {
			held[alias] = slices.Delete(held[alias], i, i+1)
		}
	})
	s.presence.driver.Tell(presence.ResolveAlias{Alias: alias})
}

func (s *Server) resumeCalls(alias string) {
	held := s.presence.held[alias]
	delete(s.presence.held, alias)
	for _, in := range held {
		s.presence.resumed = in.req
		if s.binding(in.from.client) != in.from || !s.serveRoute(in, false) {
			in.Respond(s.failure(480, "the call cannot be served"))
		}
	}
	s.presence.resumed = nil
}
