package client

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/sdp"
)

// An exchange is a request of ours, in the clear, and its final response.
type exchange struct {
	request  *callsetup.Request
	response *callsetup.Response
}

func (c *Client) openSIP(ctx context.Context) error {
	proxy, err := sipua.FlowTo(c.cfg.Proxy)
	if err != nil && c.cfg.Proxy != "" {
		return fmt.Errorf("the proxy: %w", err)
	}
	c.cfg.SIPAddress = loopbackFor(c.cfg.SIPAddress, proxy.Addr)
	c.ua, err = sipua.New(ctx, sipua.Config{
		Stack: c.cfg.SIP, Addr: c.cfg.SIPAddress, Advertise: c.cfg.PublicAddress, Proxy: c.cfg.Proxy, TLS: c.cfg.TLS,
		ListenPacket: c.cfg.ListenPacket, Listen: c.cfg.Listen, Dial: c.cfg.sipDial, Resolver: c.cfg.Resolver, Logger: c.log,
		OnRequest: func(in *sipua.Incoming) { c.whileOpen(func() { c.route(in) }) },
		OnDisconnect: func(flow sipua.Flow) {
			if flow == (sipua.Flow{}) {
				c.whileOpen(c.hooks.disconnected.run)
			}
		},
		OnSilence: func() { c.whileOpen(func() { c.reconnect(errSilence) }) },
		Authorize: c.answerChallenge,
	})
	c.network = networkState{overUDP: err == nil && c.ua.ProxyTransport() == sipua.UDP, hurryAgain: c.newAlarm(c.hurry)}
	c.nodes.urls, c.nodes.watch = c.cfg.Identity.nodeURLs(), c.newAlarm(c.watchNode)
	c.setProxy(c.cfg.Proxy)
	return err
}

// loopbackFor returns own, on the proxy's IP version if both are on loopback. TCP would reach the other version, but no media.
func loopbackFor(own, proxy string) string {
	from, _ := netip.ParseAddrPort(own)
	to, _ := netip.ParseAddrPort(proxy)
	if from.Addr().IsLoopback() && to.Addr().IsLoopback() && from.Addr().Unmap().Is4() != to.Addr().Unmap().Is4() {
		return netip.AddrPortFrom(to.Addr(), from.Port()).String()
	}
	return own
}

func (c *Client) setProxy(proxy string) {
	flow, _ := sipua.FlowTo(proxy)            // the agent has taken it
	addr, _ := netip.ParseAddrPort(flow.Addr) // or else it is a name
	c.network.proxy, c.network.proxyHost = proxy, addr.Addr()
}

// contact returns the URI at which the server reaches the client.
func (c *Client) contact() string { return c.ua.Contact("") }

// sameHost counts all loopback addresses as one, since a reply may come from any.
func sameHost(a, b netip.Addr) bool {
	return a.Unmap().WithZone("") == b.Unmap().WithZone("") || a.IsLoopback() && b.IsLoopback()
}

// route finds who takes a request outside a dialog.
func (c *Client) route(in *sipua.Incoming) {
	takes := func(route func(*sipua.Incoming) bool) bool { return route(in) }
	switch {
	case !c.cfg.AnySource && c.network.proxyHost.IsValid() && !sameHost(in.Flow.Source.Addr(), c.network.proxyHost):
		in.Respond(&callsetup.Response{Status: 403, Header: c.because("the request does not come from the client's server")})
	case c.closing || c.ready() != nil:
		c.respond(in, &callsetup.Response{Status: 480, Header: c.because("the client is starting or closing")})
	case slices.ContainsFunc(c.hooks.sealedRoutes, takes), !c.admit(in), slices.ContainsFunc(c.hooks.routes, takes):
	default:
		c.calls.driver.Serve(incoming{c, in})
	}
}

