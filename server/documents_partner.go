package server

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/signalling/mirror"
)

const (
	assertedIdentityHTTP = "X-3GPP-Asserted-Identity"
	partnerHTTPTimeout   = 10 * time.Second
)

// mirrorState is how our GMS follows those of partners. Nodes of our own cluster share the store instead.
type mirrorState struct {
	driver *driver.Driver[mirror.Event, mirror.Output]
	life   context.Context
	web    map[string]*http.Client // by partner
}

func (s *Server) documentPartners() (list []management.Partner) {
	for _, p := range s.partners.all() {
		if !p.trusted {
			list = append(list, management.Partner{
				Name: p.cfg.Name, Domains: p.cfg.Domains, GMS: p.cfg.GMS, KMS: p.cfg.certificates(),
				Opened: slices.Collect(maps.Keys(p.route.Opened)),
			})
		}
	}
	return list
}

func (s *Server) startMirror() error {
	machine, err := mirror.NewMachine(mirror.Config{GMS: s.gmsURI()})
	if err != nil {
		return err
	}
	m := &s.documents.mirror
	life, cancel := context.WithCancel(context.Background())
	m.life, m.web = life, map[string]*http.Client{}
	m.driver = drive(s, "partners' groups", nil, machine, s.carryOutMirror)
	s.work.workers.Go(func() {
		<-s.work.done
		cancel()
	})
	s.on.stopping.add(func(*Server) { m.driver.Tell(mirror.SetPartners{}) })
	s.on.stopped.add(func(*Server) {
		for _, web := range m.web {
			web.CloseIdleConnections()
		}
	})
	s.on.peerChanged.add(func(p *peer) {
		if p.trusted {
			return
		}
		if web := m.web[p.cfg.Name]; web != nil {
			web.CloseIdleConnections()
			delete(m.web, p.cfg.Name)
		}
		s.tellDocuments(management.PartnersChanged{Partners: s.documentPartners()})
		s.followPartners()
	})
	s.on.linkUp.add(func(p *peer) {
		if web := m.web[p.cfg.Name]; web != nil {
			web.CloseIdleConnections() // they may have died with the link
		}
		m.driver.Tell(mirror.LinkUp{Partner: p.cfg.Name})
	})
	// Its first NOTIFY may have been lost while its own attempts at the link failed, and Timer N is 32 s.
	s.on.linkJoined.add(func(p *peer) { m.driver.Tell(mirror.LinkUp{Partner: p.cfg.Name}) })
	s.on.userChanged.add(func(id string) { s.wantGroupsOf(s.dir.User(id)) })
	temporaries := map[string][]string{} // the partners' that have constituents of ours
	s.on.groupChanged.add(func(id string) {
		var ours []string
		if g := s.dir.Group(id); g != nil && g.Template == "" && s.dir.Foreign(id) {
			ours = slices.DeleteFunc(slices.Clone(g.Constituents), s.dir.Foreign)
		}
		for _, constituent := range temporaries[id] {
			if !slices.Contains(ours, constituent) {
				m.driver.Tell(mirror.Separated{Constituent: constituent})
			}
		}
		delete(temporaries, id)
		for _, constituent := range ours {
			temporaries[id] = ours
			m.driver.Tell(mirror.Want{Group: id, Constituent: constituent})
		}
	})
	// Unlike a client's, a partner's subscription is protected by the link.
	s.handle(route{
		method: callsetup.MethodSubscribe, event: "xcap-diff", senders: fromPeers,
		serve: func(in *incoming) { s.documents.driver.ServeFrom(in, in.from.client) },
	})
	return nil
}

func (s *Server) followPartners() {
	partners := slices.DeleteFunc(s.documentPartners(), func(p management.Partner) bool { return s.partners.peer(p.Name).cfg.XCAPRoot == "" })
	s.documents.mirror.driver.Tell(mirror.SetPartners{Partners: partners})
	if len(partners) > 0 {
		for _, u := range s.dir.Users() {
			s.wantGroupsOf(u)
		}
	}
}

// wantGroupsOf follows the partners' groups that a user, who may be nil, is set up for.
func (s *Server) wantGroupsOf(u *User) {
	if u == nil {
		return
	}
	ids := slices.Concat(u.PartnerGroups, u.ImplicitGroups, []string{u.EmergencyGroup})
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		if p := s.partners.owning(id); p != nil && !p.route.Reaches(u.ID) {
			s.log.Warn("a user is set up for a partner's group, but is not among the users opened to that partner",
				"user", u.ID, "group", id, "partner", p.cfg.Name)
		}
		if s.dir.Foreign(id) {
			s.documents.mirror.driver.Tell(mirror.Want{Group: id})
		}
	}
}

