package shortdata

import (
	"cmp"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcdata"
)

// relayNotifications is 12.2.2.1 and 12.2.3. Only one who could have got a message may notify it.
// via is the peer that has sent them, or nil.
func (f *Function) relayNotifications(u *directory.User, c *contents, via *routing.Peer) *callsetup.Response {
	if len(c.recipients) != 1 {
		return f.refusal(403, callsetup.WarningUnknownCallee)
	}
	to := c.recipients[0]
	messages := make([]*tracked, len(c.notifications))
	for i, n := range c.notifications {
		m, passed := f.correlate(to, n), f.passedTo(u.ID, to, n)
		switch messages[i] = cmp.Or(m, passed); {
		case passed != nil:
		case m == nil && via == nil && f.hostOf(c) != nil: // we have forgotten it, as after a restart
			return f.forwardNotifications(f.hostOf(c), u, c.info.CallingGroupID, c)
		case m == nil || m.group == "" && m.to != u.ID:
			return f.refusal(403, callsetup.WarningUnmatchedNotification)
		case !f.isFor(m, u.ID) && !f.brings(via, f.cfg.Directory.Group(m.group)):
			return f.refusal(403, callsetup.WarningNotMember)
		}
	}
	for i, n := range c.notifications {
		key := redeliveryKey{messages[i], u.ID}
		if n.Disposition == mcdata.Undelivered && via == nil { // a peer has tried again itself
			f.undelivered(key)
			continue
		}
		f.tdp1.Stop(key)
		if host := f.routes.Peer(key.message.host); host != nil && len(messages) == 1 {
			return f.forwardNotifications(host, u, key.message.group, c)
		}
		f.notify(key.message, u.DataID, n)
	}
	return nil
}

// hostOf returns the partner that would control the message which a client notifies, or nil.
func (f *Function) hostOf(c *contents) *routing.Peer {
	return f.partnerOf(cmp.Or(c.info.CallingGroupID, c.recipients[0]))
}

func (f *Function) forwardNotifications(host *routing.Peer, u *directory.User, group string, c *contents) *callsetup.Response {
	out := &contents{recipients: c.recipients, notifications: c.notifications}
	out.info.CallingUserID, out.info.CallingGroupID = u.DataID, group
	if _, err := out.request(""); err != nil {
		return f.refusal(400, 0)
	}
	return f.forward(host, f.cfg.PSI, out, nil)
}

// correlate returns the message of ours to control that a notification is about, or nil. sender is an
// MCData ID. UNDELIVERED needs no request from the sender, whom it does not reach.
func (f *Function) correlate(sender string, n *mcdata.Notification) (m *tracked) {
	if u := f.dataUser(sender); u != nil {
		sender = u.ID
	} else if f.cfg.Directory.User(sender) != nil {
		return nil
	}
	if s := f.senders[sender]; s != nil {
		m = s.tracked.Values[n.Message]
	}
	if s := f.stored.Values[messageKey{sender, n.Message}]; s != nil && s.host == "" && n.Disposition == mcdata.Undelivered {
		m = s.tracked
	}
	if !isAbout(n, m) {
		return nil
	}
	return m
}

// passedTo is correlate for a message that we have passed on to a user from a peer.
func (f *Function) passedTo(user, sender string, n *mcdata.Notification) *tracked {
	if m := f.passed.Values[messageKey{sender, n.Message}]; isAbout(n, m) && m.recipients[user] {
		return m
	}
	return nil
}

func isAbout(n *mcdata.Notification, m *tracked) bool {
	return m != nil && m.conversation == n.Conversation && isKnown(n.Disposition)
}

// isFor reports whether a user is a message's recipient, or a member of its group.
func (f *Function) isFor(m *tracked, user string) bool {
	_, isMember := f.cfg.Directory.Member(m.group, user)
	return isMember || m.to == user || m.recipients[user]
}

// notify tells the client that sent a message or, if that has gone, its user's others. For
// a message that a peer controls, it tells that peer.
func (f *Function) notify(m *tracked, by string, n *mcdata.Notification) {
	out := &contents{info: mcdata.Info{CallingUserID: by, CallingGroupID: m.group}, notifications: []*mcdata.Notification{n}}
	if host := f.routes.Peer(m.host); host != nil {
		out.recipients = []string{m.sender}
		f.sendToPeer(0, host, controllingPSI(host), f.cfg.PSI, out)
	}
	u := f.user(m.from.User)
	if u == nil || m.host != "" {
		return
	}
	clients := f.clientsOf(u.ID)
	if slices.Contains(clients, m.from) {
		clients = []directory.Client{m.from}
	}
	out.info.RequestURI = u.DataID
	for _, to := range f.onePerServer(clients) {
		f.send(0, to, out)
	}
}
