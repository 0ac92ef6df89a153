package participating

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// A function meets a peer in two roles. As the host of a call it has a dialog with the peer for each of the peer's clients,
// which differs from one with a client of its own only in its addresses: this file admits and readdresses those.
// For a call that the peer hosts it has an uplink, which stands in for the controlling function.

// peers is the state that a function has only with routes.
type peers struct {
	uplinks    map[ID]*uplink // by dialog
	hosted     map[ID]*uplink // by the legs of our clients
	farWatch   map[ID]*watcher
	farGroups  map[string]*farGroup
	farAdHoc   map[string][]farAdHoc            // by peer, oldest first
	groupWatch map[ID]*groupWatch               // by dialog
	awaited    map[ID]func(*callsetup.Response) // by the ID of our request
	// absent holds the peers' groups in which a client of ours has missed something, and owed the peers' clients that have in ours.
	absent     map[directory.Client][]string
	owed       map[directory.Client]bool
	down       map[string]bool            // the peers whose link has failed
	unknown    map[topic]bool             // a host has had something for a client that was not here, or not affiliated
	alerted    map[userAtPeer]alertTarget // of the last alert or cancellation that has gone to a partner
	peerTimers deadlines.Queue[peerTimer]
}

// A peerTimer has one of its fields set.
type peerTimer struct {
	down  string  // a peer whose link has failed
	refer *uplink // whose REFER has no answer
	chat  *uplink // that is to be set up again
	// A peer's client is caught up unasked, since its server may not know that it has missed anything.
	owed, rested, settled directory.Client
}

func newPeers() peers {
	return peers{
		uplinks: map[ID]*uplink{}, hosted: map[ID]*uplink{}, farWatch: map[ID]*watcher{}, farGroups: map[string]*farGroup{},
		awaited: map[ID]func(*callsetup.Response){}, absent: map[directory.Client][]string{}, owed: map[directory.Client]bool{},
		unknown: map[topic]bool{}, down: map[string]bool{}, groupWatch: map[ID]*groupWatch{}, alerted: map[userAtPeer]alertTarget{}, farAdHoc: map[string][]farAdHoc{},
	}
}

const (
	assertedIdentity = "P-Asserted-Identity"

	requestDisposition, noFork = "Request-Disposition", "no-fork"

	notOpened = "a group or user that is not opened to the partner"
	notTheirs = "a group or user that is not the partner's"
)

func (f *Function) home(id string) *routing.Peer {
	if f.cfg.Routes == nil || id == "" {
		return nil
	}
	return f.cfg.Routes.Home(id)
}

func (f *Function) serving(c directory.Client) *routing.Peer {
	if f.cfg.Routes == nil {
		return nil
	}
	return f.cfg.Routes.Serving(c)
}

// user returns the entry of a user of ours or of a partner's, or nil.
func (f *Function) user(id string) *directory.User {
	return visitor.User(f.cfg.Directory, f.cfg.Routes, id)
}

// reaches reports whether a client is affiliated to a group, which need not be in the directory if a peer hosts it.
func (f *Function) reaches(c directory.Client, group string) bool {
	return f.controller.Reaches(c, group) || f.home(group) != nil && f.cfg.IsAffiliated(c, group)
}

// speaksFor reports whether a peer may name a user as the sender of a request.
func (f *Function) speaksFor(p *routing.Peer, user string) bool {
	return user != "" && (p.Trusted || p.Is(f.home(user)))
}

// opened reports whether a peer may reach a group. A temporary group is opened with any of its parts, and to those who bring one.
func (f *Function) opened(p *routing.Peer, group string) bool {
	g := f.cfg.Directory.Group(group)
	if p.Reaches(group) || g == nil {
		return p.Reaches(group)
	}
	return slices.ContainsFunc(g.Constituents, func(id string) bool { return p.Reaches(id) || p.Is(f.home(id)) }) ||
		g.Template != "" && slices.ContainsFunc(g.Members, func(m directory.Member) bool { return p.Is(f.home(m.User)) })
}

// assertedTo names the controlling function to a peer (TS 24.379 6.3.3.2.3), and the participating function to a client.
func (f *Function) assertedTo(peer bool) callsetup.Header {
	if peer {
		return callsetup.Header{{Name: assertedIdentity, Value: address(f.cfg.ControllingPSI)}}
	}
	return f.asserted()
}

