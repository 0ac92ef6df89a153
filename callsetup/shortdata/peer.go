package shortdata

import (
	"cmp"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcdata"
)

// A function meets a peer in three roles, which the Request-URI and the asserted identity tell apart (TS 24.282 6.3.1.1).
// It controls one-to-one messages from its own users, and the messages of the groups that it hosts. For the
// others it is a participating function or, for its constituent of a peer's temporary group, a non-controlling one.

const (
	maxPassed  = 1 << 16 // messages of other controlling functions that can be notified
	maxSenders = 1 << 20 // past this, no new user of a partner is taken

	notOpened = "a group or user that is not opened to the partner"
	notTheirs = "a group or user that is not the partner's"
)

func participatingPSI(p *routing.Peer) string { return cmp.Or(p.DataParticipating, p.Participating) }
func controllingPSI(p *routing.Peer) string   { return cmp.Or(p.DataControlling, p.Controlling) }

func bareURI(uri string) string {
	uri, _, _ = strings.Cut(uri, ";")
	return uri
}

// partnerOf returns the other system that a user or group belongs to, or nil.
func (f *Function) partnerOf(id string) *routing.Peer {
	if p := f.routes.Home(id); p != nil && !p.Trusted {
		return p
	}
	return nil
}

// user returns the entry for an MCPTT ID, or nil. A partner's user has one ID for both services, and rights that its own server checks.
func (f *Function) user(id string) *directory.User {
	if len(id) <= maxURI && f.partnerOf(id) != nil {
		return &directory.User{ID: id, DataID: id, Rights: directory.Rights{ShortData: true}}
	}
	return f.cfg.Directory.User(id)
}

// dataUser is user for an MCData ID.
func (f *Function) dataUser(id string) *directory.User {
	if f.partnerOf(id) != nil {
		return f.user(id)
	}
	return f.cfg.Directory.DataUser(id)
}

// notAllowed is warning 100, which must say what it is due to.
func (f *Function) notAllowed(dueTo string) *callsetup.Response {
	w := callsetup.Warning{Code: callsetup.WarningNotAllowed, Host: f.cfg.Host}
	w.Text = w.Code.Meaning() + " due to " + dueTo
	return &callsetup.Response{Status: 403, Header: callsetup.Header{{Name: "Warning", Value: w.String()}}}
}

// receiveFromPeer returns the refusal of a peer's request, or else passes it on.
func (f *Function) receiveFromPeer(name string, req *callsetup.Request) *callsetup.Response {
	p := f.routes.Peer(name)
	if p == nil {
		return f.notAllowed("an unknown partner")
	}
	c, refusal := f.read(req)
	if refusal != nil {
		return refusal
	}
	asserted, _ := req.Header.Address("P-Asserted-Identity")
	toUser := bareURI(req.URI) == f.cfg.PSI
	// Its functions may share a PSI, or have some that we do not know. Only a group's names that group as the caller.
	fromHost := bareURI(asserted.URI) == controllingPSI(p) && controllingPSI(p) != participatingPSI(p) ||
		!p.Trusted && p.Is(f.partnerOf(c.info.CallingGroupID))
	switch sender := c.info.CallingUserID; {
	case !visitor.AssertsOwn(f.routes, p, req.Header):
		return f.notAllowed("an asserted identity that is not the partner's")
	case sender == "" || len(sender) > maxURI || len(c.info.ClientID) > maxURI:
		return f.refusal(403, callsetup.WarningBodyMissing)
	case c.signalling != nil && c.namesAnother(sender):
		return f.refusal(403, callsetup.WarningNotAllowed)
	case toUser:
		return f.terminate(p, c)
	case c.signalling == nil && c.namesAnother(sender), c.signalling == nil && !asksForShortData(req.Header):
		return f.refusal(403, callsetup.WarningNotAllowed)
	case fromHost && c.signalling != nil && c.info.CallingGroupID != "":
		return f.receiveForTemporary(p, c)
	}
	return f.control(p, c)
}

