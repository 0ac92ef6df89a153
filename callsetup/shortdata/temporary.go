package shortdata

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/routing"
)

// wayTo returns the peer that is next on a group message's way, or nil if we control it. constituent
// is the sender's part of a temporary group, where that is not in the host's system (9.2.2.3.1 step 4).
func (f *Function) wayTo(group string, from directory.Client) (next *routing.Peer, constituent string) {
	host, g := f.routes.Home(group), f.cfg.Directory.Group(group)
	if g == nil {
		return host, ""
	}
	for _, id := range g.Constituents {
		_, member := f.cfg.Directory.Member(id, from.User)
		switch {
		case !member || f.partnerOf(id) != nil || f.cfg.Routes == nil || !f.hears(from, group, ""):
		case f.partnerOf(group) == nil:
			return host, ""
		default:
			return f.routes.Home(id), id
		}
	}
	for _, id := range g.Constituents {
		if p := f.partnerOf(id); p != nil && !p.Is(host) && f.cfg.IsAffiliated(from, id) {
			return p, id
		}
	}
	return host, ""
}

// originateInConstituent is the non-controlling function's part in a message from one of its members (9.2.2.5.2).
func (f *Function) originateInConstituent(u *directory.User, from directory.Client, c *contents, constituent string) *callsetup.Response {
	temporary := c.info.RequestURI
	if refusal := f.mayWrite(u, c, f.cfg.Directory.Group(constituent), temporary); refusal != nil {
		return refusal
	}
	host, out := f.partnerOf(temporary), *c
	out.info.CallingGroupID, out.info.AssociatedGroupID = constituent, constituent
	return f.forward(host, f.cfg.ControllingPSI, &out, func() {
		out.info.CallingGroupID = temporary
		f.deliverInConstituent(host, from, &out, constituent)
		f.audit(from, "", temporary)
	})
}

// receiveForTemporary takes a message between the host of a temporary group and the server of a constituent, in either direction.
func (f *Function) receiveForTemporary(p *routing.Peer, c *contents) *callsetup.Response {
	to, through, u := c.info.RequestURI, c.info.CallingGroupID, f.dataUser(c.info.CallingUserID)
	from := directory.Client{User: c.info.CallingUserID, ID: c.info.ClientID}
	if u != nil {
		from.User = u.ID
	}
	toConstituent := f.cfg.Directory.RegroupedInto(to) == through
	switch {
	case !p.Trusted && !p.Is(f.partnerOf(through)), !f.mayName(p, c.info.CallingUserID):
		return f.notAllowed(notTheirs)
	case !f.opened(p, to) || f.partnerOf(to) != nil:
		return f.notAllowed(notOpened)
	case !toConstituent && f.cfg.Directory.RegroupedInto(through) != to:
		return f.refusal(403, callsetup.WarningNotAffiliated)
	case c.payloadSize() > f.cfg.MaxSize:
		return f.refusal(403, callsetup.WarningDataTooLarge)
	}
	out, g := passedOn(c, c.info.CallingUserID, from), f.cfg.Directory.Group(to)
	if _, err := out.request(""); err != nil {
		return f.refusal(400, 0)
	}
	switch node := f.routes.Home(to); {
	case node != nil && !p.Trusted:
		out.info.CallingGroupID = through
		return f.forward(node, f.cfg.ControllingPSI, out, nil)
	case g.NoShortData:
		return f.refusal(403, callsetup.WarningShortDataBarred)
	case g.ProtectsData() && !c.encrypted():
		return encryptionRequired()
	case toConstituent: // 9.2.2.5.1
		out.info.CallingGroupID = through
		f.deliverInConstituent(p, from, out, to)
		f.accepted = 200
		return nil
	case !f.charge(from.User, c):
		return tooMany()
	}
	m := track(from, c)
	m.group, m.through = to, through
	f.distribute(m, out, f.affiliates(g))
	return nil
}

func (f *Function) deliverInConstituent(host *routing.Peer, from directory.Client, c *contents, constituent string) {
	c.info.AssociatedGroupID = constituent
	var users []string
	clients := slices.DeleteFunc(f.affiliates(&directory.Group{ID: c.info.CallingGroupID, Constituents: []string{constituent}}),
		func(client directory.Client) bool {
			_, member := f.cfg.Directory.Member(constituent, client.User)
			return !member || isSender(client, from)
		})
	for _, client := range clients {
		users = append(users, client.User)
	}
	f.deliver(f.notePassed(host, from, c, users...), *c, clients)
}

// tellConstituents sends a temporary group's message to the servers of its other constituents (9.2.2.4.1.2).
func (f *Function) tellConstituents(m *tracked, c contents) {
	g := f.cfg.Directory.Group(m.group)
	if g == nil {
		return
	}
	for _, id := range g.Constituents {
		if p := f.partnerOf(id); p != nil && id != m.through {
			c.info.RequestURI, c.info.AssociatedGroupID = id, ""
			f.sendToPeer(f.await(func(res *callsetup.Response) {
				if !res.Success() {
					f.notifyUndelivered(m, id)
				}
			}), p, controllingPSI(p), f.cfg.ControllingPSI, &c)
		}
	}
}

// constituentOf returns a user's part of a temporary group of ours, which the user's server may not know of, or "".
func (f *Function) constituentOf(group, user string) string {
	if g := f.cfg.Directory.Group(group); g != nil {
		for _, id := range g.Constituents {
			if _, member := f.cfg.Directory.Member(id, user); member && f.cfg.IsAffiliated(directory.Client{User: user}, id) {
				return id
			}
		}
	}
	return ""
}
