package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// A route takes some of the SIP requests that come outside a dialog. The first
// that fits wins.
type route struct {
	method callsetup.Method
	event  string                        // the Event package, if it matters
	match  func(*callsetup.Request) bool // nil fits all
	// An anonymous route sees requests as they came, before their sender is known, and
	// must authenticate them itself. Those are tried first.
	anonymous bool
	senders   senders // zero means fromClients
	serve     func(*incoming)
}

// senders is a set of the kinds of known sender.
type senders uint8

const (
	fromClients senders = 1 << iota
	fromPeers
)

func (r route) takes(from *binding) bool {
	if from != nil && from.peer != nil {
		return r.senders&fromPeers != 0
	}
	return r.senders != fromPeers
}

func (s *Server) handle(r route) { s.routes = append(s.routes, r) }

func (r route) fits(req *callsetup.Request) bool {
	event, _ := callsetup.SplitParams(req.Header.Get("Event"))
	return r.method == req.Method && (r.event == "" || strings.EqualFold(r.event, event)) && (r.match == nil || r.match(req))
}

// An incoming is a request that waits for its response.
type incoming struct {
	s    *Server
	sip  *sipua.Incoming
	req  *callsetup.Request // in the clear, once from is set
	from *binding           // nil on an anonymous route
}

func (s *Server) startSIP(ctx context.Context) (err error) {
	tlsAddress, secure := s.sipTLS()
	s.ua, err = sipua.New(ctx, sipua.Config{
		Stack: s.cfg.SIP, Addr: s.cfg.SIPAddress, TLSAddr: tlsAddress, TLS: s.linkTLS(secure), Advertise: s.cfg.publicAddress(),
		Identity: s.cfg.PSI, MaxUDPRequest: s.cfg.MaxUDPRequest, Logger: s.log,
		ListenPacket: s.cfg.ListenPacket, Listen: s.cfg.Listen, Dial: s.cfg.sipDial,
		Admit: func(in *sipua.Incoming) (rank sipua.Rank, sender string) {
			rank = sipua.Closing
			s.whileOpen(func() { rank, sender = s.rank(&incoming{s: s, sip: in, req: in.Request}) })
			return rank, sender
		},
		OnOptions: func(in *sipua.Incoming) (refusal *callsetup.Response) {
			s.whileOpen(func() { refusal = s.serveOptions(in) })
			return refusal
		},
		OnDisconnect: s.connectionEnded,
		OnOverload:   func() { s.counters.overloads.Add(1) },
		OnRefusal:    s.publishRefusal,
		OnShun:       func() { s.counters.rateLimited.Add(1) },
		OnRequest: func(in *sipua.Incoming) {
			s.whileOpen(func() { s.dispatch(&incoming{s: s, sip: in, req: in.Request}) })
		},
	})
	if err != nil {
		return fmt.Errorf("SIP: %w", err)
	}
	return nil
}