// readdress sends a request for a peer's client to that peer's participating function (TS 24.379 10.1.1.4.1.1, 6.3.3.1.11).
func (f *Function) readdress(o SendRequest) SendRequest {
	var peer string
	switch d, w := f.dialogs[o.Dialog], f.watchers[o.Dialog]; {
	case d != nil:
		peer = d.peer
	case w != nil:
		peer = w.peer
	case o.Dialog != 0 && o.Request.Method == callsetup.MethodNotify: // the last one, whose watcher has gone
		if p := f.serving(o.Client); p != nil {
			peer = p.Name
		}
	case o.Dialog == 0 && o.Client.User != "":
		if p := f.serving(o.Client); p != nil {
			peer, o.Request.URI = p.Name, p.Participating
			if visitor.IsGroup(o.Client) {
				o.Request.URI = p.Controlling
			}
			o.Request.Header.Set("To", address(o.Request.URI))
		}
	}
	if peer != "" {
		o.Client = routing.Link(peer)
		o.Request.Header.Set(assertedIdentity, address(f.cfg.ControllingPSI))
	}
	return o
}

// nameRecipient makes a request to a peer one for a single client, and returns the header that says so (RFC 3841 9.1).
// The text addresses only users, so that one client of each could take part in a call.
func nameRecipient(info *mcpttinfo.Info, to directory.Client) callsetup.Header {
	if to.ID == "" {
		return nil
	}
	info.ClientID = to.ID
	return callsetup.Header{{Name: requestDisposition, Value: noFork}}
}

// receiveFromPeer takes a peer's request outside a dialog. Its Request-URI says which of our functions it is for (TS 24.379 6.3.1.1).
func (f *Function) receiveFromPeer(ev ReceiveRequest) *controlling.Refusal {
	req, p := ev.Request, f.cfg.Routes.Peer(ev.Client.ID)
	if p == nil {
		return notAllowed("an unknown partner")
	}
	if !visitor.AssertsOwn(f.cfg.Routes, p, req.Header) {
		return notAllowed("an asserted identity that is not the partner's")
	}
	toHost := bareURI(req.URI) != f.cfg.PSI
	info, r := readInfo(req.Body)
	switch {
	case r != nil:
		return r
	case toHost && f.sentByGroup(p, req, info):
		return f.receiveFromGroup(p, ev, info)
	case req.Method == callsetup.MethodMessage && (info.RequestType != "" || info.ResponseType != ""):
		return f.relayFromPeer(p, toHost, ev, info)
	case toHost:
		return f.host(p, ev, info)
	case req.Method == callsetup.MethodInvite:
		return f.invitedByHost(p, ev, info)
	case req.Method == callsetup.MethodMessage:
		return f.notifiedByHost(p, ev, info)
	}
	return failure(405, "a participating function takes only INVITE and MESSAGE from a peer")
}

// host takes a request that a peer sends to our controlling function for one of its users
// (TS 24.379 10.1.1.4.2, 10.1.2.4.1, 10.1.3.4.1, 11.1.1.4.2, 11.1.6.4.2 and 12.1.3).
func (f *Function) host(p *routing.Peer, ev ReceiveRequest, info *mcpttinfo.Info) *controlling.Refusal {
	req := ev.Request
	if req.Method == callsetup.MethodInvite && isFocus(req.Header) {
		return refusal(403, callsetup.WarningFocusAssigned)
	}
	if !f.speaksFor(p, info.CallingUserID) {
		return notAllowed(notTheirs)
	}
	u := f.user(info.CallingUserID)
	if u == nil || u.Disabled {
		return refusal(404, callsetup.WarningUnknownUser)
	}
	group, r := f.admitToHost(p, req, info)
	if r != nil {
		return r
	}
	f.asker, ev = p, ReceiveRequest{ID: ev.ID, Request: req, Client: f.clientNamed(p, info, group)}
	switch {
	case req.Method == callsetup.MethodInvite:
		return f.receiveInvite(u, ev)
	case req.Method == callsetup.MethodSubscribe:
		return f.watch(ev)
	case isAlert(info):
		return f.receiveMessage(u, ev)
	}
	// A MESSAGE that asks for nothing says that its client is back in reach.
	f.respond(ev.ID, &callsetup.Response{Status: 200, Header: f.assertedTo(true)})
	if group != "" { // its server may have answered for it, and then have failed to tell it
		f.tell(controlling.Missed{Client: ev.Client, Group: group})
	}
	f.tell(controlling.Heard{Client: ev.Client})
	return nil
}

