package server

import (
	"bytes"
	"cmp"
	"context"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/internal/admit"
	"github.com/go-mcptt/mcptt/internal/idms"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// RatesConfig says how many requests a second are taken, in bursts of up to 20 seconds'
// worth. Past that, SIP gets 503 and HTTP 429. A negative rate means no limit.
type RatesConfig struct {
	// Source is for the SIP requests from one address, or IPv6 /64, that no authorised client
	// has sent, such as a first REGISTER. Zero means 500.
	Source int
	// HTTP is for the requests from one address. Zero means 1,000.
	HTTP int
	// Peer replaces both for an address in [IdentityConfig.Peers], and is for the SIP requests of each
	// [Partner], which may send a tenth more that have priority. Zero means 10,000.
	Peer int
	// Client is for the SIP requests of one authorised client, whatever its address. A user
	// with an access token may also make that many HTTP requests past the rate of their
	// address. Zero means 100.
	Client int
	// Priority is how many of a client's emergency and imminent peril requests are served
	// first. Further ones count as ordinary. Zero means 1.
	Priority int

	_ [0]func() // not comparable, so that it can gain any kind of field
}

const rateBurst = 20 * time.Second

// limits needs no lock.
type limits struct {
	source, http, peer *admit.Rate[netip.Addr]
	client, priority   *admit.Rate[directory.Client]
	link, linkPriority *admit.Rate[string]
	httpLobby          admit.Lobby[net.Conn]
}

func (l *limits) init(cfg RatesConfig) {
	now := time.Now()
	l.source = admit.NewRate[netip.Addr](now, cmp.Or(cfg.Source, 500), rateBurst)
	l.http = admit.NewRate[netip.Addr](now, cmp.Or(cfg.HTTP, 1000), rateBurst)
	l.peer = admit.NewRate[netip.Addr](now, cmp.Or(cfg.Peer, 10_000), rateBurst)
	link := cmp.Or(cfg.Peer, 10_000)
	l.link = admit.NewRate[string](now, link, rateBurst)
	l.linkPriority = admit.NewRate[string](now, max(link/10, 2), rateBurst)
	l.client = admit.NewRate[directory.Client](now, cmp.Or(cfg.Client, 100), rateBurst)
	l.priority = admit.NewRate[directory.Client](now, cmp.Or(cfg.Priority, 1), rateBurst)
	l.httpLobby.Limit, l.httpLobby.SourceLimit = maxHTTPConnections/2, maxHTTPConnections/4
}

func (s *Server) isPeer(ip netip.Addr) bool {
	return slices.ContainsFunc(s.cfg.Identity.Peers, func(p netip.Prefix) bool { return p.Contains(ip) })
}

// rank judges a request outside a dialog by where it came from, before any work is spent on
// its body, and names the sender whose turn it waits for.
func (s *Server) rank(in *incoming) (sipua.Rank, string) {
	now, origin := time.Now(), s.origin(in)
	if p := s.peerSending(in.sip); p != nil {
		return s.counted(s.rankPeer(now, p, in.req)), p.cfg.Name
	}
	if held := s.identity.registrar.Sender(now, in.req.Header, origin); held != nil {
		return s.counted(s.rankClient(now, held.Client(), in.req)), held.Client().User
	}
	return s.counted(s.rankUnknown(now, origin)), admit.Source(origin.IP).String()
}

func (s *Server) counted(rank sipua.Rank) sipua.Rank {
	if rank == sipua.Refused || rank == sipua.Flooding {
		s.counters.rateLimited.Add(1)
	}
	return rank
}

func (s *Server) rankUnknown(now time.Time, from registrar.Origin) sipua.Rank {
	switch {
	case from.Peer && s.limits.peer.Allow(now, from.IP):
		return sipua.Ordinary
	case from.Peer:
		return sipua.Refused
	case s.limits.source.Allow(now, admit.Source(from.IP)):
		return sipua.Stranger
	}
	return sipua.Flooding
}

func (s *Server) rankClient(now time.Time, c directory.Client, req *callsetup.Request) sipua.Rank {
	switch {
	case s.claimsPriority(req) && mayHavePriority(s.dir.User(c.User)) && s.limits.priority.Allow(now, c):
		return sipua.Priority
	case !s.limits.client.Allow(now, c):
		return sipua.Refused
	case req.Method == callsetup.MethodRegister, req.Method == callsetup.MethodOptions,
		route{method: callsetup.MethodPublish, event: "poc-settings"}.fits(req):
		return sipua.Prompt // a client whose keep-alive fails starts all over, which adds to the load
	}
	return sipua.Ordinary
}

// rankPeer lets the watch over a link outlast a flood on it.
func (s *Server) rankPeer(now time.Time, p *peer, req *callsetup.Request) sipua.Rank {
	switch {
	case req.Method == callsetup.MethodOptions && s.limits.linkPriority.Allow(now, "OPTIONS "+p.cfg.Name):
		return sipua.Prompt
	case s.claimsPriority(req) && s.limits.linkPriority.Allow(now, p.cfg.Name):
		return sipua.Priority
	case s.limits.link.Allow(now, p.cfg.Name):
		return sipua.Ordinary
	}
	return sipua.Refused
}

func (s *Server) rankKnown(now time.Time, from *binding, req *callsetup.Request) sipua.Rank {
	if from.peer != nil {
		return s.rankPeer(now, from.peer, req)
	}
	return s.rankClient(now, from.client, req)
}

// withinRate is for a request in a dialog. A BYE always passes, since it frees more than it costs.
func (in *incoming) withinRate(from *binding) bool {
	s := in.s
	if in.req.Method == callsetup.MethodBye || s.counted(s.rankKnown(time.Now(), from, in.req)) != sipua.Refused {
		return true
	}
	res := s.failure(503, "the sender is past its rate of requests")
	res.Header.Add("Retry-After", "1")
	in.sip.RespondTo(from.client.User, "", res)
	return false
}

func mayHavePriority(u *User) bool {
	return u != nil && (u.Rights.EmergencyGroupCall || u.Rights.EmergencyPrivateCall ||
		u.Rights.EmergencyAlert || u.Rights.ImminentPerilCall)
}

// claimsPriority looks for a Resource-Priority above the normal one (RFC 4412 4.5). An alert has
// none (TS 24.379 12.1.1.1), and is known by its elements, whose names are never encrypted. That
// takes in cancellations, so that the next alert does not overtake one.
func (s *Server) claimsPriority(req *callsetup.Request) bool {
	if asked, ok := req.Header.ResourcePriority(); ok {
		service := &s.cfg.Service
		normal, _ := callsetup.ParseResourcePriority(service.NormalPriority) // a bad one is the lowest
		named := slices.Contains([]string{service.EmergencyPriority, service.ImminentPerilPriority}, asked.String())
		if asked.Level > normal.Level || asked != normal && named {
			return true
		}
	}
	info, _ := req.Body.Find(mcpttinfo.ContentType)
	indications := []string{"alert-ind", "emergency-ind", "imminentperil-ind"}
	return req.Method == callsetup.MethodMessage && slices.ContainsFunc(indications, func(name string) bool {
		return bytes.Contains(info.Data, []byte(name))
	})
}

// limitHTTP refuses a request past the rate of its address, unless its user has some of their own left.
func (s *Server) limitHTTP(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		from, _ := netip.ParseAddrPort(r.RemoteAddr) // those with no address share one
		ip, rate := from.Addr().Unmap().WithZone(""), s.limits.peer
		if !s.isPeer(ip) {
			ip, rate = admit.Source(ip), s.limits.http
		}
		if now := time.Now(); rate.Allow(now, ip) || s.userHasRate(now, r) {
			next.ServeHTTP(w, r)
			return
		}
		s.counters.rateLimited.Add(1)
		w.Header().Set("Retry-After", "1")
		http.Error(w, "too many requests from this address", http.StatusTooManyRequests)
	})
}

func (s *Server) userHasRate(now time.Time, r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return false
	}
	holder, err := s.checkToken(strings.TrimSpace(token), idms.Service)
	return err == nil && s.limits.client.Allow(now, directory.Client{User: cmp.Or(holder.User, holder.DataUser)})
}

type connKey struct{}

// receiveHTTP counts a new connection as a stranger's, until [Server.trustHTTP].
func (s *Server) receiveHTTP(ctx context.Context, conn net.Conn) context.Context {
	from, _ := netip.ParseAddrPort(conn.RemoteAddr().String()) // those with no address share one
	if oldest, full := s.limits.httpLobby.Enter(conn, from.Addr()); full {
		s.counters.overloads.Add(1)
		admit.Cut(oldest)
	}
	return context.WithValue(ctx, connKey{}, conn)
}

// trustHTTP keeps the connection of a user's request from being closed for a newcomer.
func (s *Server) trustHTTP(r *http.Request) {
	if conn, ok := r.Context().Value(connKey{}).(net.Conn); ok {
		s.limits.httpLobby.Leave(conn)
	}
}
