package server

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

type identityState struct {
	registrar *registrar.Function
	driver    *driver.Driver[registrar.Event, registrar.Output]
	bindings  map[*registrar.Binding]*binding
	login     loginState
	keys      keyState

	// dataUp and dataDown are for MCData what clientUp and clientDown are for MCPTT.
	dataUp, dataDown hook[*binding]
	settingsChanged  hook[*binding]
}

// A binding is one client that is authorised for MCPTT, MCData or both. Dialogs keep it,
// so it changes in place for as long as the client stays. A peer has one too.
type binding struct {
	held     *registrar.Binding // nil for a peer
	peer     *peer              // nil for a client
	client   directory.Client   // with the MCPTT ID, whatever the service
	publicID string
	flow     sipua.Flow
	proxied  bool      // its flow is a proxy's, which others share
	sentAway time.Time // when a drain has told it to go

	mediaKeys servermedia.Keys
	ports     int // open ones
}

func serviceFor(data bool) callsetup.Service {
	if data {
		return callsetup.ServiceMCData
	}
	return callsetup.ServiceMCPTT
}

// settings returns what the client has published for MCData or MCPTT, or nil.
func (b *binding) settings(data bool) *callsetup.ClientSettings {
	if b.peer != nil {
		return nil
	}
	return b.held.Settings(serviceFor(data))
}

// serves reports whether the client is authorised for MCData or MCPTT.
func (b *binding) serves(data bool) bool { return b.peer != nil || b.held.Serves(serviceFor(data)) }

func (b *binding) protection(body callsetup.Body) *callsetup.Protection {
	if b.peer != nil {
		return b.peer.protection
	}
	return b.held.Protection(body)
}

func (b *binding) protect(body callsetup.Body) (callsetup.Body, error) {
	return b.protection(body).Protect(rand.Reader, body)
}

func (b *binding) unprotect(body callsetup.Body) (callsetup.Body, error) {
	return b.protection(body).Unprotect(body)
}

// address directs a request outside a dialog at the client. One for a peer names its PSI already.
func (b *binding) address(req *callsetup.Request) {
	if b.peer == nil {
		b.held.Address(req)
	}
}

func (s *Server) startIdentity(ctx context.Context) (err error) {
	cfg, id := &s.cfg.Identity, &s.identity
	id.registrar, err = registrar.NewFunction(registrar.Config{
		Domain: s.cfg.Domain, PSI: s.cfg.PSI, DataPSI: s.cfg.DataPSI, Directory: s.dir, Rand: rand.Reader,
		Subscribers: cfg.Subscribers, SubscribersOnly: cfg.SubscribersOnly, ThirdPartyOnly: !s.cfg.runs(FunctionRegistrar),
		IPsec: cfg.IPsec, TLS: s.cfg.SIPTLSAddress != "",
		RequireProtection: cfg.Protection == ProtectionRequired,
		MaxRegistrations:  cfg.MaxRegistrations, MaxClientsPerUser: cfg.MaxClientsPerUser, Admit: s.admitClient,
	})
	if err != nil {
		return err
	}
	id.bindings = map[*registrar.Binding]*binding{}
	id.driver = drive(s, "registrar", nil, id.registrar, s.carryOutRegistrar)
	id.driver.Annotate = func(_ registrar.Event, in driver.Incoming) registrar.Event {
		return registrar.ReceiveRequest{Request: in.Request(), From: s.origin(asIncoming(in))}
	}
	s.on.userChanged.add(func(user string) { id.driver.Tell(registrar.UserChanged{User: user}) })
	s.handle(route{method: callsetup.MethodRegister, anonymous: true, serve: func(in *incoming) { id.driver.Serve(in) }})
	s.handle(route{method: callsetup.MethodPublish, event: "poc-settings", anonymous: true, serve: func(in *incoming) {
		id.driver.Serve(settingsPublish{in})
	}})
	err = s.loadStore()
	if err == nil {
		err = s.startLogin(ctx)
	}
	if err == nil {
		err = s.startKeys(ctx)
	}
	s.serveInitialConfig()
	cfg.Accounts, cfg.Subscribers = nil, nil
	return err
}

