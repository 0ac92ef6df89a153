package check

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/xmlext"
)

// On a leg between servers the participating function has the client's role, and the call's host the server's.

var (
	ruleAsserted      = rule{"bad-asserted-identity", Error, "TS 24.379"}
	ruleUsualAsserted = rule{ruleAsserted.name, Warning, ruleAsserted.source}
	ruleFocus         = rule{"missing-header", Error, "TS 24.379 6.3.3.1.2"}
	ruleHopInfo       = rule{ruleField.name, Error, "TS 24.379"}
	ruleHopKey        = rule{ruleSRTCP.name, Error, "TS 33.180 5.5"}
	ruleHopClear      = rule{ruleSRTCP.name, Warning, "TS 33.180 9.4.5"}
	ruleRelay         = rule{"bad-relay", Error, "TS 24.380"}
	ruleNotRelayed    = rule{ruleRelay.name, Warning, "TS 24.380 6.4.2"}
)

const (
	assertedIdentity = "P-Asserted-Identity"
	// relayTime is how long a participating function may keep a floor message, as while a call moves to a bearer.
	relayTime = 3 * time.Second
	// maxHopsOfUser bounds the legs that are searched for a client's.
	maxHopsOfUser = 64
)

// A hop is what only a leg between servers has.
type hop struct {
	user     string // whom it is for
	group    bool   // it is for a constituent group, and so carries the floor control of many
	paired   bool   // the leg of its client has been captured too
	spk      bool   // XML on it has been under an SPK
	asserted [2]string
	fromHost map[floor.Type]time.Time // when each message for the client alone last came
	unsent   [2]unsent                // toward the host, and toward the client
}

// unsent is a floor message that has reached the participating function, and not yet left it.
type unsent struct {
	kind    floor.Type
	at      time.Time // zero if there is none
	finding Finding
}

func (c *checker) isServer(uri string) bool {
	client, known := c.parties[uri]
	return known && !client
}

func readable(id string) string {
	if id == xmlext.EncryptedText {
		return ""
	}
	return id
}

// recogniseHop decides from a first INVITE, or a response to it, whether both ends are servers.
func (c *checker) recogniseHop(l *leg, from side, m *sipMessage) {
	o := l.opening
	if o == nil || !o.mcptt {
		return
	}
	info := cmp.Or(o.info, &mcpttinfo.Info{})
	contact, _ := o.header.Address("Contact")
	focus, answer := hasTag(contact.Params, focusTag), m.status != 0
	toHost := !focus && info.CallingGroupID == "" && (o.listed || isGroupCall(info))
	underSPK := o.key != 0 && o.key.Purpose() == mikey.SPK
	if l.mcpttID == "" && !toHost {
		l.mcpttID = strings.Clone(readable(info.RequestURI))
	}
	answering, _ := m.header.Address("Contact")
	ofGroup := answer && info.CallingGroupID != "" && hasTag(answering.Params, focusTag) // a non-controlling function is at one end
	if l.hop != nil {
		l.hop.group = l.hop.group || ofGroup
		return
	}
	switch {
	case ofGroup && focus:
	case underSPK:
	case toHost && o.signs < 0 && info.CallingUserID != "" && o.header.Has(assertedIdentity) && !c.parties[o.from]:
	case toHost && c.isServer(o.from) && (info.CallingUserID != "" || o.header.Has(assertedIdentity)): // the name alone may be a test client's
	case !toHost && o.signs < 0 && c.isServer(o.to) && o.to != info.RequestURI && o.to != o.from:
	case focus && answer && from == second && m.header.Has("P-Answer-State"): // which no client sends (TS 24.379 6.3.2.2.5.2)
	default:
		return
	}
	l.hop = &hop{user: l.mcpttID, group: ofGroup, fromHost: map[floor.Type]time.Time{}, spk: underSPK}
	if toHost {
		l.hop.user = strings.Clone(readable(info.CallingUserID))
		l.weigh(first, decisive)
		c.noteParty(o.to, false)
	} else if !focus {
		l.weigh(second, strong)
	}
	if user := l.hop.user; user != "" {
		l.ends[l.client].user = user
		if len(c.hops[user]) < maxHopsOfUser {
			c.hops[user] = append(c.hops[user], l)
		}
	}
}

func (c *checker) forgetHop(l *leg) {
	if l.hop == nil {
		return
	}
	user := l.hop.user
	c.hops[user] = slices.DeleteFunc(c.hops[user], func(other *leg) bool { return other == l })
	if len(c.hops[user]) == 0 {
		delete(c.hops, user)
	}
}

