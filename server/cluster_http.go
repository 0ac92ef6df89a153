package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"
)

const (
	nodePath = "/node"
	// nodeDialLimit is what a node that hangs costs the one who asks it.
	nodeDialLimit = 3 * time.Second
)

// ServeNodes has a handler take the requests that the cluster's other nodes make by [Server.AskNode].
// Nobody else reaches it. Call it once at most: package admin does.
func (s *Server) ServeNodes(handler http.Handler) {
	s.mux.Handle(nodePath+"/", s.onlyNodes(http.StripPrefix(nodePath, handler)))
}

func (s *Server) onlyNodes(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.TLS == nil || !slices.ContainsFunc(s.peersShowing(r.TLS.PeerCertificates), func(p *peer) bool { return p.route.Trusted }) {
			http.Error(w, "only for the nodes of this cluster", http.StatusForbidden)
			return
		}
		handler.ServeHTTP(w, r)
	})
}

// AskNode sends a request to the handler that another node has given to [Server.ServeNodes], by mutual
// TLS under the cluster key. Of the request's URL, only the path and the query count.
func (s *Server) AskNode(node string, req *http.Request) (*http.Response, error) {
	var address string
	p := s.partners.peer(node)
	if p == nil || !p.route.Trusted {
		return nil, fmt.Errorf("%w: node %s", ErrNotFound, node)
	}
	s.do(func() { address = s.node.members[node].HTTPS })
	if address == "" {
		return nil, errors.New("server: that node serves no HTTPS of its own")
	}
	dial := s.cfg.Dial
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	transport := &http.Transport{
		TLSClientConfig: p.clientTLS(), TLSHandshakeTimeout: nodeDialLimit, DisableKeepAlives: true,
		DialContext: func(_ context.Context, network, address string) (net.Conn, error) {
			ctx, cancel := context.WithTimeout(req.Context(), nodeDialLimit)
			defer cancel()
			return dial(ctx, network, address)
		},
	}
	out, from := req.Clone(req.Context()), req.URL
	out.URL = &url.URL{Scheme: "https", Host: address, Path: nodePath + from.Path, RawPath: nodePath + from.EscapedPath(), RawQuery: from.RawQuery}
	out.Host, out.RequestURI = "", ""
	return transport.RoundTrip(out)
}

// httpsAddress returns where this very process serves HTTPS, whatever its BaseURL, or "".
func (s *Server) httpsAddress() string {
	if s.web.listener == nil || s.cfg.TLS == nil {
		return ""
	}
	at, _ := netip.ParseAddrPort(s.web.listener.Addr().String()) // it is a TCP listener's
	var host netip.Addr
	if !at.Addr().IsUnspecified() {
		host = at.Addr()
	}
	return netip.AddrPortFrom(cmp.Or(host, s.ua.TLSAddr().Addr()), at.Port()).String()
}