// admitToHost refuses a request for anything that is not opened to the peer, without saying whether it exists.
// It returns the request's group, if it has one.
func (f *Function) admitToHost(p *routing.Peer, req *callsetup.Request, info *mcpttinfo.Info) (string, *controlling.Refusal) {
	group, _ := f.byConstituent(directory.Client{User: info.CallingUserID, ID: info.ClientID}, info.RequestURI, info.AssociatedGroupID)
	kind, named := kindOf(info)
	switch uri := bareURI(req.URI); {
	case req.Method != callsetup.MethodInvite && req.Method != callsetup.MethodMessage && req.Method != callsetup.MethodSubscribe:
		return "", failure(405, "a controlling function takes only INVITE, MESSAGE and SUBSCRIBE from a peer")
	case uri != f.cfg.ControllingPSI: // a rejoin or a subscription (10.1.1.4.5.1)
		calls := f.State()
		i := slices.IndexFunc(calls, func(c controlling.CallState) bool { return c.Session == uri && c.Group != "" })
		if i >= 0 && calls[i].Kind == controlling.AdHoc && req.Method != callsetup.MethodMessage { // which knows its members
			return "", nil
		}
		if i < 0 || !f.opened(p, calls[i].Group) || req.Method == callsetup.MethodMessage {
			return "", refusal(404, callsetup.WarningNoSuchCall)
		}
		if group != "" && group != calls[i].Group && f.cfg.Directory.RegroupedInto(group) != calls[i].Group {
			return "", notAllowed("a group that is not the call's")
		}
		return calls[i].Group, nil
	case req.Method != callsetup.MethodInvite:
	case !named:
		return "", notAllowed("an unsupported session-type")
	case kind == controlling.AdHoc:
		return "", f.admitAdHoc(p, req, info)
	case !kind.IsGroup():
		return "", admitCallees(p, req, kind)
	}
	switch host := f.home(group); {
	case !f.opened(p, group):
		return "", notAllowed(notOpened)
	case host != nil && (p.Trusted || !host.Trusted): // only a partner's request goes on, to another server of ours
		return "", failure(504, "the group is hosted by another server")
	}
	return group, nil
}

func admitCallees(p *routing.Peer, req *callsetup.Request, kind controlling.Kind) *controlling.Refusal {
	callees, r := readTargets(req.Body)
	for i := 0; r == nil && i < len(callees); i++ {
		r = admitCall(p, callees[i], kind, commencementOf(req.Header))
	}
	return r
}

// admitCall checks a peer's call to one of our users against the policy for that user.
func admitCall(p *routing.Peer, user string, kind controlling.Kind, how controlling.Commencement) *controlling.Refusal {
	switch policy, opened := p.Opened[user]; {
	case p.Trusted:
	case !opened, (!kind.IsGroup() || kind == controlling.AdHoc) && !policy.PrivateCall:
		return notAllowed(notOpened)
	case kind.IsAmbient() && !policy.ForcedAnswer:
		return refusal(403, callsetup.WarningAmbientListeningBarred)
	case how == controlling.Forced && !policy.ForcedAnswer:
		return refusal(403, callsetup.WarningForcedAnswerBarred)
	}
	return nil
}

// clientNamed returns the client for which a peer sends a request. One that names none is taken for the user's affiliated one.
func (f *Function) clientNamed(p *routing.Peer, info *mcpttinfo.Info, group string) directory.Client {
	c := directory.Client{User: info.CallingUserID, ID: info.ClientID}
	switch {
	case group == "" && !p.Trusted: // so that the limit on calls is the user's
		c.ID = ""
	case c.ID == "":
		affiliates := f.cfg.Affiliates(group)
		if i := slices.IndexFunc(affiliates, func(a directory.Client) bool { return a.User == c.User }); i >= 0 {
			return affiliates[i]
		}
	}
	return c
}

func isFocus(h callsetup.Header) bool {
	contact, err := h.Address("Contact")
	_, focus := contact.Params.Lookup("isfocus")
	return err == nil && focus
}

// toHost returns a request of ours for a peer's controlling function (TS 24.379 6.3.2.1.3).
func (f *Function) toHost(method callsetup.Method, uri string, body callsetup.Body) *callsetup.Request {
	h := toClient(f.cfg.PSI)
	h.Add("To", address(uri))
	return &callsetup.Request{Method: method, URI: uri, Header: h, Body: body}
}

// sendToHost sends a MESSAGE to a peer's controlling function.
func (f *Function) sendToHost(p *routing.Peer, body callsetup.Body) ID {
	id := f.NewID()
	f.emit(SendRequest{ID: id, Client: routing.Link(p.Name), Request: f.toHost(callsetup.MethodMessage, p.Controlling, body)})
	return id
}

// hostRefusal returns a host's refusal as our client is to get it. One that speaks of the link alone
// would make the client mend its own, or replace its keys.
func hostRefusal(res *callsetup.Response) *controlling.Refusal {
	r := refusalOf(res)
	if res.Status != 500 && unreached(r) {
		return failure(504, "the server that hosts the call cannot be reached")
	}
	if r.Warning == callsetup.WarningNotAllowed {
		_, dueTo, _ := strings.Cut(res.Header.Warnings()[0].Text, " due to ")
		r.Cause = printable(dueTo)
	}
	if info, bad := readInfo(res.Body); bad == nil {
		r.State = indications(info)
	}
	if r.Forwarded().Status != r.Status && r.Status != 487 && r.Status != 491 {
		return failure(480, "the server that hosts the call has not taken the request")
	}
	if r.Warning == 0 && r.Cause == "" {
		r.Cause = "the server that hosts the call has refused"
	}
	return &r
}
