package check

import (
	"cmp"
	"errors"
	"net/netip"
	"reflect"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/monp"
	"github.com/go-mcptt/mcptt/sdp"
)

var (
	ruleMalformedMONP  = rule{"malformed", Error, "TS 24.379 15"}
	ruleMalformedData  = rule{"malformed", Error, "TS 24.282 15"}
	ruleDataProtection = rule{"bad-protection", Error, "TS 33.180 8.5.4"}
	ruleAddress        = rule{"wrong-address", Error, "TS 24.379"}
	ruleHops           = rule{"wrong-address", Warning, "TS 24.379 10.2.1.1.1, 11.2.1.1.1"}
	ruleSearch         = rule{"wrong-address", Warning, "TS"}
	ruleCallValue      = rule{"bad-call-description", Error, "TS 24.379"}
	ruleUsualCallValue = rule{"bad-call-description", Warning, "TS 24.379"}
	ruleCallState      = rule{"wrong-state", Error, "TS 24.379"}
	ruleCallDirection  = rule{"wrong-direction", Error, "TS 24.379"}
)

// searching is what our own radios do, since plain IP has no ProSe discovery.
const searching = "sent %v to %v, and not to the user's own address, as a radio does that has no way to learn it"

// refresh is the interval between announcements, which is fixed (TS 24.379 10.2.2.4.3.1).
const refresh = 10 * time.Second

// A directName tells off-network calls apart. A group has one call, since its calls merge; but a broadcast runs beside it.
type directName struct {
	group, caller, callee string
	broadcast             bool
	id                    uint16
}

// A radioName is a host, and an SSRC for what has one.
type radioName struct {
	host netip.Addr
	ssrc uint32
}

// A directCall is an off-network call. Each radio is a leg, whose other end is all the others.
type directCall struct {
	*call
	name    directName
	radios  map[radioName]*radio
	streams []netip.AddrPort // its entries in the table of streams
	types   [128]bool        // the payload types that its SDP names
	ended   time.Time

	asked     time.Time // of the probe or set-up request that waits
	announced *monp.GroupCallAnnouncement
	heard     time.Time // of that announcement
	request   *monp.PrivateCallSetupRequest
	requester netip.Addr
	caller    *leg

	directFloor
}

// maxStreams bounds the addresses of one call. Each call that merges into it may bring two.
const maxStreams = 32

func (c *checker) directCall(name directName, kind string) *directCall {
	d := c.direct[name]
	if d == nil {
		d = &directCall{call: c.newCall(), name: name, radios: map[radioName]*radio{}}
		d.bySSRC, d.byUser = map[uint32]*radio{}, map[string]*radio{}
		d.direct, d.offNetwork, d.Kind, d.Group = d, true, "off-network "+kind, name.group
		c.direct[name] = d
	}
	return d
}

// radio returns the sender of the packet in hand. user may be empty.
func (c *checker) radio(d *directCall, ssrc uint32, user string) *radio {
	name := radioName{c.packet.From.Addr(), ssrc}
	r := d.radios[name]
	if r == nil {
		r = &radio{leg: &leg{firstPacket: c.packet.Number, radioName: name}}
		r.knowsRole, r.ends[first].control = true, netip.AddrPortFrom(name.host, monp.Port)
		c.legs++
		c.attach(r.leg, d.call)
		d.radios[name] = r
	}
	if r.live() {
		r.endedAt = d.ended
	}
	r.ends[first].speech, r.lastSeen, d.LastPacket = c.packet.From, c.now, c.packet.Number
	r.ends[first].user = cmp.Or(r.ends[first].user, user)
	return r
}

// nameRadios gives a host's MONP messages the user that its other packets have named.
func (d *directCall) nameRadios() {
	users := map[netip.Addr]string{}
	for _, l := range d.lanes {
		if users[l.radioName.host] == "" {
			users[l.radioName.host] = l.ends[first].user
		}
	}
	for _, l := range d.lanes {
		if l.ends[first].user == "" {
			l.ends[first].user = users[l.radioName.host]
		}
	}
}

