package check

import (
	"cmp"
	"errors"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/monp"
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