func (s *Server) carryOutMirror(o mirror.Output) {
	tell := s.documents.mirror.driver.Tell
	switch o := o.(type) {
	case mirror.Changed:
		s.tellDocuments(o.Mirrored)
	case mirror.Failed:
		if p := s.partners.peer(o.Partner); p != nil && p.up { // a link that is down says so itself
			s.log.Warn("cannot follow a partner's groups", "partner", o.Partner, "error", o.Err)
		}
	case *mirror.Fetch:
		s.askGMS(management.AskPartner{Partner: o.Partner, Method: http.MethodGet, Path: o.Path}, func(a gmsAnswer) func() {
			o.Read(a.status, a.etag, a.body, a.err)
			return func() { tell(o) }
		})
	case *mirror.Open:
		queued := s.background(func() func() {
			if keys, err := s.keyring(); err == nil {
				o.Run(keys)
			}
			return func() { tell(o) }
		})
		if !queued {
			tell(o)
		}
	}
}

func (s *Server) askPartner(ask management.AskPartner) {
	s.askGMS(ask, func(a gmsAnswer) func() {
		if a.err != nil {
			s.log.Warn("a partner's GMS cannot be reached", "partner", ask.Partner, "error", a.err)
		}
		return func() { s.tellDocuments(management.PartnerAnswered{ID: ask.ID, Status: a.status}) }
	})
}

type gmsAnswer struct {
	status int
	etag   string
	body   []byte
	err    error
}

// askGMS sends an HTTP request to a partner's GMS. read runs without the lock, and what it returns with it.
func (s *Server) askGMS(ask management.AskPartner, read func(gmsAnswer) (then func())) {
	m, p := &s.documents.mirror, s.partners.peer(ask.Partner)
	if p == nil || p.cfg.XCAPRoot == "" {
		s.loop.Later(read(gmsAnswer{err: errors.New("the partner has no BaseURL")}))
		return
	}
	if m.web[ask.Partner] == nil {
		m.web[ask.Partner] = &http.Client{
			Transport:     &http.Transport{DialContext: s.cfg.Dial, TLSClientConfig: p.clientTLS(), IdleConnTimeout: 30 * time.Second},
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		}
	}
	web := m.web[ask.Partner]
	s.work.workers.Go(func() {
		ctx, cancel := context.WithTimeout(m.life, partnerHTTPTimeout)
		defer cancel()
		s.whileOpen(read(s.exchange(ctx, web, p.cfg.XCAPRoot, ask)))
	})
}

func (s *Server) exchange(ctx context.Context, web *http.Client, root string, ask management.AskPartner) gmsAnswer {
	req, err := http.NewRequestWithContext(ctx, ask.Method, root+ask.Path.String(), bytes.NewReader(ask.Body))
	if err != nil {
		return gmsAnswer{err: err}
	}
	req.Header.Set(assertedIdentityHTTP, `"`+s.gmsURI()+`"`)
	if ask.Body != nil {
		req.Header.Set("Content-Type", config.GroupOperationContentType)
	}
	res, err := web.Do(req)
	if err != nil {
		return gmsAnswer{err: err}
	}
	defer res.Body.Close()
	body, err := io.ReadAll(io.LimitReader(res.Body, maxHTTPBody+1))
	if len(body) > maxHTTPBody {
		err = fmt.Errorf("the answer has more than %d octets", maxHTTPBody)
	}
	return gmsAnswer{res.StatusCode, res.Header.Get("ETag"), body, err}
}

// partnerAsking returns the partner that has sent an HTTP request, and the identity that it asserts (TS 24.482 A.2.3).
// The header proves nothing: the certificate does or, on a plain link, the source address.
func (s *Server) partnerAsking(r *http.Request) (p *peer, asserted string) {
	asserted = strings.Trim(r.Header.Get(assertedIdentityHTTP), `" `)
	var candidates []*peer
	if r.TLS != nil {
		candidates = s.peersShowing(r.TLS.PeerCertificates)
	}
	source, _ := netip.ParseAddrPort(r.RemoteAddr)
	isSource := func(address string) bool { return netip.MustParseAddrPort(address).Addr() == source.Addr().Unmap() }
	for _, p := range s.partners.all() {
		known := slices.Contains(candidates, p) || p.cfg.Plain && slices.ContainsFunc(p.cfg.Addresses, isSource)
		if known && !p.trusted && (asserted == p.cfg.GMS || slices.Contains(p.cfg.Domains, domainOf(asserted))) {
			return p, asserted
		}
	}
	return nil, ""
}
