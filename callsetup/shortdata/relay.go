package shortdata

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// binarySize counts the parts that are passed on.
func binarySize(body callsetup.Body) (size int) {
	for _, p := range body {
		if p.Is(mcdata.SignallingContentType) || p.Is(mcdata.PayloadContentType) || p.Is(mikey.ContentType) {
			size += len(p.Data)
		}
	}
	return size
}

// namesAnother reports whether the bodies give a sender other than the true one.
func (c *contents) namesAnother(user, clientID string) bool {
	names := []string{c.info.CallingUserID}
	if c.signalling != nil {
		names = append(names, c.signalling.Sender)
	}
	for _, n := range c.notifications {
		names = append(names, n.Sender)
	}
	return slices.ContainsFunc(names, func(name string) bool { return name != "" && name != user }) ||
		c.info.ClientID != "" && c.info.ClientID != clientID
}

// relayMessage is 9.2.2.3.1 and 9.2.2.4.2.
func (f *Function) relayMessage(u *directory.User, from directory.Client, c *contents) (refusal *callsetup.Response) {
	m := &tracked{from: from, conversation: c.signalling.Conversation, id: c.signalling.Message}
	var audience []directory.Client
	switch {
	case !u.Rights.ShortData:
		return f.refusal(403, callsetup.WarningDataBarred)
	case c.info.RequestType == mcdata.RequestOneToOne:
		audience, refusal = f.recipient(u, c, m)
	case c.info.RequestType == mcdata.RequestGroup:
		audience, refusal = f.members(from, c, m)
	default:
		return f.refusal(403, callsetup.WarningBodyMissing)
	}
	if refusal != nil {
		return refusal
	}
	if asked := c.signalling.Disposition; asksDelivery(asked) || asksRead(asked) {
		f.senders[u.ID].tracked.put(m.id, m)
	}
	out := &contents{
		info:       mcdata.Info{RequestType: c.info.RequestType, CallingUserID: u.DataID, CallingGroupID: m.group},
		signalling: c.signalling, payload: c.payload, key: c.key,
	}
	deliveries := map[string]*delivery{}
	for _, to := range audience {
		out.info.RequestURI = f.cfg.Directory.User(to.User).DataID
		var id ID
		if asksDelivery(c.signalling.Disposition) {
			if deliveries[to.User] == nil {
				deliveries[to.User] = &delivery{message: m, recipient: out.info.RequestURI}
			}
			deliveries[to.User].hopes++
			f.lastID++
			id = f.lastID
			f.deliveries.put(id, deliveries[to.User])
		}
		f.send(id, to, out)
	}
	return nil
}

// recipient returns who gets a one-to-one message.
func (f *Function) recipient(u *directory.User, c *contents, m *tracked) ([]directory.Client, *callsetup.Response) {
	if len(c.recipients) != 1 {
		return nil, f.refusal(403, callsetup.WarningUnknownDataTarget)
	}
	to := f.cfg.Directory.DataUser(c.recipients[0])
	switch {
	case len(u.Contacts) > 0 && (to == nil || !slices.Contains(u.Contacts, to.ID)):
		return nil, f.refusal(403, callsetup.WarningDataBarred)
	case to == nil || to.Disabled:
		return nil, f.refusal(404, callsetup.WarningUnknownUser)
	}
	clients := f.clientsOf(to.ID)
	if m.to = to.ID; len(clients) == 0 {
		return nil, f.refusal(480, 0)
	}
	return clients, nil
}

// members returns who gets a group message: all affiliated clients but the sending one.
func (f *Function) members(from directory.Client, c *contents, m *tracked) ([]directory.Client, *callsetup.Response) {
	g := f.cfg.Directory.Group(c.info.RequestURI)
	if g == nil {
		return nil, f.refusal(404, callsetup.WarningNoGroupDocument)
	}
	switch member, isMember := f.cfg.Directory.Member(g.ID, from.User); {
	case g.Disabled:
		return nil, f.refusal(403, callsetup.WarningGroupDisabled)
	case !isMember:
		return nil, f.refusal(403, callsetup.WarningNotMember)
	case g.Preconfigured:
		return nil, f.refusal(403, callsetup.WarningPreconfiguredCall)
	case g.NoShortData:
		return nil, f.refusal(403, callsetup.WarningShortDataBarred)
	case member.ReceiveOnly:
		return nil, f.refusal(403, callsetup.WarningGroupDataBarred)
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
	if to == nil || f.senders[to.ID] == nil {
		return f.refusal(403, callsetup.WarningUnmatchedNotification)
	}
	messages := f.senders[to.ID].tracked.values
	for _, n := range c.notifications {
		m := messages[n.Message]
		if m == nil || m.conversation != n.Conversation || !isKnown(n.Disposition) {
			return f.refusal(403, callsetup.WarningUnmatchedNotification)
		}
		if _, isMember := f.cfg.Directory.Member(m.group, u.ID); !isMember && m.to != u.ID {
			return f.refusal(403, callsetup.WarningUnmatchedNotification)
		}
	}
	for _, n := range c.notifications {
		f.notify(messages[n.Message], u.DataID, n)
	}
	return nil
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
