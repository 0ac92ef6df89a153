package shortdata

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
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

// relayMessage checks a message and passes it to its recipients (9.2.2.3.1 and 9.2.2.4.2).
func (f *Function) relayMessage(u *directory.User, from directory.Client, c *contents) (refusal *callsetup.Response) {
	m := &tracked{from: from, conversation: c.signalling.Conversation, id: c.signalling.Message, asked: c.signalling.Disposition}
	var audience []directory.Client
	switch c.info.RequestType {
	case mcdata.RequestOneToOne:
		audience, refusal = f.recipient(u, c, m)
	case mcdata.RequestGroup:
		audience, refusal = f.members(u, c, m)
	default:
		return f.refusal(403, callsetup.WarningBodyMissing)
	}
	if refusal != nil {
		return refusal
	}
	if m.asked != mcdata.NotifyNever {
		f.senders[u.ID].tracked.put(m.id, m)
	}
	// mcdata-info is copied (9.2.2.4.1.1 step 4), but for what is the server's to say. No
	// functional alias is ever active for MCData (9.2.2.3.1 step 12A).
	out := contents{info: c.info, signalling: c.signalling, payload: c.payload, key: c.key}
	out.info.CallingUserID, out.info.CallingGroupID = u.DataID, m.group
	out.info.AccessToken, out.info.FunctionalAlias = "", ""
	if out.info.ClientID != "" {
		out.info.ClientID = from.ID
	}
	if _, err := out.request(""); err != nil {
		return f.refusal(400, 0)
	}
	if f.cfg.Audit {
		f.out = append(f.out, Relayed{From: from, To: m.to, Group: m.group})
	}
	f.store(m, &out)
	f.deliver(m, out, audience)
	return nil
}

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
	to := f.cfg.Directory.DataUser(c.recipients[0])
	switch {
	case len(u.Contacts) > 0 && (to == nil || !slices.Contains(u.Contacts, to.ID)):
		return nil, f.refusal(403, callsetup.WarningDataTargetBarred)
	case c.payloadSize() > f.cfg.MaxSize:
		return nil, f.refusal(403, callsetup.WarningDataTooLarge)
	case to == nil || to.Disabled || len(f.clientsOf(to.ID)) == 0:
		// 9.2.2.3.2 step 3. Warning 141 would tell the sender that its own binding is gone.
		return nil, f.failure(404, "the recipient is unknown, disabled or not logged in for MCData")
	case len(to.DataSenders) > 0 && !slices.Contains(to.DataSenders, u.ID):
		return nil, f.refusal(403, callsetup.WarningDataSenderBarred)
	}
	m.to = to.ID
	return f.clientsOf(to.ID), nil
}

// members returns who gets a group message: all affiliated clients but the sending one.
func (f *Function) members(u *directory.User, c *contents, m *tracked) ([]directory.Client, *callsetup.Response) {
	g, from, size := f.cfg.Directory.Group(c.info.RequestURI), m.from, c.payloadSize()
	switch {
	case size > f.cfg.MaxSize:
		return nil, f.refusal(403, callsetup.WarningDataTooLarge)
	case g == nil:
		return nil, f.refusal(404, callsetup.WarningNoGroupDocument)
	}
	switch member, isMember := f.cfg.Directory.Member(g.ID, from.User); {
	case g.Preconfigured:
		return nil, f.refusal(403, callsetup.WarningPreconfiguredCall)
	case g.Disabled:
		return nil, f.refusal(403, callsetup.WarningGroupDisabled)
	case !isMember:
		return nil, f.refusal(403, callsetup.WarningNotMember)
	case g.NoShortData:
		return nil, f.refusal(403, callsetup.WarningShortDataBarred)
	case f.cfg.Directory.RegroupedInto(g.ID) != "":
		return nil, f.refusal(403, callsetup.WarningRegrouped)
	case member.ReceiveOnly || !u.Rights.ShortData:
		return nil, f.refusal(403, callsetup.WarningGroupDataBarred)
	case member.MaxDataSize > 0 && size > member.MaxDataSize:
		return nil, f.refusal(403, callsetup.WarningMemberDataTooLarge)
	case g.MaxDataSize > 0 && size > g.MaxDataSize:
		return nil, f.refusal(403, callsetup.WarningGroupDataTooLarge)
	}
	clients := f.affiliates(g)
	switch m.group = g.ID; {
	case !slices.Contains(clients, from):
		return nil, f.refusal(403, callsetup.WarningNotAffiliated)
	case g.ProtectsData() && !c.encrypted():
		return nil, &callsetup.Response{Status: 488, Reason: "Encryption Required"}
	case len(clients) == 1:
		return nil, f.refusal(403, callsetup.WarningNobodyAffiliated)
	}
	return slices.DeleteFunc(clients, func(c directory.Client) bool { return c == from }), nil
}

