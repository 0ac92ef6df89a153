package check

import (
	"net/netip"
	"reflect"
	"time"

	"github.com/go-mcptt/mcptt/monp"
	"github.com/go-mcptt/mcptt/sdp"
)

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
