package shortdata

import (
	"cmp"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// relayedSize counts the parts that are passed on.
func relayedSize(body callsetup.Body) (size int) {
	for _, p := range body {
		types := []string{mcdata.InfoContentType, mcdata.SignallingContentType, mcdata.PayloadContentType, mikey.ContentType}
		if slices.ContainsFunc(types, p.Is) {
			size += len(p.Data)
		}
	}
	return size
}

// asksForShortData reports whether an Accept-Contact has the service's ICSI, escaped or not.
func asksForShortData(h callsetup.Header) bool {
	return slices.ContainsFunc(h.Values("Accept-Contact"), func(v string) bool { return strings.Contains(v, "icsi.mcdata.sds") })
}

// namesAnother reports whether the binary signalling gives a sender other than the true
// one. Unlike mcdata-info, it is passed on unchanged.
func (c *contents) namesAnother(user string) bool {
	another := func(name string) bool { return name != "" && name != user }
	return c.signalling != nil && another(c.signalling.Sender) ||
		slices.ContainsFunc(c.notifications, func(n *mcdata.Notification) bool { return another(n.Sender) })
}

// relayMessage checks a message and passes it on (9.2.2.3.1 and 9.2.2.4.2). via is the peer that has sent it, or nil.
func (f *Function) relayMessage(u *directory.User, from directory.Client, c *contents, via *routing.Peer) (refusal *callsetup.Response) {
	m, out := track(from, c), passedOn(c, u.DataID, from)
	if via == nil { // no functional alias is ever active here for MCData (9.2.2.3.1 step 12A)
		out.info.FunctionalAlias = ""
	}
	if _, err := out.request(""); err != nil {
		return f.refusal(400, 0)
	}
	var audience []directory.Client
	switch c.info.RequestType {
	case mcdata.RequestOneToOne:
		audience, refusal = f.recipient(u, c, m)
	case mcdata.RequestGroup:
		if next, constituent := f.wayTo(c.info.RequestURI, from); next != nil || constituent != "" {
			return f.sendOnItsWay(u, from, out, via, next, constituent)
		}
		audience, refusal = f.members(u, c, m)
	default:
		return f.refusal(403, callsetup.WarningBodyMissing)
	}
	if refusal == nil {
		f.distribute(m, out, audience)
	}
	return refusal
}

// passedOn copies mcdata-info (9.2.2.4.1.1 step 4), but for what is the server's to say.
func passedOn(c *contents, sender string, from directory.Client) *contents {
	out := &contents{info: c.info, signalling: c.signalling, payload: c.payload, key: c.key}
	out.info.CallingUserID, out.info.CallingGroupID, out.info.AccessToken = sender, "", ""
	if out.info.ClientID != "" {
		out.info.ClientID = from.ID
	}
	return out
}

// sendOnItsWay passes on a message for a group that we do not control. next is nil if the constituent is ours.
func (f *Function) sendOnItsWay(
	u *directory.User, from directory.Client, c *contents, via, next *routing.Peer, constituent string,
) *callsetup.Response {
	c.info.ClientID, c.info.AssociatedGroupID = from.ID, cmp.Or(constituent, c.info.AssociatedGroupID)
	switch {
	case !u.Rights.ShortData:
		return f.refusal(403, callsetup.WarningDataBarred)
	case c.payloadSize() > f.cfg.MaxSize:
		return f.refusal(403, callsetup.WarningDataTooLarge)
	case next == nil:
		return f.originateInConstituent(u, from, c, constituent)
	case via != nil && (via.Trusted || !next.Trusted): // only a partner's request goes on, to another node
		return f.failure(504, "the group is hosted by another server")
	}
	noted := *c // at once, since a notification may overtake the answer
	noted.info.CallingGroupID = c.info.RequestURI
	f.notePassed(next, from, &noted)
	return f.forward(next, f.cfg.PSI, c, func() {
		if !next.Trusted { // or else that node has recorded it
			f.audit(from, "", c.info.RequestURI)
		}
	})
}

// distribute is the controlling function's part in a message that it has accepted.
func (f *Function) distribute(m *tracked, c *contents, audience []directory.Client) {
	if m.asked != mcdata.NotifyNever {
		f.senders[m.from.User].tracked.Put(m.id, m)
	}
	c.info.CallingGroupID = m.group
	f.audit(m.from, m.to, m.group)
	f.store(m, c)
	f.deliver(m, *c, slices.DeleteFunc(audience, func(to directory.Client) bool { return m.group != "" && isSender(to, m.from) }))
	f.tellConstituents(m, *c)
}

func (f *Function) audit(from directory.Client, to, group string) {
	if f.cfg.Audit {
		f.out = append(f.out, Relayed{From: from, To: to, Group: group})
	}
}

// isSender takes a peer's client with no ID for any of its user's.
func isSender(c, from directory.Client) bool {
	return c.User == from.User && (c.ID == from.ID || c.ID == "" || from.ID == "")
}

const noRecipient = "the recipient is unknown, disabled or not logged in for MCData"

// Relayed reports that a [Function] has accepted a message, for the operator's record. It needs
// nothing done, and comes only with [FunctionConfig.Audit].
type Relayed struct {
	_ [0]func()

	From      directory.Client
	To, Group string // one of them; To is an MCPTT ID
}

func (Relayed) output() {}

// recipient returns who gets a one-to-one message.
func (f *Function) recipient(u *directory.User, c *contents, m *tracked) ([]directory.Client, *callsetup.Response) {
	switch {
	case !u.Rights.ShortData:
		return nil, f.refusal(403, callsetup.WarningDataBarred)
	case len(c.recipients) != 1:
		return nil, f.refusal(403, callsetup.WarningUnknownDataTarget)
	}
	to := f.dataUser(c.recipients[0])
	switch {
	case len(u.Contacts) > 0 && (to == nil || !slices.Contains(u.Contacts, to.ID)):
		return nil, f.refusal(403, callsetup.WarningDataTargetBarred)
	case c.payloadSize() > f.cfg.MaxSize:
		return nil, f.refusal(403, callsetup.WarningDataTooLarge)
	case to == nil || to.Disabled || len(f.clientsOf(to.ID)) == 0:
		// 9.2.2.3.2 step 3. Warning 141 would tell the sender that its own binding is gone.
		return nil, f.failure(404, noRecipient)
	case len(to.DataSenders) > 0 && !slices.Contains(to.DataSenders, u.ID):
		return nil, f.refusal(403, callsetup.WarningDataSenderBarred)
	}
	m.to = to.ID
	return f.clientsOf(to.ID), nil
}

// members returns the clients that are affiliated to a message's group.
func (f *Function) members(u *directory.User, c *contents, m *tracked) ([]directory.Client, *callsetup.Response) {
	g := f.cfg.Directory.Group(c.info.RequestURI)
	if refusal := f.mayWrite(u, c, g, ""); refusal != nil {
		return nil, refusal
	}
	clients := f.affiliates(g)
	sender := func(c directory.Client) bool { return isSender(c, m.from) }
	switch m.group = g.ID; {
	case !slices.ContainsFunc(clients, sender):
		return nil, f.refusal(403, callsetup.WarningNotAffiliated)
	case g.ProtectsData() && !c.encrypted():
		return nil, encryptionRequired()
	case len(clients) == 1 && !slices.ContainsFunc(g.Constituents, func(id string) bool { return f.partnerOf(id) != nil }):
		return nil, f.refusal(403, callsetup.WarningNobodyAffiliated)
	}
	return clients, nil
}

func encryptionRequired() *callsetup.Response {
	return &callsetup.Response{Status: 488, Reason: "Encryption Required"}
}

// mayWrite checks a message against a group, which may be nil. temporary is the peer's group that it is addressed to, if any.
func (f *Function) mayWrite(u *directory.User, c *contents, g *directory.Group, temporary string) *callsetup.Response {
	size := c.payloadSize()
	switch {
	case size > f.cfg.MaxSize:
		return f.refusal(403, callsetup.WarningDataTooLarge)
	case g == nil:
		return f.refusal(404, callsetup.WarningNoGroupDocument)
	}
	switch member, isMember := f.cfg.Directory.Member(g.ID, u.ID); {
	case g.Preconfigured:
		return f.refusal(403, callsetup.WarningPreconfiguredCall)
	case g.Disabled:
		return f.refusal(403, callsetup.WarningGroupDisabled)
	case !isMember:
		return f.refusal(403, callsetup.WarningNotMember)
	case g.NoShortData:
		return f.refusal(403, callsetup.WarningShortDataBarred)
	case f.cfg.Directory.RegroupedInto(g.ID) != temporary:
		return f.refusal(403, callsetup.WarningRegrouped)
	case member.ReceiveOnly || !u.Rights.ShortData:
		return f.refusal(403, callsetup.WarningGroupDataBarred)
	case member.MaxDataSize > 0 && size > member.MaxDataSize:
		return f.refusal(403, callsetup.WarningMemberDataTooLarge)
	case g.MaxDataSize > 0 && size > g.MaxDataSize:
		return f.refusal(403, callsetup.WarningGroupDataTooLarge)
	case temporary != "" && g.ProtectsData() && !c.encrypted():
		return encryptionRequired()
	}
	return nil
}

// affiliates includes those of a temporary group's constituents, and the members of a regroup of users.
func (f *Function) affiliates(g *directory.Group) []directory.Client {
	clients := slices.Clone(f.cfg.Affiliates(g.ID))
	for _, id := range g.Constituents {
		clients = append(clients, f.cfg.Affiliates(id)...)
	}
	if g.Template != "" && !g.Temporary() {
		for _, m := range g.Members {
			clients = append(clients, f.clientsOf(m.User)...)
		}
	}
	seen := make(map[directory.Client]bool, len(clients))
	return slices.DeleteFunc(clients, func(c directory.Client) bool {
		_, isMember := f.cfg.Directory.Member(g.ID, c.User)
		repeated := seen[c]
		seen[c] = true
		u := f.user(c.User)
		return repeated || !isMember || u == nil || u.Disabled
	})
}

func (f *Function) clientsOf(user string) []directory.Client {
	if f.partnerOf(user) != nil {
		return []directory.Client{{User: user}}
	}
	return slices.DeleteFunc(slices.Clone(f.cfg.Clients(user)), func(c directory.Client) bool { return c.User != user })
}