// publicAddress is zero where the address listened on will do.
func (c *Config) publicAddress() netip.Addr {
	host, _, _ := net.SplitHostPort(c.SIPAddress)
	listen, _ := netip.ParseAddr(host)
	if c.PublicAddress.IsValid() || host != "" && !listen.IsUnspecified() {
		return c.PublicAddress
	}
	addrs, _ := net.InterfaceAddrs()
	for _, want4 := range []bool{true, false} {
		for _, a := range addrs {
			if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().IsGlobalUnicast() && p.Addr().Is4() == want4 {
				return p.Addr()
			}
		}
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}

func (s *Server) dispatch(in *incoming) {
	s.counters.requests.Add(1)
	if p := s.peerSending(in.sip); p != nil {
		s.dispatchFromPeer(in, p)
		return
	}
	if s.node.turnAway(in) || s.serveRoute(in, true) {
		return
	}
	if !slices.ContainsFunc(s.routes, func(r route) bool { return r.method == in.req.Method }) {
		in.Respond(&callsetup.Response{Status: 405, Header: callsetup.Header{{Name: "Allow", Value: s.allowed()}}})
		return
	}
	from, refusal := s.identify(in)
	if refusal != nil {
		in.Respond(refusal)
		return
	}
	s.dispatchFrom(in, from)
}

// allowed lists the methods that the server's functions take (RFC 3261 20.5).
func (s *Server) allowed() string {
	methods := []string{"OPTIONS"}
	for _, r := range s.routes {
		methods = append(methods, string(r.method))
		if r.method == callsetup.MethodInvite {
			methods = append(methods, "ACK", "BYE", "CANCEL", "INFO", "PRACK", "UPDATE")
		}
	}
	slices.Sort(methods)
	return strings.Join(slices.Compact(methods), ", ")
}

// dispatchFrom serves a request whose sender is known.
func (s *Server) dispatchFrom(in *incoming, from *binding) {
	switch {
	case !in.open(from):
	case !s.isAddressee(in.req, from):
		in.Respond(s.failure(404, "the Request-URI is no public service identity of this server"))
	case s.serveRoute(in, false):
	case in.req.Method == callsetup.MethodSubscribe || in.req.Method == callsetup.MethodPublish:
		in.refuse(489, 0)
	default:
		in.Respond(s.notAllowed("a kind of request that this server does not serve"))
	}
	if in.from != nil && from.peer == nil {
		s.heardFrom(from)
	}
}

// isAddressee reports whether a request is to one of the server's service identities (TS 24.379 6.3.7.1), or to
// its address, where the identities of sessions are. Document servers may have any name.
func (s *Server) isAddressee(req *callsetup.Request, from *binding) bool {
	if event, _ := callsetup.SplitParams(req.Header.Get("Event")); strings.EqualFold(event, "xcap-diff") {
		return true
	}
	user, host := userAndHost(req.URI)
	if addr, err := netip.ParseAddr(host); err == nil && addr == s.SIPAddr().Addr() {
		return true
	}
	ours := []string{s.cfg.PSI, s.cfg.DataPSI}
	if from.peer != nil {
		ours = append(ours, s.controllingPSI(), s.dataControllingPSI())
	}
	return slices.ContainsFunc(ours, func(psi string) bool {
		ourUser, ourHost := userAndHost(psi)
		return user == ourUser && strings.EqualFold(host, ourHost)
	})
}

// userAndHost drops a SIP URI's scheme, port and parameters.
func userAndHost(uri string) (user, host string) {
	_, host, _ = strings.Cut(uri, ":")
	if before, after, ok := strings.Cut(host, "@"); ok {
		user, host = before, after
	}
	host, _, _ = strings.Cut(host, ";")
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return user, strings.Trim(host, "[]")
}

func (s *Server) serveRoute(in *incoming, anonymous bool) bool {
	for _, r := range s.routes {
		if r.anonymous == anonymous && r.takes(in.from) && r.fits(in.req) {
			r.serve(in)
			return true
		}
	}
	return false
}

// open verifies and decrypts a request from a known sender, or refuses it.
func (in *incoming) open(from *binding) bool {
	body, err := from.unprotect(in.req.Body)
	switch {
	case err == nil && from.peer != nil && from.peer.isReplay(in.req):
		in.Respond(in.s.notAllowed("a protected body that has been sent before"))
		return false
	case errors.Is(err, callsetup.ErrIntegrity):
		in.refuse(403, callsetup.WarningIntegrity)
	case err != nil:
		in.refuse(403, callsetup.WarningDecryption)
	default:
		opened := *in.req
		opened.Body = body
		in.req, in.from = &opened, from
	}
	return err == nil
}

// Respond sends a response, protected for the sender if that is known.
func (in *incoming) Respond(res *callsetup.Response) {
	if in.from != nil {
		protected := *res
		var err error
		protected.Body, err = in.from.protect(res.Body)
		if err != nil {
			in.s.log.Error("cannot protect a response", "error", err)
			protected = callsetup.Response{Status: 500}
		}
		res = &protected
	}
	if res.Status >= 400 && res.Status != 401 {
		in.s.counters.refusals.Add(1)
	}
	var user, group string
	if in.from != nil {
		user = in.from.client.User
		if in.from.peer != nil {
			user = in.from.peer.cfg.PSI
		}
		if sipua.IsRefusal(res) {
			group = in.s.groupNamedIn(in.req)
		}
	}
	in.sip.RespondTo(user, group, res)
}

// refuse replies with a status and, unless it is zero, an MCPTT warning.
func (in *incoming) refuse(status int, warning callsetup.WarningCode) {
	in.Respond(in.s.refusal(status, warning))
}

func (s *Server) refusal(status int, warning callsetup.WarningCode) *callsetup.Response {
	res := &callsetup.Response{Status: status}
	if warning != 0 {
		res.Header.Add("Warning", callsetup.Warning{Code: warning, Host: s.cfg.Domain}.String())
	}
	return res
}

// notAllowed is warning 100, which must say what it is due to (TS 24.379 4.4.2).
func (s *Server) notAllowed(dueTo string) *callsetup.Response {
	warning := callsetup.Warning{Code: callsetup.WarningNotAllowed, Host: s.cfg.Domain}
	warning.Text = warning.Code.Meaning() + " due to " + dueTo
	return &callsetup.Response{Status: 403, Header: callsetup.Header{{Name: "Warning", Value: warning.String()}}}
}

// failure is a refusal for a cause that the standard has no warning for.
func (s *Server) failure(status int, cause string) *callsetup.Response {
	warning := callsetup.Warning{Text: cause, Host: s.cfg.Domain}
	return &callsetup.Response{Status: status, Header: callsetup.Header{{Name: "Warning", Value: warning.String()}}}
}
