package client

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/config"
)

// CallConfig is the user's own settings for calls. The zero value answers
// automatically, queues for the floor, and speaks AMR-WB.
type CallConfig struct {
	// Codecs are in order of preference. The default offers AMR-WB and accepts PCMU too.
	Codecs []call.Codec
	// OctetAligned offers that packing of AMR-WB first, for protected calls with peers that lack the usual one.
	OctetAligned bool
	// ManualAnswer has calls ring, unless they are forced or a group's emergency.
	ManualAnswer bool
	RingTime     time.Duration // how long a call rings; 60 s
	MaxCalls     int           // at once; 16, and twice as many at a raised priority
	// Barred is refused beside what the documents bar, such as [call.BeingListenedTo].
	Barred call.Action
	// ClearPrivateCalls sends no private call key, although the client has identity keys.
	ClearPrivateCalls bool

	FloorPriority uint8 // to ask for the floor with; the default is the group document's, or 1
	NoQueueing    bool  // have a request denied rather than queued
	// ConfirmQueuedGrant has the user press again when a queued request's turn comes.
	ConfirmQueuedGrant bool
	// ClearFloorControl leaves floor control unprotected, although the client has a CSK or a
	// group demands protection.
	ClearFloorControl bool
	// NoReports sends no RTCP reports, for a server that takes them amiss. [Call.Stats] then
	// has no round trip.
	NoReports bool

	// KeepAlive is how often the media ports of an idle pre-established session send a packet,
	// which holds a NAT open (RFC 6263). The default is 15 s, and a negative one means never.
	// With neither this nor InCallKeepAlive set, they are sent only behind NAT or after a change
	// of address. Set one behind a firewall that does not translate.
	KeepAlive time.Duration
	// InCallKeepAlive is the same during a call, where it bounds the silence after a change of
	// address. The default is 1 s, or KeepAlive if that is less. A negative one means KeepAlive.
	InCallKeepAlive time.Duration
}

// A regroup is a temporary group that borrows another's document and keys (TS 24.379 16).
type regroup struct {
	preconfigured string
	constituents  []string // none in a regroup of users
}

// setRegroup makes a regroup callable, and with no preconfigured group forgets it.
func (c *Client) setRegroup(id, preconfigured string, constituents []string) {
	c.keys.media.SetRegroup(id, preconfigured)
	c.calls.regroups[id] = regroup{preconfigured, constituents}
	if preconfigured == "" {
		delete(c.calls.regroups, id)
	}
	c.reconfigureCalls()
}

// ownGroup returns the first of the groups that the user is known to be a member of. A call
// to a regroup must name one (TS 24.379 10.1.1.2.1.1 step 14 d).
func (c *Client) ownGroup(groups []string) string {
	for _, id := range groups {
		listed := c.docs.Profile != nil && slices.ContainsFunc(c.docs.Profile.Groups, func(g config.GroupEntry) bool { return g.URI == id })
		if listed || slices.ContainsFunc(c.docs.Groups, func(g *config.Group) bool { return g.URI == id }) {
			return id
		}
	}
	return ""
}

// reconfigureCalls waits for the next event unless calls run, since documents come in bursts.
func (c *Client) reconfigureCalls() {
	c.calls.stale = true
	if c.direct.machine != nil {
		c.later(c.followDocuments)
	}
	if len(c.calls.byID) > 0 {
		c.later(func() { c.tell(call.Tick{}) })
	}
}

func (c *Client) withOwnSettings(p call.Profile) call.Profile {
	own := &c.cfg.Calls
	p.Barred |= own.Barred
	p.ManualAnswer, p.Timers.Ring, p.MaxCalls = c.identity.settings.AnswerMode == callsetup.AnswerManual, own.RingTime, own.MaxCalls
	p.FloorPriority, p.NoQueueing = own.FloorPriority, own.NoQueueing
	p.ClearPrivateCalls = p.ClearPrivateCalls || own.ClearPrivateCalls
	return p
}

func (c *Client) callConfiguration() call.Configure {
	d, own := c.docs, &c.cfg.Calls
	p := c.withOwnSettings(call.ProfileOf(d.Initial, d.UE, d.Profile, d.Service))
	byID := map[string]call.Group{}
	for _, g := range call.GroupsOf(c.user, c.floorAsStated(c.groupDocuments())) {
		byID[g.ID] = g
	}
	for id := range c.keys.media.Groups() { // a key protects a group that has no document
		if _, described := byID[id]; !described {
			byID[id] = call.Group{ID: id, Protected: true, Presumed: true}
		}
	}
	for id, r := range c.calls.regroups {
		g := byID[r.preconfigured]
		g.ID, g.Associated, g.Barred = id, c.ownGroup(r.constituents), 0
		byID[id] = g
	}
	groups := make([]call.Group, 0, len(byID))
	for _, g := range byID {
		groups = append(groups, g)
	}
	return call.Configure{Profile: p, Groups: groups, Keyed: c.keys.ring != nil, NoCSK: c.keys.media.CSK() == nil && !own.ClearFloorControl}
}

// floorAsStated has documents that the program supplies demand protected floor control only
// if they say so. The default of TS 24.481 7.2.8 is for those of a GMS.
func (c *Client) floorAsStated(documents []*config.Group) []*config.Group {
	if !c.cfg.DocumentServers.NoGMS && c.docs.initial().GMSRoot != "" {
		return documents
	}
	stated := make([]*config.Group, len(documents))
	for i, d := range documents {
		g := *d
		g.ProtectFloorControl, g.Regrouped = cmp.Or(g.ProtectFloorControl, new(false)), slices.Clone(g.Regrouped)
		for j, r := range g.Regrouped {
			g.Regrouped[j].ProtectFloorControl = cmp.Or(r.ProtectFloorControl, new(false))
		}
		stated[i] = &g
	}
	return stated
}

// groupDocuments returns the groups' documents as [DocumentServerConfig.ClearUnlessStated] has them read.
func (c *Client) groupDocuments() []*config.Group {
	if !c.cfg.DocumentServers.ClearUnlessStated {
		return c.docs.Groups
	}
	groups := slices.Clone(c.docs.Groups)
	for i, g := range groups {
		if len(c.keys.media.Group(g.URI)) == 0 {
			stated := *g
			if g.ProtectMedia == nil {
				c.tolerate("a group's document is silent on protection, and there is no key of it: its calls are in the clear")
			}
			stated.ProtectMedia = cmp.Or(g.ProtectMedia, new(false))
			stated.MCData.ProtectMedia = cmp.Or(g.MCData.ProtectMedia, stated.ProtectMedia)
			groups[i] = &stated
		}
	}
	return groups
}
