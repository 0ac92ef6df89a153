package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// IdentityConfig says how users prove who they are.
type IdentityConfig struct{}

const maxClientsPerUser = 8

type identityState struct {
	byUser map[string][]*binding
}

// A binding is one authorised client. Dialogs keep it, so it changes in place for as
// long as the client stays.
type binding struct {
	client     directory.Client
	publicID   string
	contact    string
	flow       sipua.Flow
	protection *callsetup.Protection // nil in the clear
	floor      floorCipher           // give it each CSK with setKey
}

func (b *binding) protect(body callsetup.Body) (callsetup.Body, error) {
	return b.protection.Protect(rand.Reader, body)
}

func (b *binding) unprotect(body callsetup.Body) (callsetup.Body, error) {
	return b.protection.Unprotect(body)
}

// address directs a request outside a dialog at the client.
func (b *binding) address(req *callsetup.Request) {
	req.URI = b.contact
	req.Header.Set("To", callsetup.Address{URI: b.publicID}.String())
}

func (s *Server) startIdentity(context.Context) error {
	s.identity.byUser = map[string][]*binding{}
	if s.cfg.runs(FunctionRegistrar) {
		s.handle(route{method: callsetup.MethodRegister, anonymous: true, serve: s.register})
	}
	return nil
}

// register binds a client whose public identity is its MCPTT ID.
func (s *Server) register(in *incoming) {
	to, _ := in.req.Header.Address("To")
	contact, err := in.req.Header.Address("Contact")
	if u := s.dir.User(to.URI); u == nil || u.Disabled || err != nil {
		in.refuse(403, 101)
		return
	}
	client := directory.Client{User: to.URI, ID: cmp.Or(contact.Params.Get("+sip.instance"), contact.URI)}
	b, all := s.binding(client), s.identity.byUser[client.User]
	res := &callsetup.Response{Status: 200}
	switch leaving := cmp.Or(contact.Params.Get("expires"), in.req.Header.Get("Expires")) == "0"; {
	case leaving:
		if in.reply(res); b != nil {
			s.identity.byUser[client.User] = slices.DeleteFunc(all, func(o *binding) bool { return o == b })
			s.on.clientDown.fire(b)
		}
	case b == nil && len(all) >= maxClientsPerUser:
		in.refuse(486, 164)
	default:
		res.Header.Add("Contact", callsetup.Address{URI: contact.URI}.String()+";expires=3600")
		in.reply(res)
		if b != nil {
			b.contact, b.flow = contact.URI, in.sip.Flow
			return
		}
		b = &binding{client: client, publicID: to.URI, contact: contact.URI, flow: in.sip.Flow}
		s.identity.byUser[client.User] = append(all, b)
		s.on.clientUp.fire(b)
	}
}

// identify is the one place where the sender of a request outside a dialog is established.
func (s *Server) identify(in *incoming) (*binding, *callsetup.Response) {
	from, _ := in.req.Header.Address("From")
	for _, b := range s.identity.byUser[from.URI] {
		if b.flow.Addr == in.sip.Flow.Addr || b.flow.Shares(in.sip.Flow) {
			return b, nil
		}
	}
	return nil, s.refusal(404, 141)
}

// disconnected is told that a TCP or TLS connection has ended.
func (s *Server) disconnected(sipua.Flow) {}

// binding returns an authorised client's binding, or nil.
func (s *Server) binding(c directory.Client) *binding {
	for _, b := range s.identity.byUser[c.User] {
		if b.client == c {
			return b
		}
	}
	return nil
}

// clientsOf returns the clients on which a user is authorised for MCPTT.
func (s *Server) clientsOf(user string) []directory.Client {
	var clients []directory.Client
	for _, b := range s.identity.byUser[user] {
		clients = append(clients, b.client)
	}
	return clients
}