// SetSubscriber adds a SIP identity or replaces its credentials. What it has registered
// stays until it is due to be refreshed.
func (s *Server) SetSubscriber(sub Subscriber) error {
	return s.change(func() error {
		err := s.identity.driver.Handle(registrar.SetSubscriber{Subscriber: sub})
		if err == nil {
			s.provisioned.subscribers[sub.PublicID] = sub
		}
		return err
	})
}

// Clients returns the client IDs on which a user is authorised for MCPTT or MCData.
func (s *Server) Clients(user string) (ids []string) {
	s.do(func() {
		for _, b := range s.identity.registrar.Bindings(user) {
			ids = append(ids, b.Client().ID)
		}
	})
	return ids
}

func (s *Server) origin(in *incoming) registrar.Origin {
	flow := in.sip.Flow
	ip := flow.Source.Addr().Unmap().WithZone("")
	return registrar.Origin{
		IP: ip, Addr: flow.Addr, Connection: flow.Connection, TLS: flow.Transport == sipua.TLS,
		Peer: s.isPeer(ip),
	}
}

// A settingsPublish is a client's keep-alive, or the last step of its coming back.
type settingsPublish struct{ *incoming }

func (in settingsPublish) Respond(res *callsetup.Response) {
	in.incoming.Respond(res)
	if res.Success() {
		in.s.loop.Later(func() { // once the registrar's other outputs are carried out
			b, _ := in.s.identify(in.incoming)
			in.s.heardFrom(b)
		})
	}
}

func (s *Server) carryOutRegistrar(o registrar.Output) {
	id := &s.identity
	switch o := o.(type) {
	case registrar.SetAssociations:
		s.cfg.Identity.SetAssociations(o)
	case registrar.Check:
		s.checkClaim(o.Claim, id.driver.InHand())
	case registrar.Located:
		if id.bindings[o.Binding] == nil {
			id.bindings[o.Binding] = &binding{held: o.Binding, client: o.Binding.Client(), publicID: o.Binding.PublicID()}
		}
		id.bindings[o.Binding].sentAway = time.Time{}
		s.locate(id.bindings[o.Binding], asIncoming(id.driver.InHand()))
	case registrar.Bound:
		s.noteDevice(o.Binding)
		if s.node != nil && s.node.arrived[o.Binding.Client()] != 0 {
			s.node.noteArrival(o.Binding.Client())
		}
	case registrar.Rekeyed:
		if p := o.Binding.Protection(nil); p != nil {
			id.bindings[o.Binding].mediaKeys.SetCSK(p.Key)
		}
	case registrar.Authorized:
		s.serviceChanged("authorised", o.Binding, o.Service, s.on.clientUp, id.dataUp)
	case registrar.Released:
		s.serviceChanged("released", o.Binding, o.Service, s.on.clientDown, id.dataDown)
		s.loop.Later(func() { s.forgetIfOver(o.Binding) }) // after the outputs that still name it
	case registrar.SettingsChanged:
		id.settingsChanged.fire(id.bindings[o.Binding])
	}
}

func (s *Server) forgetIfOver(b *registrar.Binding) {
	if !b.Serves(callsetup.ServiceMCPTT) && !b.Serves(callsetup.ServiceMCData) {
		delete(s.identity.bindings, b)
	}
}

func (s *Server) serviceChanged(what string, held *registrar.Binding, service callsetup.Service, voice, data hook[*binding]) {
	b := s.identity.bindings[held]
	s.log.Debug(what, "user", b.client.User, "client", b.client.ID, "service", service)
	if service == callsetup.ServiceMCData {
		data.fire(b)
	} else {
		voice.fire(b)
	}
}

// maxClaimWait leaves time to answer within the client's 32 s. When all clients come back
// at once, checking those who have given up would keep the rest waiting as long.
const maxClaimWait = 28 * time.Second

