// Package visitor makes the users of partner systems known to the call functions, with no entry in the directory.
package visitor

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/routing"
)

// User returns a user's entry, or nil. A partner's user who has none may ask for anything that a request in SIP can: the
// profile is the partner's to check, and what is opened to the partner limits the rest. routes may be nil.
func User(d *directory.Directory, routes routing.Routes, id string) *directory.User {
	if u := d.User(id); u != nil || routes == nil || d.Group(id) != nil || routes.Home(id) == nil {
		return u
	}
	u := &directory.User{
		ID: id, DataID: id, Rights: directory.DispatcherRights(),
		MaxGroupCalls: directory.DefaultMaxAffiliations, MaxPrivateCalls: directory.DefaultMaxCalls,
	}
	u.Rights.CancelQueuedRequests = false // which comes by floor control, unchecked
	return u
}

// Clients extends a look-up of clients to partners' users. Each is one client with no ID, since its own server finds its devices.
func Clients(own func(user string) []directory.Client, routes routing.Routes) func(user string) []directory.Client {
	if routes == nil || own == nil {
		return own
	}
	return func(user string) []directory.Client {
		if routes.Home(user) != nil {
			return []directory.Client{{User: user}}
		}
		return own(user)
	}
}

// AssertsOwn reports whether each identity that a peer asserts is one of its PSIs or is in its domains. A server may have
// a PSI for each kind of call or one for all (TS 24.379 6.3.1.1), and some procedures assert none (10.1.3.3, 9.2.2.2.7).
func AssertsOwn(routes routing.Routes, p *routing.Peer, h callsetup.Header) bool {
	psis := []string{p.Participating, p.Controlling, p.DataParticipating, p.DataControlling}
	return !slices.ContainsFunc(h.Values("P-Asserted-Identity"), func(value string) bool {
		asserted, err := callsetup.ParseAddress(value)
		uri, _ := callsetup.SplitParams(asserted.URI)
		return err != nil || uri == "" || !slices.Contains(psis, uri) && !p.Is(routes.Home(uri))
	})
}
