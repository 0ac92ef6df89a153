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
	serve     func(*incoming)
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
	s.ua, err = sipua.New(ctx, sipua.Config{
		Stack: s.cfg.SIP, Addr: s.cfg.SIPAddress, TLSAddr: s.cfg.SIPTLSAddress, TLS: s.cfg.TLS, Advertise: s.cfg.publicAddress(),
		Identity: s.cfg.PSI, MaxUDPRequest: s.cfg.MaxUDPRequest, Logger: s.log,
		ListenPacket: s.cfg.ListenPacket, Listen: s.cfg.Listen, Dial: s.cfg.sipDial,
		Admit: func(in *sipua.Incoming) (rank sipua.Rank, sender string) {
			s.whileOpen(func() { rank, sender = s.rank(&incoming{s: s, sip: in, req: in.Request}) })
			return rank, sender
		},
		OnOverload: func() { s.counters.overloads.Add(1) },
		OnShun:     func() { s.counters.rateLimited.Add(1) },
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
	if s.serveRoute(in, true) {
		return
	}
	if !slices.ContainsFunc(s.routes, func(r route) bool { return r.method == in.req.Method }) {
		in.reply(&callsetup.Response{Status: 405, Header: callsetup.Header{{Name: "Allow", Value: s.allowed()}}})
		return
	}
	from, refusal := s.identify(in)
	if refusal != nil {
		in.reply(refusal)
		return
	}
	s.dispatchFrom(in, from)
}

// allowed lists the methods that the server's functions take (RFC 3261 20.5).
func (s *Server) allowed() string {
	methods := []string{"OPTIONS"}
	for _, r := range s.routes {
		if methods = append(methods, string(r.method)); r.method == callsetup.MethodInvite {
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
	case !s.isAddressee(in.req):
		in.reply(s.failure(404, "the Request-URI is no public service identity of this server"))
	case s.serveRoute(in, false):
	case in.req.Method == callsetup.MethodSubscribe || in.req.Method == callsetup.MethodPublish:
		in.refuse(489, 0)
	default:
		warning := callsetup.Warning{Code: callsetup.WarningNotAllowed, Host: s.cfg.Domain}
		warning.Text = warning.Code.Meaning() + " due to a kind of request that this server does not serve"
		in.reply(&callsetup.Response{Status: 403, Header: callsetup.Header{{Name: "Warning", Value: warning.String()}}})
	}
	if in.from != nil {
		s.heardFrom(from)
	}
}

// isAddressee reports whether a request is to one of the server's service identities (TS 24.379 6.3.7.1), or to
// its address, where the identities of sessions are. Document servers may have any name.
func (s *Server) isAddressee(req *callsetup.Request) bool {
	if event, _ := callsetup.SplitParams(req.Header.Get("Event")); strings.EqualFold(event, "xcap-diff") {
		return true
	}
	user, host := userAndHost(req.URI)
	if addr, err := netip.ParseAddr(host); err == nil && addr == s.SIPAddr().Addr() {
		return true
	}
	return slices.ContainsFunc([]string{s.cfg.PSI, s.cfg.DataPSI}, func(psi string) bool {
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
		if r.anonymous == anonymous && r.fits(in.req) {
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
	case errors.Is(err, callsetup.ErrIntegrity):
		in.refuse(403, 139)
	case err != nil:
		in.refuse(403, 140)
	default:
		opened := *in.req
		opened.Body = body
		in.req, in.from = &opened, from
	}
	return err == nil
}

// reply sends a response, protected for the sender if that is known.
func (in *incoming) reply(res *callsetup.Response) {
	if in.from != nil {
		protected := *res
		var err error
		if protected.Body, err = in.from.protect(res.Body); err != nil {
			in.s.log.Error("cannot protect a response", "error", err)
			protected = callsetup.Response{Status: 500}
		}
		res = &protected
	}
	if res.Status >= 400 && res.Status != 401 {
		in.s.counters.refusals.Add(1)
	}
	user := ""
	if in.from != nil {
		user = in.from.client.User
	}
	in.sip.RespondTo(user, res)
}

// refuse replies with a status and, unless it is zero, an MCPTT warning.
func (in *incoming) refuse(status int, warning callsetup.WarningCode) {
	in.reply(in.s.refusal(status, warning))
}

func (s *Server) refusal(status int, warning callsetup.WarningCode) *callsetup.Response {
	res := &callsetup.Response{Status: status}
	if warning != 0 {
		res.Header.Add("Warning", callsetup.Warning{Code: warning, Host: s.cfg.Domain}.String())
	}
	return res
}

// failure is a refusal for a cause that the standard has no warning for.
func (s *Server) failure(status int, cause string) *callsetup.Response {
	warning := callsetup.Warning{Text: cause, Host: s.cfg.Domain}
	return &callsetup.Response{Status: status, Header: callsetup.Header{{Name: "Warning", Value: warning.String()}}}
}

// outgoing returns a copy of a request, protected for a client. Without a dialog it
// is addressed to that client too.
func (s *Server) outgoing(to *binding, req *callsetup.Request, inDialog bool) (*callsetup.Request, bool) {
	out := *req
	out.Header = slices.Clone(req.Header)
	var err error
	if out.Body, err = to.protect(req.Body); err != nil {
		s.log.Error("cannot protect a request", "method", req.Method, "error", err)
		return nil, false
	}
	if !inDialog {
		to.address(&out)
	}
	return &out, true
}

// opened wraps a callback so that it runs under the lock, with the response in the
// clear. XML that fails its check is left out.
func (s *Server) opened(from *binding, done func(*callsetup.Response)) func(*callsetup.Response) {
	if done == nil {
		return nil
	}
	return func(res *callsetup.Response) {
		s.whileOpen(func() {
			opened := *res
			var err error
			if opened.Body, err = from.unprotect(res.Body); err != nil {
				s.log.Debug("response fails its protection", "user", from.client.User, "error", err)
				opened.Body = slices.DeleteFunc(slices.Clone(res.Body), func(p callsetup.Part) bool { return !p.Is("application/sdp") })
			}
			if sipua.IsRefusal(res) && !sipua.Local(res) && res.Status != 487 { // that one answers our own CANCEL
				s.log.Info("refused by a client", "user", from.client.User, "status", res.Status, "cause", sipua.Cause(res))
			}
			done(&opened)
		})
	}
}

// fail gives done the response to a request that was never sent.
func (s *Server) fail(done func(*callsetup.Response), status int) {
	if done != nil {
		s.post(func() { done(&callsetup.Response{Status: status}) })
	}
}

// send sends a request that opens no dialog. done may be nil.
func (s *Server) send(to *binding, req *callsetup.Request, done func(*callsetup.Response)) {
	if out, ok := s.outgoing(to, req, false); ok {
		s.ua.Send(out, to.flow, s.opened(to, done))
	} else {
		s.fail(done, 500)
	}
}

// A dialog is an INVITE session or a subscription with a client.
type dialog struct {
	s    *Server
	sip  *sipua.Dialog
	with *binding
}

// accept makes a dialog of an INVITE or SUBSCRIBE, which is then answered with reply.
// onRequest gets the later requests, in the clear, among them an ACK with a body, which takes no reply, and onEnd runs once.
func (in *incoming) accept(onRequest func(*incoming), onEnd func()) *dialog {
	d := &dialog{s: in.s, with: in.from}
	in.sip.Flow = in.sip.Flow.Tie(in.from.flow)
	d.sip = in.sip.Accept(d.handler(onRequest, onEnd))
	return d
}

func (d *dialog) handler(onRequest func(*incoming), onEnd func()) sipua.Handler {
	return sipua.Handler{
		Request: func(sip *sipua.Incoming) {
			d.s.whileOpen(func() {
				d.s.counters.requests.Add(1)
				if in := (&incoming{s: d.s, sip: sip, req: sip.Request}); in.withinRate(d.with) && in.open(d.with) {
					onRequest(in)
				}
			})
		},
		Ack: func(ack *callsetup.Request) {
			if len(ack.Body) > 0 { // an answer
				d.s.whileOpen(func() { onRequest(&incoming{s: d.s, req: ack, from: d.with}) })
			}
		},
		End: func(error) { d.s.whileOpen(onEnd) },
	}
}

// send sends a request in the dialog. done may be nil.
func (d *dialog) send(req *callsetup.Request, done func(*callsetup.Response)) {
	if out, ok := d.s.outgoing(d.with, req, true); ok {
		d.sip.Send(out, d.s.opened(d.with, done))
	} else {
		d.s.fail(done, 500)
	}
}

// hangupWith ends the dialog. bye may be nil.
func (d *dialog) hangupWith(bye *callsetup.Request) {
	if bye != nil {
		if out, ok := d.s.outgoing(d.with, bye, true); ok {
			d.sip.HangupWith(out)
			return
		}
	}
	d.sip.Hangup()
}
