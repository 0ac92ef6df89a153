package check

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/mbms"
)

// datagram checks the floor, session and MBMS control messages of the packet in hand.
func (c *checker) datagram() {
	data, p := c.packet.Data, c.packet
	key, sealed := observe.Sealed(data)
	protected := sealed
	var err error
	if sealed {
		data, err = c.Keys.RTCP(data)
	}
	var messages []floor.Message
	if err == nil {
		messages, err = floor.Parse(data)
		var overrun *floor.FieldError
		if errors.As(err, &overrun) && !strings.HasPrefix(overrun.Field, "RTCP") {
			messages = nil // what a message lacks past a field that overruns it is no second fault
		}
		if errors.Is(err, floor.ErrNotFloor) {
			if _, err = mbms.ParseMessages(data); errors.Is(err, mbms.ErrNotControl) {
				err = nil
			}
		}
		sealed = false
	}
	var l *leg
	d := c.streamOf()
	if d == nil && !p.To.Addr().IsMulticast() {
		l = c.channelOf(len(messages) > 0)
	}
	from := first
	if d != nil {
		l = c.directControl(d, messages, err != nil)
	} else if l != nil {
		from, l.sealed = c.sender(l, controlChannel), sealed
		c.hopControlKey(l, key, protected)
	}
	locked := errors.Is(err, observe.ErrNoKey)
	if !locked {
		c.account.Take(&p)
		c.totals.MCPTT++
	}
	switch {
	case locked:
		c.totals.Unread++
		c.account.Skip(&p, capture.MissingKeys, "")
	case sealed:
		c.find(l, ruleSRTCP, "%v", err)
	case err != nil:
		c.find(l, ruleMalformedControl, "%v", err)
	}
	if d != nil {
		return
	}
	if l != nil && err != nil {
		c.draw(l, from, StepControl, "Unreadable control message")
		c.loseTrack(l)
	}
	for _, m := range messages {
		c.fields(l, m)
		if l != nil {
			c.message(l, from, m)
		}
	}
	if len(messages) > 0 {
		c.spelling(l, data)
	}
}

// loseTrack forgets a leg's floor state after a packet that may have been any message.
func (c *checker) loseTrack(l *leg) {
	c.loseFloor(l)
	l.replay = replay{}
	l.forgiveControl()
}

// channelOf finds the leg of a control packet, and may start one where SIP has not.
func (c *checker) channelOf(start bool) *leg {
	p := c.packet
	l := c.control.find(p.From, p.To)
	if l == nil || !l.live() {
		if fresh := c.control.findHalf(p.From, p.To); fresh != nil {
			return fresh
		}
	}
	if l == nil && start {
		l = c.newLeg()
		l.ends[first].control, l.ends[second].control = p.From, p.To
		c.control.add(l, p.From, p.To)
	}
	return l
}

// direction tells which role sends a message, and the clause that says so. That is empty if both do.
func direction(m floor.Message) (client bool, clause string) {
	switch m.(type) {
	case *floor.Request:
		return true, "8.2.4"
	case *floor.Release:
		return true, "8.2.7"
	case *floor.QueuePositionRequest:
		return true, "8.2.11"
	case *floor.MediaFlowControl:
		return true, "8.2.16"
	case *floor.Acknowledgement:
		return true, "8.3.6"
	case *floor.Granted:
		return false, "8.2.5"
	case *floor.Deny:
		return false, "8.2.6.1"
	case *floor.Idle:
		return false, "8.2.8"
	case *floor.Taken:
		return false, "8.2.9"
	case *floor.Revoke:
		return false, "8.2.10.1"
	case *floor.QueuePositionInfo:
		return false, "8.2.12"
	case *floor.ReleaseMultiTalker:
		return false, "8.2.14"
	case *floor.Connect:
		return false, "8.3.4"
	case *floor.Disconnect:
		return false, "8.3.5"
	}
	return false, ""
}