// admit puts a request's body in the clear, or else responds to it.
func (c *Client) admit(in *sipua.Incoming) bool {
	if c.events.full() && in.Method != callsetup.MethodBye {
		in.Respond(&callsetup.Response{Status: 503, Reason: "Events Not Read"})
		return false
	}
	body, err := c.protection().Unprotect(in.Body)
	switch {
	case err == nil:
	case in.Method == callsetup.MethodBye: // which ends its dialog whatever we answer
		body = nil
	default:
		c.log.Warn("request refused", "method", in.Method, "error", err)
		warning := callsetup.Warning{Code: callsetup.WarningDecryption, Host: c.ua.Addr().String()}
		if errors.Is(err, callsetup.ErrIntegrity) {
			warning.Code = callsetup.WarningIntegrity
		}
		in.Respond(&callsetup.Response{Status: 403, Header: callsetup.Header{{Name: "Warning", Value: warning.String()}}})
		return false
	}
	plain := *in.Request
	plain.Body = c.withCodecNamed(body, nil)
	in.Request = &plain
	return true
}

// respond protects and sends a response.
func (c *Client) respond(in *sipua.Incoming, res *callsetup.Response) {
	sealed := *res
	var err error
	sealed.Body, err = c.protect(res.Body)
	if err != nil {
		c.log.Error("protecting a response", "error", err)
		sealed = callsetup.Response{Status: 500}
	}
	in.Respond(&sealed)
}

// because returns the header that gives a refusal's cause.
func (c *Client) because(cause string) callsetup.Header {
	return callsetup.Header{{Name: "Warning", Value: callsetup.Warning{Text: cause, Host: c.ua.Addr().String()}.String()}}
}

// seal returns a request as it travels. If it cannot be protected, the result is nil
// and done gets a made-up response.
func (c *Client) seal(req *callsetup.Request, done func(*callsetup.Response)) *callsetup.Request {
	body, err := c.protect(req.Body)
	if err != nil {
		c.log.Error("protecting a request", "method", req.Method, "error", err)
		if done != nil {
			c.later(func() { done(&callsetup.Response{Status: 400, Reason: err.Error()}) })
		}
		return nil
	}
	return &callsetup.Request{Method: req.Method, URI: req.URI, Header: slices.Clone(req.Header), Body: body}
}

// sealFirst is seal for a request outside a dialog, which must say who sends it.
func (c *Client) sealFirst(req *callsetup.Request, done func(*callsetup.Response)) *callsetup.Request {
	sealed := c.seal(req, done)
	if sealed != nil && !sealed.Header.Has("From") {
		sealed.Header.Add("From", callsetup.Address{URI: c.publicID()}.String())
	}
	return sealed
}

// onResponse returns the callback that gives done, which may be nil, a response in
// the clear and under the lock. XML that fails its check is left out: the status
// still counts, because the transaction is over.
func (c *Client) onResponse(req *callsetup.Request, done func(*callsetup.Response)) func(*callsetup.Response) {
	return func(res *callsetup.Response) {
		c.whileOpen(func() {
			c.noteNAT(res)
			body, err := c.protection().Unprotect(res.Body)
			if err != nil || len(body) > 0 {
				if err != nil {
					c.log.Warn("response body dropped", "method", req.Method, "status", res.Status, "error", err)
					body = slices.DeleteFunc(slices.Clone(res.Body), func(p callsetup.Part) bool { return !p.Is(sdp.ContentType) })
				}
				named := c.withCodecNamed(body, req.Body)
				res = &callsetup.Response{Status: res.Status, Reason: res.Reason, Header: res.Header, Body: named}
			}
			if sipua.IsRefusal(res) && !sipua.Local(res) {
				c.log.Info("request refused", "method", req.Method, "status", res.Status, "cause", sipua.Cause(res))
			}
			if done != nil {
				done(res)
			}
			if res.Final() {
				for _, hear := range c.hooks.answered {
					hear(exchange{req, res})
				}
			}
		})
	}
}

// send protects and sends a request that opens no dialog. done may be nil.
func (c *Client) send(req *callsetup.Request, done func(*callsetup.Response)) {
	sealed := c.sealFirst(req, done)
	if sealed != nil {
		c.ua.Send(sealed, sipua.Flow{}, c.onResponse(req, done))
	}
}