func (c *checker) endDirect(d *directCall) {
	if !d.ended.IsZero() {
		return
	}
	d.ended = c.now
	for l := range d.legs {
		l.endedAt = c.now
	}
}

func (c *checker) forgetDirect(d *directCall) {
	if c.direct[d.name] == d {
		delete(c.direct, d.name)
	}
	for _, address := range d.streams {
		if c.streams[address] == d {
			delete(c.streams, address)
		}
	}
}

// offNetwork checks the MONP message in hand.
func (c *checker) offNetwork() {
	c.account.Take(&c.packet)
	c.totals.MCPTT++
	m, err := monp.Parse(c.packet.Data)
	if err != nil {
		c.find(nil, ruleMalformedMONP, "%v", err)
		return
	}
	var l *leg
	switch t := m.Type(); {
	case t <= monp.TypeGroupCallBroadcastEnd:
		l = c.groupMessage(m)
		c.addressed(l, t, true)
	case t <= monp.TypePrivateCallEmergencyCancelAck:
		l = c.privateMessage(m)
		c.addressed(l, t, false)
	case t <= monp.TypeGroupEmergencyAlertCancelAck:
		c.addressed(nil, t, true)
	}
	switch m := m.(type) {
	case *monp.GroupEmergencyAlertCancel:
		if m.Sender != m.Originator {
			c.find(nil, ruleCallState.at("12.2.3.5"), "%q cancels the alert of %q, which only that user may do", m.Sender, m.Originator)
		}
	case *monp.DataCarrier:
		c.shortData(m.Message)
	}
	said := &c.saidOutside
	if l != nil {
		said = &l.said
		c.draw(l, first, StepSIP, m.Type().String())
	}
	if port := c.packet.To.Port(); port != monp.Port {
		c.findOnce(said, l, ruleAddress.at("10.2.1.1.1, 11.2.1.1.1"), "sent MONP to port %d, and not to %d", port, monp.Port)
	}
	if hops := c.packet.Hops; hops != 0 && hops != 255 {
		c.findOnce(said, l, ruleHops, "sent MONP with a time to live of %d, and not 255, unless it has passed a router", hops)
	}
}

func (c *checker) addressed(l *leg, t monp.MessageType, toGroup bool) {
	said := &c.saidOutside
	if l != nil {
		said = &l.said
	}
	if to := c.packet.To.Addr(); toGroup && !to.IsMulticast() {
		c.findOnce(said, l, ruleAddress.at("10.2.1.1.1"), "sent %v to %v, and not to the group's multicast address", t, to)
	} else if !toGroup && to.IsMulticast() {
		c.findOnce(said, l, ruleSearch.at("24.379 11.2.1.1.1"), searching, t, to)
	}
}

func (c *checker) shortData(data []byte) {
	m, err := mcdata.ParseMessage(data)
	message, ok := m.(*mcdata.OffNetworkMessage)
	if err != nil {
		c.find(nil, ruleMalformedData, "%v", err)
	}
	if err != nil || !ok {
		return
	}
	if message.Group == "" && message.Recipient == "" {
		c.find(nil, rule{ruleField.name, Error, "TS 24.282 9.3.2.2"}, "%v names neither a group nor a recipient", m.Type())
	} else if to := c.packet.To.Addr(); message.Group == "" && to.IsMulticast() {
		c.findOnce(&c.saidOutside, nil, ruleSearch.at("24.282 9.3.1.1"), searching, m.Type(), to)
	} else if message.Group != "" && !to.IsMulticast() {
		c.findOnce(&c.saidOutside, nil, rule{ruleAddress.name, Error, "TS 24.282 9.3.1.2"},
			"sent %v to %v, and not to the group's multicast address", m.Type(), to)
	}
	if _, err := c.Keys.ShortData(message); errors.Is(err, observe.ErrNoKey) {
		c.totals.Unread++
	} else if err != nil {
		c.find(nil, ruleDataProtection, "%v", err)
	}
}