func (s *Server) checkClaim(claim *registrar.Claim, request driver.Incoming) {
	in, arrived := asIncoming(request), time.Now()
	busy := func() {
		in.Respond(&callsetup.Response{Status: 503, Header: callsetup.Header{{Name: "Retry-After", Value: "5"}}})
	}
	work := func() func() {
		if time.Since(arrived) > maxClaimWait {
			s.counters.overloads.Add(1)
			return busy
		}
		keys, err := s.keyring()
		if err != nil && !errors.Is(err, errNoKeys) {
			s.log.Error("the server has no keys", "error", err)
			return func() { in.refuse(500, 0) }
		}
		if err := claim.Verify(time.Now(), keys, s.holderOf); err != nil {
			s.log.Debug("service authorisation fails", "source", in.sip.Flow.Source, "error", err)
		}
		return func() {
			s.clearCrowd(claim, func() { s.identity.driver.Resume(request, registrar.Checked{Claim: claim}) })
		}
	}
	s.backgroundFor(in.sip.Flow.Source.Addr(), job{work, busy})
}

// identify is the one place where the sender of a request outside a dialog is established.
func (s *Server) identify(in *incoming) (*binding, *callsetup.Response) {
	origin := s.origin(in)
	held, refusal := s.identity.registrar.Identify(time.Now(), in.req, origin)
	if !origin.Peer {
		in.req.Header.Del("P-Asserted-Identity") // only a trusted peer may assert one (RFC 3325 5)
	}
	return s.identity.bindings[held], refusal
}

// binding returns the binding of a client that is authorised for any service, or of a peer's link, or nil.
func (s *Server) binding(c directory.Client) *binding {
	if p := s.partners.peer(c.ID); c.User == "" && p != nil {
		return p.binding
	}
	for _, b := range s.identity.registrar.Bindings(c.User) {
		if b.Client() == c {
			return s.identity.bindings[b]
		}
	}
	return nil
}

// clientsOf returns the clients on which a user is authorised for MCPTT, at any node.
func (s *Server) clientsOf(user string) []directory.Client {
	return s.clientsAnywhere(user, callsetup.ServiceMCPTT)
}

// clientsFor takes the user's MCPTT ID, whatever the service.
func (s *Server) clientsFor(user string, service callsetup.Service) (clients []directory.Client) {
	for _, b := range s.identity.registrar.Bindings(user) {
		if b.Serves(service) && s.identity.bindings[b] != nil {
			clients = append(clients, b.Client())
		}
	}
	return clients
}

// RenewCSK gives each of a user's protected clients a new client-server key (TS 33.180
// 9.2.1.4), and returns when they have answered. A client that does not is logged off.
func (s *Server) RenewCSK(ctx context.Context, user string) error {
	var results []chan error
	err := s.change(func() error {
		for _, held := range s.identity.registrar.Bindings(user) {
			outputs, err := s.identity.registrar.Handle(time.Now(), registrar.RenewCSK{Binding: held})
			if err != nil {
				return err
			}
			for _, o := range outputs {
				if d, ok := o.(*registrar.Download); ok {
					results = append(results, s.downloadCSK(s.identity.bindings[held], d))
				}
			}
		}
		if len(results) == 0 {
			return fmt.Errorf("%w: a client of %s with a CSK", ErrNotFound, user)
		}
		return nil
	})
	for _, result := range results {
		select {
		case refusal := <-result:
			err = errors.Join(err, refusal)
		case <-ctx.Done():
			return ctx.Err()
		case <-s.work.done:
			return ErrClosed
		}
	}
	return err
}

func (s *Server) downloadCSK(b *binding, d *registrar.Download) chan error {
	result := make(chan error, 1)
	done := func(res *callsetup.Response) {
		s.identity.driver.Tell(registrar.Downloaded{Download: d, Response: res})
		result <- res.Err()
	}
	queued := s.background(func() func() {
		var req *callsetup.Request
		keys, err := s.keyring()
		if err == nil {
			req, err = d.Request(rand.Reader, time.Now(), keys)
		}
		if err != nil {
			return func() { done(&callsetup.Response{Status: 500, Reason: err.Error()}) }
		}
		return func() { s.send(b, req, done) }
	})
	if !queued {
		done(&callsetup.Response{Status: 503})
	}
	return result
}