// mayName reports whether a group's server may name a sender: it speaks of all members, but for those of ours who are closed to it.
func (f *Function) mayName(p *routing.Peer, id string) bool {
	u := f.cfg.Directory.DataUser(id)
	return u == nil && f.cfg.Directory.User(id) == nil || f.partnerOf(id) != nil || u != nil && p.Reaches(u.ID)
}

// opened reports whether a peer may reach one of our groups. A temporary group is opened with any of its parts.
func (f *Function) opened(p *routing.Peer, group string) bool {
	g := cmp.Or(f.cfg.Directory.Group(group), new(directory.Group))
	return p.Reaches(group) || slices.ContainsFunc(g.Constituents, p.Reaches) || f.brings(p, g) ||
		g.Template != "" && slices.ContainsFunc(g.Members, func(m directory.Member) bool { return p.Is(f.partnerOf(m.User)) })
}

// brings reports whether a constituent of a group, which may be nil, is a peer's.
func (f *Function) brings(p *routing.Peer, g *directory.Group) bool {
	return g != nil && slices.ContainsFunc(g.Constituents, func(id string) bool { return p.Is(f.partnerOf(id)) })
}

// control takes what a peer's participating function sends for one of its users (9.2.2.4.2, 12.2.3).
func (f *Function) control(p *routing.Peer, c *contents) *callsetup.Response {
	sender, u := c.info.CallingUserID, f.dataUser(c.info.CallingUserID)
	viaConstituent := c.signalling == nil && f.brings(p, f.cfg.Directory.Group(c.info.CallingGroupID)) && f.mayName(p, sender)
	switch {
	case !p.Trusted && !p.Is(f.partnerOf(sender)) && !viaConstituent:
		return f.notAllowed(notTheirs)
	case u == nil || u.Disabled:
		return f.failure(404, "the sender is unknown or disabled")
	case c.signalling == nil:
		return f.relayNotifications(u, c, p)
	case c.info.RequestType == mcdata.RequestGroup && !f.opened(p, c.info.RequestURI),
		c.info.RequestType == mcdata.RequestOneToOne && len(c.recipients) == 1 && !f.takesFrom(p, c.recipients[0]):
		return f.notAllowed(notOpened)
	case !f.charge(u.ID, c):
		return tooMany()
	}
	return f.relayMessage(u, directory.Client{User: u.ID, ID: c.info.ClientID}, c, p)
}

// takesFrom reports whether one of our users, given by MCData ID, is opened to a peer's one-to-one messages.
func (f *Function) takesFrom(p *routing.Peer, id string) bool {
	u := f.cfg.Directory.DataUser(id)
	return p.Trusted || u != nil && p.Opened[u.ID].PrivateCall
}

