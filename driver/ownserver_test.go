package driver_test

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
)

const (
	alice, bob, fire  = "sip:alice@example.org", "sip:bob@example.org", "sip:fire@example.org"
	psi, dataPSI, gms = "sip:mcptt@example.org", "sip:mcdata@example.org", "sip:gms@example.org"
	xcapRoot          = "https://example.org/xcap-root"
)

// An ownServer is every SIP machine of a server, on tiny stacks. An access token is the ID of its user.
type ownServer struct {
	loop        driver.Loop
	keys        *mikey.Keyring
	bindings    *registrar.Function
	affiliates  *presence.Function
	documents   *management.Function
	connections map[directory.Client]*tinyStack
	answers     map[management.ID]chan management.SendHTTP

	registrar  *driver.Driver[registrar.Event, registrar.Output]
	presence   *driver.Driver[presence.Event, presence.Output]
	calls      *driver.Driver[participating.Event, participating.Output]
	data       *driver.Driver[shortdata.Event, shortdata.Output]
	management *driver.Driver[management.Event, management.Output]
}

func newOwnServer(t *testing.T, keys *mikey.Keyring) *ownServer {
	dir := keytest.Must(directory.New(
		[]directory.User{{ID: alice, Rights: directory.StandardRights()}, {ID: bob, Rights: directory.StandardRights()}},
		[]directory.Group{{ID: fire, Protected: true, Members: []directory.Member{{User: alice}, {User: bob}}}}))
	s := &ownServer{keys: keys, connections: map[directory.Client]*tinyStack{}, answers: map[management.ID]chan management.SendHTTP{}}
	s.bindings = keytest.Must(registrar.NewFunction(registrar.Config{
		Domain: "example.org", PSI: psi, DataPSI: dataPSI, Directory: dir, Rand: rand.Reader, RequireProtection: true,
	}))
	s.affiliates = keytest.Must(presence.NewFunction(presence.Config{Directory: dir, Host: "example.org", PSI: psi}))
	s.documents = keytest.Must(management.NewFunction(management.Config{
		Directory: dir, Rand: rand.Reader, Domain: "example.org", Root: xcapRoot, GMS: gms, Protect: true, RequireProtection: true,
	}))
	calls := keytest.Must(participating.NewFunction(participating.Config{
		PSI: psi,
		OpenPorts: func(participating.PortRequest) (participating.Ports, error) {
			return participating.Ports{
				Speech: netip.MustParseAddrPort("192.0.2.1:10000"), Floor: netip.MustParseAddrPort("192.0.2.1:10002"),
			}, nil
		},
		Config: controlling.Config{
			Host: "example.org", Directory: dir, Rand: rand.Reader, Clients: s.clientsOf,
			Affiliates:   func(group string) []directory.Client { return s.affiliates.Affiliates(group, false) },
			IsAffiliated: func(c directory.Client, group string) bool { return s.affiliates.IsAffiliated(c, group, false) },
		},
	}))
	data := keytest.Must(shortdata.NewFunction(shortdata.FunctionConfig{
		Directory: dir, PSI: dataPSI, Clients: s.clientsOf,
		Affiliates: func(group string) []directory.Client { return s.affiliates.Affiliates(group, true) },
	}))

	cfg := driver.Config{Loop: &s.loop, Route: s.route, Failed: func(err error) { t.Error("server:", err) }}
	s.registrar = driver.New(cfg, s.bindings, s.onRegistrar)
	s.presence = driver.New(cfg, s.affiliates, nil)
	s.calls = driver.New(cfg, calls, nil)
	s.data = driver.New(cfg, data, nil)
	s.management = driver.New(cfg, s.documents, s.onManagement)
	s.registrar.Annotate = func(_ registrar.Event, in driver.Incoming) registrar.Event {
		return registrar.ReceiveRequest{Request: in.Request(), From: in.(arrival).origin}
	}
	s.management.Post(management.Flush{ID: s.documents.NewID()})
	t.Cleanup(func() { s.loop.Do(s.loop.Close) })
	return s
}

// An arrival is a request, and the connection that it came by.
type arrival struct {
	driver.Incoming
	connection *tinyStack
	origin     registrar.Origin
}

// listen serves one connection.
func (s *ownServer) listen(connection *tinyStack, number uint64) {
	origin := registrar.Origin{IP: netip.MustParseAddr("192.0.2.7"), Addr: fmt.Sprint("192.0.2.7:", 5060+number), Connection: number}
	connection.onRequest = func(in driver.Incoming) {
		s.loop.Post(func() { s.dispatch(arrival{in, connection, origin}) })
	}
}