// affiliates includes those of a temporary group's constituents, and the members of a regroup of users.
func (f *Function) affiliates(g *directory.Group) []directory.Client {
	clients := slices.Clone(f.cfg.Affiliates(g.ID))
	for _, id := range g.Constituents {
		clients = append(clients, f.cfg.Affiliates(id)...)
	}
	if g.Template != "" && !g.Temporary() {
		for _, m := range g.Members {
			clients = append(clients, f.cfg.Clients(m.User)...)
		}
	}
	seen := make(map[directory.Client]bool, len(clients))
	return slices.DeleteFunc(clients, func(c directory.Client) bool {
		_, isMember := f.cfg.Directory.Member(g.ID, c.User)
		repeated := seen[c]
		seen[c] = true
		return repeated || !isMember || f.cfg.Directory.User(c.User).Disabled
	})
}

func (f *Function) clientsOf(user string) []directory.Client {
	return slices.DeleteFunc(slices.Clone(f.cfg.Clients(user)), func(c directory.Client) bool { return c.User != user })
}

// relayNotifications is 12.2.2.1 and 12.2.3. Only one who could have got a message may notify it.
func (f *Function) relayNotifications(u *directory.User, c *contents) *callsetup.Response {
	if len(c.recipients) != 1 {
		return f.refusal(403, callsetup.WarningUnknownCallee)
	}
	to := f.cfg.Directory.DataUser(c.recipients[0])
	if to == nil {
		return f.refusal(403, callsetup.WarningUnmatchedNotification)
	}
	messages := make([]*tracked, len(c.notifications))
	for i, n := range c.notifications {
		m := f.correlate(to.ID, n)
		switch messages[i] = m; {
		case m == nil || m.group == "" && m.to != u.ID:
			return f.refusal(403, callsetup.WarningUnmatchedNotification)
		case !f.isFor(m, u.ID):
			return f.refusal(403, callsetup.WarningNotMember)
		}
	}
	for i, n := range c.notifications {
		key := redeliveryKey{messages[i], u.ID}
		if n.Disposition == mcdata.Undelivered {
			f.undelivered(key)
			continue
		}
		f.tdp1.Stop(key)
		f.notify(key.message, u.DataID, n)
	}
	return nil
}

// correlate returns the sender's message that a notification is about, or nil. UNDELIVERED
// needs no request from the sender, whom it does not reach.
func (f *Function) correlate(sender string, n *mcdata.Notification) (m *tracked) {
	if s := f.senders[sender]; s != nil {
		m = s.tracked.values[n.Message]
	}
	if s := f.stored.values[messageKey{sender, n.Message}]; s != nil && n.Disposition == mcdata.Undelivered {
		m = s.tracked
	}
	if m == nil || m.conversation != n.Conversation || !isKnown(n.Disposition) {
		return nil
	}
	return m
}

// isFor reports whether a user is a message's recipient, or a member of its group.
func (f *Function) isFor(m *tracked, user string) bool {
	_, isMember := f.cfg.Directory.Member(m.group, user)
	return isMember || m.to == user
}

// notify tells the client that sent a message or, if that has gone, its user's others.
func (f *Function) notify(m *tracked, by string, n *mcdata.Notification) {
	u := f.cfg.Directory.User(m.from.User)
	if u == nil {
		return
	}
	clients := f.clientsOf(u.ID)
	if slices.Contains(clients, m.from) {
		clients = []directory.Client{m.from}
	}
	for _, to := range clients {
		f.send(0, to, &contents{
			info:          mcdata.Info{RequestURI: u.DataID, CallingUserID: by, CallingGroupID: m.group},
			notifications: []*mcdata.Notification{n},
		})
	}
}