// terminate takes what a peer's controlling function sends to one of our users (9.2.2.3.2, 12.2.2.2).
func (f *Function) terminate(p *routing.Peer, c *contents) *callsetup.Response {
	sender, group, to := c.info.CallingUserID, c.info.CallingGroupID, f.cfg.Directory.DataUser(c.info.RequestURI)
	switch {
	case !f.vouches(p, c):
		return f.notAllowed(notTheirs)
	case !p.Trusted && (to == nil || !p.Reaches(to.ID) || group == "" && c.signalling != nil && !f.takesFrom(p, to.DataID)):
		return f.notAllowed(notOpened)
	case to == nil || to.Disabled || f.partnerOf(to.ID) != nil:
		return f.failure(404, noRecipient)
	}
	// What another node sends is for the clients that are here, so nothing goes round.
	clients := slices.DeleteFunc(f.clientsOf(to.ID), func(c directory.Client) bool { return p.Trusted && f.routes.Serving(c) != nil })
	if len(clients) == 0 {
		return f.failure(404, noRecipient)
	}
	if c.signalling == nil {
		if m := f.passed.Values[messageKey{to.DataID, c.notifications[0].Message}]; m != nil && slices.Contains(clients, m.from) {
			clients = []directory.Client{m.from}
		}
		return f.pass(c, clients)
	}
	from := directory.Client{User: cmp.Or(f.dataUser(sender), &directory.User{ID: sender}).ID, ID: c.info.ClientID}
	clients = slices.DeleteFunc(clients, func(client directory.Client) bool {
		return group != "" && (client == from || !f.hears(client, group, c.info.AssociatedGroupID))
	})
	switch {
	case c.payloadSize() > f.cfg.MaxSize:
		return f.refusal(403, callsetup.WarningDataTooLarge)
	case group == "" && len(to.DataSenders) > 0 && !slices.Contains(to.DataSenders, from.User):
		return f.refusal(403, callsetup.WarningDataSenderBarred)
	case len(clients) == 0:
		return f.refusal(403, callsetup.WarningNotAffiliated)
	}
	if refusal := f.pass(c, clients); refusal != nil {
		return refusal
	}
	f.notePassed(p, from, c, to.ID)
	if f.cfg.Audit && group == "" && !p.Trusted {
		f.out = append(f.out, Relayed{From: from, To: to.ID})
	}
	return nil
}

// vouches reports whether the senders and the group that a controlling function names are its own to name.
func (f *Function) vouches(p *routing.Peer, c *contents) bool {
	group, constituent := c.info.CallingGroupID, c.info.AssociatedGroupID
	foreign := func(id string) bool { return !f.mayName(p, id) }
	switch senders := []string{c.info.CallingUserID}; {
	case p.Trusted:
		return true
	case group == "":
		return p.Is(f.partnerOf(c.info.CallingUserID)) && !c.namesAnother(c.info.CallingUserID)
	case constituent != "" && !p.Is(f.partnerOf(constituent)):
		return false
	default:
		for _, n := range c.notifications {
			senders = append(senders, n.Sender)
		}
		return !slices.ContainsFunc(senders, foreign) && (p.Is(f.partnerOf(group)) || f.brings(p, f.cfg.Directory.Group(group)))
	}
}

// hears reports whether a client of ours takes a group's messages, by itself or through a constituent.
// Of a client at another node only that node may know, so it is asked.
func (f *Function) hears(c directory.Client, group, constituent string) bool {
	if p := f.routes.Serving(c); p != nil && p.Trusted {
		return true
	}
	g := cmp.Or(f.cfg.Directory.Group(group), new(directory.Group))
	if _, member := f.cfg.Directory.Member(group, c.User); member && g.Template != "" && !g.Temporary() {
		return true
	}
	return slices.ContainsFunc(slices.Concat([]string{group, constituent}, g.Constituents), func(id string) bool {
		return id != "" && f.cfg.IsAffiliated(c, id)
	})
}

// notePassed keeps what ties notifications to a message that a peer controls, and the message for another delivery.
func (f *Function) notePassed(p *routing.Peer, from directory.Client, c *contents, recipients ...string) *tracked {
	key := messageKey{c.info.CallingUserID, c.signalling.Message}
	m := f.passed.Values[key]
	if m == nil || m.conversation != c.signalling.Conversation || m.group != c.info.CallingGroupID {
		m = track(from, c)
		m.host, m.sender, m.group, m.recipients = p.Name, key.from, c.info.CallingGroupID, map[string]bool{}
		f.passed.Put(key, m)
	}
	for _, user := range recipients {
		m.recipients[user] = true
	}
	if len(recipients) > 0 && f.stored.Values[m.key()] == nil {
		f.store(m, c)
	}
	return m
}