func (s *ownServer) dispatch(a arrival) {
	req := a.Request()
	switch event, _ := callsetup.SplitParams(req.Header.Get("Event")); {
	case req.Method == callsetup.MethodRegister, req.Method == callsetup.MethodPublish && event == "poc-settings":
		s.registrar.Serve(a)
		return
	case event == "xcap-diff":
		s.management.Serve(a)
		return
	}
	sender, refusal := s.bindings.Identify(time.Now(), req, a.origin)
	if refusal != nil {
		a.Respond(refusal)
		return
	}
	in, ok := s.hop(sender).Admit(a)
	switch {
	case !ok:
	case presence.Serves(in.Request()):
		s.presence.ServeFrom(in, sender.Client())
	case shortdata.Serves(in.Request()):
		s.data.ServeFrom(in, sender.Client())
	default:
		s.calls.ServeFrom(in, sender.Client())
	}
}

func (s *ownServer) clientsOf(user string) (clients []directory.Client) {
	for _, b := range s.bindings.Bindings(user) {
		clients = append(clients, b.Client())
	}
	return clients
}

func (s *ownServer) route(to directory.Client) driver.Stack {
	for _, b := range s.bindings.Bindings(to.User) {
		if b.Client() == to {
			return s.hop(b)
		}
	}
	return nil
}

// hop takes the binding's protection now, in the loop, because the stack's goroutines must not read a machine.
// These clients have one key for both services, and keep it.
func (s *ownServer) hop(b *registrar.Binding) *driver.Protected {
	to, voice := addressed{s.connections[b.Client()], b}, b.Protection(nil)
	return driver.Protect(to, "example.org", func(callsetup.Body) *callsetup.Protection { return voice })
}

// An addressed is a connection that directs requests at one client. Drivers call its methods in the loop.
type addressed struct {
	connection *tinyStack
	client     *registrar.Binding
}

func (a addressed) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	a.connection.Send(a.address(req), done)
}

func (a addressed) Open(req *callsetup.Request, h driver.Handler) driver.Dialog {
	return a.connection.Open(a.address(req), h)
}

func (a addressed) address(req *callsetup.Request) *callsetup.Request {
	out := &callsetup.Request{Method: req.Method, Header: slices.Clone(req.Header), Body: req.Body}
	a.client.Address(out)
	return out
}

func (s *ownServer) onRegistrar(o registrar.Output) {
	switch o := o.(type) {
	case registrar.Check:
		_ = o.Claim.Verify(time.Now(), s.keys, func(token string, _ callsetup.Service) (registrar.Holder, error) {
			return registrar.Holder{User: token, DataUser: token}, nil
		}) // the claim keeps the result
		s.registrar.Resume(s.registrar.InHand(), registrar.Checked(o))
	case registrar.Located:
		s.connections[o.Binding.Client()] = s.registrar.InHand().(arrival).connection
	case registrar.Authorized:
		s.presence.Tell(presence.AddClient{Client: o.Binding.Client(), MCData: o.Service == callsetup.ServiceMCData})
	case registrar.Released:
		s.presence.Tell(presence.RemoveClient{Client: o.Binding.Client(), MCData: o.Service == callsetup.ServiceMCData})
	}
}

func (s *ownServer) onManagement(o management.Output) {
	switch o := o.(type) {
	case management.Check:
		_ = o.Claim.Verify(time.Now(), s.keys, func(token string, _ bool) (registrar.Holder, error) {
			return registrar.Holder{User: token}, nil
		}) // the claim keeps the result
		s.management.Tell(management.Checked(o))
	case management.Seal:
		_ = o.Work.Run(rand.Reader, time.Now(), s.keys) // without its key, the test fails
		s.management.Tell(management.Sealed(o))
	case management.Save:
		s.management.Tell(management.Saved{})
	case management.SendHTTP:
		s.answers[o.ID] <- o
	}
}

// RoundTrip serves XCAP.
func (s *ownServer) RoundTrip(req *http.Request) (*http.Response, error) {
	path, err := config.ParsePath(strings.TrimPrefix(req.URL.String(), xcapRoot))
	if err != nil {
		return nil, err
	}
	answer := make(chan management.SendHTTP, 1)
	s.loop.Do(func() {
		id, user := s.documents.NewID(), strings.TrimPrefix(req.Header.Get("Authorization"), "Bearer ")
		s.answers[id] = answer
		s.management.Tell(management.ReceiveHTTP{ID: id, From: registrar.Holder{User: user}, Method: req.Method, Path: path})
	})
	a := <-answer
	header := http.Header{"Content-Type": {a.ContentType}, "Etag": {a.ETag}}
	return &http.Response{StatusCode: a.Status, Header: header, Body: io.NopCloser(bytes.NewReader(a.Body))}, nil
}