func (c *checker) message(l *leg, from side, m floor.Message) {
	h := m.Header()
	client, clause := direction(m)
	directed := clause != ""
	if directed && !l.sawFloor {
		l.sawFloor = true
		if client {
			l.weigh(from, strong+hint)
		} else {
			l.weigh(from, -strong-hint)
		}
		c.expectSpeech(l, new(uint32(0)))
	}
	if _, isConnect := m.(*floor.Connect); isConnect && l.hop == nil && l.live() && !l.onDemand && from != l.client {
		c.enterCall(l, carrying)
	}
	c.draw(l, from, StepControl, h.Type.String())
	if !l.live() {
		return
	}
	if h := l.hop; h != nil && (h.group || !l.established && directed && client != (from == l.client)) {
		return // a non-controlling function has, or may turn out to have, both roles
	}
	if directed && client != (from == l.client) {
		c.find(l, ruleDirection.at(clause), "sent %v, which only the other side may send", h.Type)
		return
	}
	if !c.relayed(l, from, m) {
		return
	}
	owed := debt{about: h.Type, debtor: from.other()}
	r, due := ruleFloorAck, h.AckRequired
	switch m := m.(type) {
	case *floor.Ack:
		if m.MessageType != nil {
			l.pay(debt{about: *m.MessageType, debtor: from})
		} else {
			l.forgiveControl()
		}
	case *floor.Acknowledgement:
		l.pay(debt{kind: oweSessionAck, debtor: from})
		c.acknowledged(l, m)
	case *floor.Connect:
		c.connected(l, m)
		owed, r = debt{kind: oweSessionAck, debtor: l.client}, ruleConnectAck
	case *floor.Disconnect:
		c.disconnected(l, m)
		owed, r = debt{kind: oweSessionAck, debtor: l.client}, ruleDisconnectAck
	default:
		if !l.knowsRole || l.phase == between {
			return
		} else if from == l.client {
			c.fromClient(l, m)
			due = due && (l.onDemand || !l.fromStart || l.phase == carrying) // a session with no call has no floor
			// Only a cancel request has a procedure, and only while someone talks (6.3.5.4.12).
			if q, ok := m.(*floor.QueuedRequests); ok {
				cancels := q.Purpose != nil && *q.Purpose == floor.PurposeCancelRequest
				due = due && cancels && l.undisputed() && l.scolded.IsZero() && slices.ContainsFunc(l.call.holders, (*leg).undisputed)
			}
			if l.talkers[1].ssrc == 0 {
				c.expectSpeech(l, &h.SSRC) // before Release 18, both have one SSRC
			}
		} else {
			due = c.fromServer(l, m)
		}
	}
	if due {
		to := c.packet.To
		owed.finding = r.finding(c.packet.Number, to, l.userAt(to), fmt.Sprintf("did not acknowledge this %v, which asked for it", h.Type))
		c.owe(l, owed)
	}
}

// recognise ties a leg to its call by what the server's messages have in common.
func (c *checker) recognise(l *leg, m floor.Message) {
	server := c.packet.From
	host := netip.AddrPortFrom(server.Addr(), 0)
	if ssrc := m.Header().SSRC; ssrc > 0xffff {
		c.follow(l, clue{server: host, ssrc: ssrc})
	} else { // not chosen at random, so other calls may have it too
		c.follow(l, clue{server: server, ssrc: ssrc})
		c.sameTurn(l, clue{server: host, ssrc: ssrc}, m)
	}
	switch m := m.(type) {
	case *floor.Granted:
		if m.AudioSSRC != nil && *m.AudioSSRC > 0xffff {
			c.remember(l.call, clue{server: host, ssrc: *m.AudioSSRC, audio: true})
		}
	case *floor.Taken:
		if m.AudioSSRC != nil && *m.AudioSSRC > 0xffff {
			c.follow(l, clue{server: host, ssrc: *m.AudioSSRC, audio: true})
		}
	}
}

// A turn is what a server has just said about a new talker, on one leg or several.
type turn struct {
	at        time.Time
	granted   bool
	talker    string
	audioSSRC uint32
	ambiguous bool // it spoke of another turn at the same moment
}

// sameTurn joins the legs on which a server with a port for each announces one talker at one moment.
func (c *checker) sameTurn(l *leg, server clue, m floor.Message) {
	now := turn{at: c.now}
	var audio *uint32
	switch m := m.(type) {
	case *floor.Granted:
		now.granted, audio = true, m.AudioSSRC
	case *floor.Taken:
		now.talker, audio = m.GrantedParty, m.AudioSSRC
	default:
		return
	}
	if audio != nil {
		now.audioSSRC = *audio
	}
	if other := c.clues[server]; other != nil && c.now.Sub(other.turn.at) <= reordering {
		was := other.turn
		differs := was.granted && now.granted || was.talker != "" && now.talker != "" && was.talker != now.talker ||
			was.audioSSRC != 0 && now.audioSSRC != 0 && was.audioSSRC != now.audioSSRC
		now.ambiguous = was.ambiguous || differs && other != l.call
		if !now.ambiguous && !differs {
			c.follow(l, server)
			now = turn{c.now, was.granted || now.granted, cmp.Or(now.talker, was.talker), cmp.Or(now.audioSSRC, was.audioSSRC), false}
		}
	}
	l.call.turn = now
	c.remember(l.call, server)
}