// pass sends a controlling function's request on to the clients of one user. It gets the first success, or else the last refusal.
func (f *Function) pass(c *contents, clients []directory.Client) *callsetup.Response {
	out := contents{info: c.info, signalling: c.signalling, payload: c.payload, key: c.key, notifications: c.notifications}
	out.info.AccessToken, out.info.MultipleDevices = "", nil
	if _, err := out.request(""); err != nil {
		return f.refusal(400, 0)
	} else if len(f.awaited) >= maxDeliveries {
		return tooMany()
	}
	clients = f.onePerServer(clients)
	request, open := f.postpone(), len(clients)
	for _, to := range clients {
		f.send(f.await(func(res *callsetup.Response) {
			open--
			if open == 0 || open > 0 && res.Success() {
				open = -1
				f.out = append(f.out, SendResponse{ID: request, Response: f.passBack(res, 480)})
			}
		}), to, &out)
	}
	return nil
}

// forward sends a request to a peer's controlling function, whose answer its sender gets (9.2.2.3.1, 12.2.2.1).
// asserted is our function that sends it. accepted may be nil.
func (f *Function) forward(p *routing.Peer, asserted string, c *contents, accepted func()) *callsetup.Response {
	if len(f.awaited) >= maxDeliveries {
		return tooMany()
	}
	request := f.postpone()
	f.sendToPeer(f.await(func(res *callsetup.Response) {
		f.out = append(f.out, SendResponse{ID: request, Response: f.passBack(res, 504)})
		if res.Success() && accepted != nil {
			accepted()
		}
	}), p, controllingPSI(p), asserted, c)
	return nil
}

// postpone leaves the request in hand unanswered.
func (f *Function) postpone() ID {
	f.postponed = true
	return f.inHand
}

func (f *Function) await(answered func(*callsetup.Response)) ID {
	f.lastID++
	f.awaited[f.lastID] = answered
	return f.lastID
}

// passBack returns a response as the hop before is to get it. One that is about the next hop's own link, login or
// keys would have the receiver mend its own, and so becomes the status given.
func (f *Function) passBack(res *callsetup.Response, unreached int) *callsetup.Response {
	var warning callsetup.Warning
	if warnings := res.Header.Warnings(); len(warnings) > 0 {
		warning = warnings[0]
	}
	ofTheHop := []callsetup.WarningCode{
		callsetup.WarningUnknownUser, callsetup.WarningServiceAuthorization, callsetup.WarningIntegrity, callsetup.WarningDecryption,
	}
	switch {
	case res.Success():
		return &callsetup.Response{Status: res.Status}
	case res.Status < 400, slices.Contains([]int{401, 407, 408, 503}, res.Status), slices.Contains(ofTheHop, warning.Code):
		return f.failure(unreached, "the next server or the recipient cannot be reached")
	}
	return &callsetup.Response{Status: res.Status, Header: slices.DeleteFunc(slices.Clone(res.Header), func(h callsetup.Field) bool {
		return !strings.EqualFold(h.Name, "Warning") && !strings.EqualFold(h.Name, "Retry-After")
	})}
}

// onePerServer keeps one of a user's clients at each peer, since a request names only the user.
func (f *Function) onePerServer(clients []directory.Client) []directory.Client {
	seen := map[directory.Client]bool{}
	return slices.DeleteFunc(slices.Clone(clients), func(c directory.Client) bool {
		p := f.routes.Serving(c)
		if p == nil {
			return false
		}
		key := directory.Client{User: c.User, ID: p.Name}
		repeated := seen[key]
		seen[key] = true
		return repeated
	})
}

func (f *Function) sendToPeer(id ID, p *routing.Peer, uri, asserted string, c *contents) {
	req, _ := c.request("P-Asserted-Service") // its receiver has made sure that it encodes
	req.URI = uri
	req.Header.Add("To", callsetup.Address{URI: uri}.String())
	req.Header.Add("P-Asserted-Identity", callsetup.Address{URI: asserted}.String())
	f.out = append(f.out, SendRequest{ID: id, Client: routing.Link(p.Name), Request: req})
}
