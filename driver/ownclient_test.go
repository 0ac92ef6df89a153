package driver_test

import (
	"context"
	"crypto/rand"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/documents"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
)

// An ownClient is every SIP machine of a client, on any stack.
type ownClient struct {
	t    *testing.T
	loop driver.Loop
	user string
	csk  mikey.Key
	keys *mikey.Keyring
	web  *http.Client
	hop  *driver.Protected

	callMachine        *call.Machine
	affiliationMachine *affiliation.Machine
	registration       *driver.Driver[registration.Event, registration.Output]
	documents          *driver.Driver[documents.Event, documents.Output]
	affiliation        *driver.Driver[affiliation.Event, affiliation.Output]
	calls              *driver.Driver[call.Event, call.Output]
	data               *driver.Driver[shortdata.Event, shortdata.Output]

	groups   map[string]*config.Group
	groupKey []mikey.Key
	lastPort uint16
	outputs  []any // of all machines, for the test to look through
}

func newOwnClient(t *testing.T, user string, keys *mikey.Keyring, stack driver.Stack, web *http.Client) *ownClient {
	c := &ownClient{t: t, user: user, keys: keys, web: web, csk: keytest.Must(mikey.NewKey(rand.Reader, mikey.CSK))}
	c.groups = map[string]*config.Group{}
	const contact = "sip:192.0.2.7"
	clientID := "urn:uuid:" + strings.TrimSuffix(user[4:], "@example.org")
	registrationMachine := keytest.Must(registration.NewMachine(registration.Config{
		User: user, ClientID: clientID, Server: psi, DataUser: user, DataServer: dataPSI, Contact: contact, Rand: rand.Reader,
	}))
	documentsMachine := keytest.Must(documents.NewMachine(documents.Config{
		User: user, Contact: contact, Initial: &config.InitialConfig{GMSURI: gms, GMSRoot: xcapRoot}, Rand: rand.Reader,
	}))
	dataMachine := keytest.Must(shortdata.NewMachine(shortdata.Config{User: user, ClientID: clientID, Server: dataPSI, Rand: rand.Reader}))
	c.affiliationMachine = keytest.Must(affiliation.NewMachine(affiliation.Config{
		User: user, ClientID: clientID, Server: psi, Rand: rand.Reader,
	}))
	c.callMachine = keytest.Must(call.NewMachine(call.Config{
		User: user, ClientID: clientID, Server: psi, Contact: contact, Rand: rand.Reader,
	}))

	protection := &callsetup.Protection{Key: c.csk, User: user}
	c.hop = driver.Protect(stack, "192.0.2.7", func(callsetup.Body) *callsetup.Protection { return protection })
	cfg := driver.Config{Loop: &c.loop, Stack: c.hop, Failed: func(err error) { t.Error(user, err) }}
	c.registration = driver.New(cfg, registrationMachine, c.onRegistration)
	c.documents = driver.New(cfg, documentsMachine, c.onDocuments)
	c.affiliation = driver.New(cfg, c.affiliationMachine, func(o affiliation.Output) { c.outputs = append(c.outputs, o) })
	c.calls = driver.New(cfg, c.callMachine, func(o call.Output) { c.outputs = append(c.outputs, o) })
	c.data = driver.New(cfg, dataMachine, func(o shortdata.Output) { c.outputs = append(c.outputs, o) })
	c.calls.Annotate = c.addPorts
	t.Cleanup(func() { c.loop.Do(c.loop.Close) })
	return c
}

// serve takes each request that comes outside a dialog.
func (c *ownClient) serve(sealed driver.Incoming) {
	in, ok := c.hop.Admit(sealed)
	if !ok {
		return
	}
	c.loop.Post(func() {
		switch req := in.Request(); {
		case shortdata.Serves(req):
			c.data.Serve(in)
		case c.affiliationMachine.Serves(req):
			c.affiliation.Serve(in)
		default:
			c.calls.Serve(in)
		}
	})
}

func (c *ownClient) addPorts(ev call.Event, _ driver.Incoming) call.Event {
	if r, ok := ev.(call.ReceiveRequest); ok && r.Dialog == 0 && r.Request.Method == callsetup.MethodInvite {
		r.Ports = c.openPorts()
		return r
	}
	return ev
}

func (c *ownClient) openPorts() call.Ports {
	next := func() netip.AddrPort {
		c.lastPort++
		return netip.AddrPortFrom(netip.MustParseAddr("192.0.2.7"), 20000+c.lastPort)
	}
	return call.Ports{Speech: next(), RTCP: next(), Floor: next()}
}

func (c *ownClient) token() string { return c.user }

func (c *ownClient) onRegistration(o registration.Output) {
	c.outputs = append(c.outputs, o)
	switch o := o.(type) {
	case registration.NeedToken:
		c.registration.Post(registration.Token{AccessToken: c.token(), Protected: true})
	case *registration.Upload:
		c.registration.Post(o.Run(rand.Reader, time.Now(), c.csk, c.keys))
	case registration.Authorized:
		if o.Service == callsetup.ServiceMCPTT {
			c.documents.Post(documents.Start{Groups: []string{fire}, Keys: true})
			c.affiliation.Post(affiliation.Authorized{})
		}
	}
}

func (c *ownClient) onDocuments(o documents.Output) {
	c.outputs = append(c.outputs, o)
	switch o := o.(type) {
	case *documents.Subscribe:
		c.documents.Post(o.Run(rand.Reader, time.Now(), c.token(), &c.csk, c.keys))
	case *documents.Fetch:
		go func() { c.documents.Post(driver.Fetch(context.Background(), c.web, c.token(), o)) }()
	case *documents.Open:
		c.documents.Post(o.Run(c.keys))
	case documents.Changed:
		if o.Group != nil {
			c.groups[o.Group.URI] = o.Group
		}
	case documents.Removed:
		delete(c.groups, o.Group)
	case documents.Rekeyed:
		c.groupKey = o.Keys
	case documents.Ready:
		c.configure(false)
	}
}

func (c *ownClient) configure(manualAnswer bool) {
	profile := call.Profile{ManualAnswer: manualAnswer, ClearPrivateCalls: true}
	c.calls.Post(call.Configure{Profile: profile, Groups: call.GroupsOf(c.user, slices.Collect(maps.Values(c.groups)))})
}