// groupMessage takes a message of a group or broadcast call, and returns its sender's leg.
func (c *checker) groupMessage(m monp.Message) *leg {
	var d *directCall
	user := ""
	switch m := m.(type) {
	case *monp.GroupCallProbe:
		d = c.groupCall(m.Group, nil)
		if c.now.Sub(d.asked) > crossing {
			d.asked = c.now
		}
	case *monp.GroupCallAnnouncement:
		d = c.groupCall(m.Group, m)
		c.announcement(d, c.radio(d, 0, "").leg, m)
	case *monp.GroupCallAccept:
		d, user = c.directCall(directName{group: m.Group}, "group call"), m.Sender
	case *monp.GroupCallEmergencyEnd:
		d = c.directCall(directName{group: m.Group}, "group call")
	case *monp.GroupCallImminentPerilEnd:
		d = c.directCall(directName{group: m.Group}, "group call")
	case *monp.GroupCallBroadcast:
		d, user = c.directCall(directName{group: m.Group, caller: m.Originator, broadcast: true, id: m.CallID}, "broadcast"), m.Originator
		l := c.radio(d, 0, user).leg
		if m.CallType != monp.BroadcastGroupCall {
			c.findOnce(&l.said, l, ruleCallValue.at("10.3.2.4.1"), "%v has the call type %v", m.Type(), m.CallType)
		}
		c.describes(d, l, m.SDP, c.packet.To.Addr(), "10.2.1.1.2")
	case *monp.GroupCallBroadcastEnd:
		d = c.directCall(directName{group: m.Group, caller: m.Originator, broadcast: true, id: m.CallID}, "broadcast")
		c.endDirect(d)
	}
	return c.radio(d, 0, user).leg
}

// groupCall returns the group's call. No message ends one, so a probe or another call after two missed announcements starts the next.
func (c *checker) groupCall(group string, m *monp.GroupCallAnnouncement) *directCall {
	name := directName{group: group}
	d := c.direct[name]
	if d != nil && d.announced != nil && c.now.Sub(d.heard) > 3*refresh && (m == nil || m.CallID != d.announced.CallID) {
		c.endDirect(d)
		delete(c.direct, name)
	}
	return c.directCall(name, "group call")
}

func (c *checker) announcement(d *directCall, l *leg, m *monp.GroupCallAnnouncement) {
	if c.now.Sub(d.asked) <= crossing {
		d.Setup.add(c.now.Sub(d.asked))
	}
	if m.CallType != monp.BasicGroupCall && m.CallType != monp.EmergencyGroupCall && m.CallType != monp.ImminentPerilGroupCall {
		c.findOnce(&l.said, l, ruleCallValue.at("10.2.3.4"), "%v has the call type %v", m.Type(), m.CallType)
	}
	if m.Refresh != refresh {
		c.findOnce(&l.said, l, ruleUsualCallValue.at("10.2.2.4.3.1"), "the refresh interval is %v, and not %v", m.Refresh, refresh)
	}
	if old := d.announced; old != nil && old.CallID == m.CallID && old.Originator == m.Originator && !old.Started.Equal(m.Started) {
		c.findOnce(&l.said, l, ruleCallValue.at("10.2.2.4.4.1"), "announced call %d with another start time than before", m.CallID)
	}
	d.asked, d.announced, d.heard = time.Time{}, m, c.now
	c.describes(d, l, m.SDP, c.packet.To.Addr(), "10.2.1.1.2")
}

// describes judges a call's SDP, which must name host, and starts to follow the streams in it.
func (c *checker) describes(d *directCall, l *leg, body string, host netip.Addr, clause string) {
	description, err := sdp.Parse([]byte(body))
	var e *sdp.Endpoint
	if err == nil {
		e, err = description.Endpoint()
	}
	if err != nil {
		c.findOnce(&l.said, l, ruleMalformedSDP, "%v", err)
		return
	}
	if e.Speech == nil || e.Floor == nil {
		c.findOnce(&l.said, l, ruleCallValue.at(clause), "the SDP lacks the media section for speech or for floor control")
		return
	}
	if e.MIKEY != nil && c.Keys != nil {
		_, _ = c.Keys.Open(e.MIKEY) // it may be sealed for someone else
	}
	if named := e.Speech.Address.Addr(); named != host && host.IsMulticast() == (d.name.group != "") {
		r := ruleCallValue
		if d.name.group == "" && !named.IsMulticast() {
			r = ruleUsualCallValue // a radio may have several addresses
		}
		c.findOnce(&l.said, l, r.at(clause), "the SDP names the address %v, and not %v", named, host)
	}
	if description.Origin.Username != "-" || description.Name != "-" && description.Name != "" ||
		description.Media[e.Speech.Line-1].Info != "speech" {
		c.findOnce(&l.said, l, ruleUsualCallValue.at(clause), `the SDP lacks one of "o=-", "s=-" and "i=speech"`)
	}
	for _, codec := range e.Speech.Codecs {
		d.types[codec.PayloadType&0x7f] = true
	}
	for _, address := range []netip.AddrPort{e.Speech.Address, e.Floor.Address} {
		c.addStream(d, address)
	}
}