// hopHeaders is serviceHeaders between servers. answer may be nil.
func (c *checker) hopHeaders(l *leg, o *opening, answer *sipMessage) {
	j := judgement{c, l, o.origin, o.header, "6.3.2.1.3"}
	fault := func(r rule, text string) { c.record(l, r.finding(o.packet, o.address, "", text)) }
	info := cmp.Or(o.info, &mcpttinfo.Info{})
	contact, _ := o.header.Address("Contact")
	toHost := l.client == first
	j.options("Supported", "timer")
	if toHost {
		j.contact(mcpttTag)
		j.need("P-Asserted-Service")
	} else {
		j.clause = "6.3.3.1.2"
		j.contact(mcpttTag, icsiTag)
		j.acceptContact()
	}
	switch {
	case l.hop.group:
	case toHost && info.CallingUserID == "":
		fault(ruleHopInfo.at("10.1.1.3.1.1, 11.1.1.3.1.1"), "this INVITE for a controlling function lacks mcptt-calling-user-id")
	case toHost:
	case !hasTag(contact.Params, focusTag):
		fault(ruleFocus, "the Contact header of this controlling function lacks isfocus, so the INVITE must be refused")
	case info.RequestURI == "" || info.CallingUserID == "" && !isGroupCall(info):
		fault(ruleHopInfo.at("10.1.1.4.1.1, 11.1.1.4.1"), "this INVITE of a host lacks mcptt-request-uri or mcptt-calling-user-id")
	case isGroupCall(info) && info.CallingGroupID == "":
		fault(ruleHopInfo.at("6.3.1.1, 10.1.1.4.1.1"), "this INVITE has isfocus, as a controlling function's has, but no mcptt-calling-group-id")
	}
	if answer == nil || !answer.success() {
		return
	}
	j = judgement{c, l, origin{c.packet.Number, c.packet.From}, answer.header, "6.3.2.2.4.2"}
	if toHost {
		j.clause = "6.3.3.2.3.2"
		j.contact(mcpttTag, icsiTag, focusTag)
		j.options("Supported", "tdialog", "norefersub")
		j.need(assertedIdentity)
	} else {
		j.contact(mcpttTag, icsiTag)
		j.options("Supported", "tdialog")
	}
	if o.header.Contains("Supported", "timer") {
		j.options("Require", "timer")
		j.need("Session-Expires")
	}
}

// betweenServers judges the identities and the key of a message on such a leg, or of a MESSAGE between servers. l and r may be nil.
func (c *checker) betweenServers(l *leg, from side, r *request, m *sipMessage) {
	said, h := new(sayings), &hop{}
	if r != nil {
		said = &r.said
	}
	underSPK := m.key != 0 && m.key.Purpose() == mikey.SPK
	part, hasInfo := m.body.Find(mcpttinfo.ContentType)
	switch {
	case l != nil && l.hop != nil:
		h = l.hop
	case l != nil || m.status != 0 || m.method != callsetup.MethodMessage || !hasInfo:
		return
	case !underSPK && (!c.isServer(m.uri("From")) || !c.isServer(m.uri("To"))):
		return
	}
	fault := func(r rule, format string, args ...any) { c.findOnce(said, l, r, format, args...) }
	switch {
	case m.key != 0 && !underSPK:
		fault(ruleHopKey, "this XML is under a %v, where servers use their SPK", m.key.Purpose())
	case m.key == 0 && hasInfo && h.spk:
		fault(ruleHopKey, "this mcptt-info is neither encrypted nor signed, on a leg that has used an SPK")
	}
	h.spk = h.spk || underSPK

	info, _ := mcpttinfo.Parse(part.Data) // its faults are reported elsewhere
	info = cmp.Or(info, &mcpttinfo.Info{})
	caller, outside := readable(info.CallingUserID), m.status == 0 && m.tag("To") == "" && (m.opens() || l == nil)
	asserted, _ := m.header.Address(assertedIdentity)
	switch before := h.asserted[from]; {
	case asserted.URI == "" && outside:
		fault(ruleAsserted.at("6.3.2.1.3, 10.1.1.4.1.1"), "this %s between servers has no %s", m.method, assertedIdentity)
	case asserted.URI == "":
	case asserted.URI == caller:
		fault(ruleUsualAsserted.at("6.3.2.1.3, 10.1.1.4.1.1"), "%s names the user %s, and not the sending function", assertedIdentity, caller)
	case before != "" && before != asserted.URI:
		fault(ruleUsualAsserted.at("6.3.2.1.6"), "%s is %s, and was %s before", assertedIdentity, asserted.URI, before)
	default:
		h.asserted[from] = strings.Clone(asserted.URI)
	}
	switch {
	case l == nil && info.CallingUserID == "" && info.AlertReceived == nil && info.EmergencyReceived == nil && info.Alert != nil:
		fault(ruleHopInfo.at("12.1.2.1, 6.3.3.1.12"), "this MESSAGE about an alert lacks mcptt-calling-user-id")
	case l != nil && m.status == 0 && from == l.client && !h.group && caller != "" && h.user != "" && caller != h.user:
		fault(ruleAsserted.at("10.1.1.3.1.3"), "mcptt-calling-user-id is %s on the leg of %s", caller, h.user)
	}
}