func (c *checker) addStream(d *directCall, address netip.AddrPort) {
	if c.streams[address] == d {
		return
	}
	if len(d.streams) == maxStreams {
		if c.streams[d.streams[0]] == d {
			delete(c.streams, d.streams[0])
		}
		d.streams = d.streams[1:]
	}
	c.streams[address], d.streams = d, append(d.streams, address)
}

// privateMessage takes a message of a private call, and returns its sender's leg.
func (c *checker) privateMessage(m monp.Message) *leg {
	d := c.directCall(privateName(m), "private call")
	l, from := c.radio(d, 0, "").leg, c.packet.From.Addr()
	answers := false
	switch m := m.(type) {
	case *monp.PrivateCallSetupRequest:
		if m.CallType != monp.PrivateCall && m.CallType != monp.EmergencyPrivateCall {
			c.findOnce(&l.said, l, ruleCallValue.at("11.2.3.4"), "%v has the call type %v", m.Type(), m.CallType)
		}
		if d.request == nil {
			d.asked, d.caller, d.requester = c.now, c.radio(d, 0, m.Caller).leg, from
			c.attempt(l, first)
		} else if from != d.requester { // the callee makes it an emergency call, and from then on either end may answer
			d.requester = netip.Addr{}
		}
		d.request = m
		c.describes(d, l, m.SDP, from, "11.2.1.1.2")
	case *monp.PrivateCallRinging:
		answers = true
		if d.request != nil && d.request.Mode == monp.Automatic {
			c.findOnce(&l.said, l, ruleCallState.at("11.2.2.4.3.2"), "rings, though the call is in automatic commencement mode")
		}
	case *monp.PrivateCallAccept:
		answers = true
		if !d.asked.IsZero() {
			c.radio(d, 0, m.Callee)
			d.Setup.add(c.now.Sub(d.asked))
		}
		c.settleDirect(d, Outcome{Result: Answered})
		c.describes(d, l, m.SDP, from, "11.2.1.1.2")
	case *monp.PrivateCallReject:
		answers = true
		if !d.asked.IsZero() {
			c.endDirect(d)
		}
		c.settleDirect(d, Outcome{Result: Refused, Reason: m.Reason.String()})
	case *monp.PrivateCallRelease, *monp.PrivateCallReleaseAck:
		c.settleDirect(d, Outcome{Result: Abandoned, Reason: "cancelled"})
		c.endDirect(d)
	}
	if answers && from == d.requester && from != c.packet.To.Addr() {
		c.findOnce(&l.said, l, ruleCallDirection.at("11.2.2.4.3"), "sent %v to its own request", m.Type())
	}
	return l
}

func (c *checker) settleDirect(d *directCall, o Outcome) {
	if !d.asked.IsZero() {
		c.settle(d.caller, o)
		d.asked = time.Time{}
	}
}

// privateName puts the two users in order, since an upgrade by the callee may name them either way round.
func privateName(m monp.Message) directName {
	v := reflect.ValueOf(m).Elem() // every message of a private call has these
	caller, callee := v.FieldByName("Caller").String(), v.FieldByName("Callee").String()
	return directName{caller: min(caller, callee), callee: max(caller, callee), id: uint16(v.FieldByName("CallID").Uint())}
}