// hopControlKey judges the protection of the floor control packet in hand.
func (c *checker) hopControlKey(l *leg, key mikey.KeyID, protected bool) {
	switch {
	case l.hop == nil:
	case protected && key.Purpose() != mikey.SPK:
		c.findOnce(&l.said, l, ruleHopKey, "floor control is under a %v, where servers use their SPK", key.Purpose())
	case !protected && l.hop.spk:
		c.findOnce(&l.said, l, ruleHopClear, "floor control is in the clear between servers that have an SPK")
	}
}

// uplinksOf returns the legs between servers that may be for a client's leg: one, unless its user has several clients.
func (c *checker) uplinksOf(l *leg) (hops []*leg) {
	if l.hop != nil || !l.call.hostMedia.IsValid() && len(c.hops) == 0 {
		return nil
	}
	for _, other := range c.hops[cmp.Or(l.mcpttID, l.ends[l.client].user)] {
		if other.call == l.call && other.live() {
			hops, other.hop.paired = append(hops, other), true
		}
	}
	return hops
}

// servedElsewhere reports a client's leg that ends at another server than the call's host, which decides nothing.
func (c *checker) servedElsewhere(l *leg) bool {
	host, server := l.call.hostMedia, l.ends[l.client.other()].control.Addr()
	return l.hop == nil && (host.IsValid() && server != host || c.uplinksOf(l) != nil)
}

// personal reports the host's messages that a participating function must pass on by unicast, and never make up.
func personal(kind floor.Type) bool {
	return kind == floor.TypeGranted || kind == floor.TypeDeny || kind == floor.TypeRevoke || kind == floor.TypeQueuePositionInfo
}

// relayed holds a floor message against those on the other side of a participating function (TS 24.380 6.4.2).
// It reports whether the message is one for the leg's own floor state.
func (c *checker) relayed(l *leg, from side, m floor.Message) bool {
	const toHost, toClient = 0, 1
	kind, up := m.Header().Type, from == l.client
	asks := up && (kind == floor.TypeRequest || kind == floor.TypeRelease)
	note := func(u *unsent, to string) {
		if u.at.IsZero() {
			text := fmt.Sprintf("did not pass this %v on to %s", kind, to)
			*u = unsent{kind, c.now, ruleNotRelayed.finding(c.packet.Number, c.packet.To, "", text)}
		}
	}
	sent := func(u *unsent) {
		if u.kind == kind {
			*u = unsent{}
		}
	}
	if h := l.hop; h != nil {
		l.call.hostMedia = l.ends[l.client.other()].control.Addr()
		switch m.(type) {
		case *floor.Connect, *floor.Disconnect, *floor.Acknowledgement:
			c.find(l, ruleRelay.at("9.3"), "sent %v to another server, though it is for a client and its own server alone", kind)
			return false
		}
		c.checkPassedOn(l)
		if up {
			sent(&h.unsent[toHost])
		} else if personal(kind) {
			h.fromHost[kind] = c.now
			if h.paired {
				note(&h.unsent[toClient], "the client")
			}
		}
		return true
	}
	hops := c.uplinksOf(l)
	if len(hops) != 1 || hops[0].sealed || !hops[0].carried[controlChannel] {
		return true
	}
	c.checkPassedOn(hops[0])
	switch h := hops[0].hop; {
	case asks:
		note(&h.unsent[toHost], "the call's host")
	case !up && personal(kind):
		sent(&h.unsent[toClient])
		if c.now.Sub(h.fromHost[kind]) > repeats {
			c.find(l, ruleRelay.at("6.4.2"), "sent %v to %s, which the call's host has not", kind, l.name())
		}
	}
	return true
}

func (c *checker) checkPassedOn(l *leg) {
	if l.hop == nil {
		return
	}
	for i, u := range l.hop.unsent {
		if !u.at.IsZero() && c.now.Sub(u.at) > relayTime {
			c.record(l, u.finding)
			l.hop.unsent[i] = unsent{}
		}
	}
}
