package check

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/sdp"
	"github.com/go-mcptt/mcptt/xmlext"
)

// A dialog is the SIP side of a leg.
type dialog struct {
	callID, firstTag string
	invited          time.Time // when set-up began; zero once it is measured
	established      bool
	fromStart        bool      // the capture has its first INVITE
	onDemand         bool      // it names a call, which a pre-established session does not
	ambient          bool      // the listened-to user is granted the floor unasked
	requests         [2]uint64 // one more than each side's last CSeq that opened a transaction
	answers          [2]uint64 // and than its last CSeq with a final response
	carried          [2]bool   // by channel
	tagged           bool      // its answer had a To tag
	opening          *opening  // until it is judged
	referID          string
	negotiation
}

// A sipMessage is a request or a response, with its body in the clear if possible.
type sipMessage struct {
	method callsetup.Method // of CSeq
	status int              // 0 for a request
	reason string
	cseq   uint64
	header callsetup.Header
	body   callsetup.Body
	key    mikey.KeyID // that protects its XML, or zero

	from, to callsetup.Address // zero if they do not parse
}

func (m *sipMessage) address(header string) callsetup.Address {
	if header == "From" {
		return m.from
	}
	return m.to
}

func (m *sipMessage) tag(header string) string { return m.address(header).Params.Get("tag") }

func (m *sipMessage) uri(header string) string { return m.address(header).URI }

func (m *sipMessage) opens() bool {
	return m.status == 0 && m.method == callsetup.MethodInvite && m.tag("To") == ""
}

func (m *sipMessage) success() bool { return m.status/100 == 2 }

// serviceMarks are what the service's feature tags, content types and floor control line have in them.
var serviceMarks = []string{"3gpp.mcptt", "icsi.mcptt", "3gpp.mcdata", "icsi.mcdata", "udp mcptt"}

func namesService(message []byte) bool {
	text := strings.ToLower(string(message))
	return slices.ContainsFunc(serviceMarks, func(mark string) bool { return strings.Contains(text, mark) })
}

func (c *checker) sip() {
	c.totals.SIP++
	if namesService(c.packet.Data) {
		c.totals.MCPTT++
	}
	parsed, parseErr := callsetup.ParseMessage(c.packet.Data)
	var m sipMessage
	var title, uri string
	switch parsed := parsed.(type) {
	case *callsetup.Request:
		m, title = sipMessage{method: parsed.Method, header: parsed.Header, body: parsed.Body}, string(parsed.Method)
		uri = parsed.URI
	case *callsetup.Response:
		m = sipMessage{status: parsed.Status, reason: parsed.Reason, header: parsed.Header, body: parsed.Body}
		title = fmt.Sprint(parsed.Status, " ", parsed.Reason)
	default:
		c.find(nil, ruleMalformedSIP, "%v", parseErr)
		return
	}
	m.from, _ = m.header.Address("From")
	m.to, _ = m.header.Address("To")
	if words := strings.Fields(m.header.Get("CSeq")); len(words) == 2 {
		m.cseq, _ = strconv.ParseUint(words[0], 10, 32)
		if m.status != 0 {
			m.method = callsetup.Method(words[1])
		}
	}
	l, from := c.dialogOf(&m)
	if l != nil {
		c.heard(l, from)
		c.draw(l, from, StepSIP, title)
	} else {
		c.drawOutside(&m, uri, title)
	}
	var openErr error
	m.key, _ = observe.KeyOf(m.body)
	m.body, openErr = c.Keys.Body(m.body)
	r := c.requestOf(&m)
	if !c.stray(l, r, &m) {
		c.referralAnswered(&m)
		if l != nil && !c.repeated(l, from, &m) {
			c.inDialog(l, from, &m)
		}
	}
	c.learnParties(l, from, &m)
	c.headers(l, r, &m)
	c.aliasBinding(r, &m)
	c.multicastUsage(r, &m)
	c.redirection(r, &m)
	c.betweenServers(l, from, r, &m)
	switch {
	case parseErr != nil:
		c.find(l, ruleMalformedSIP, "%v", parseErr)
	case errors.Is(openErr, observe.ErrNoKey):
		c.totals.Unread++
	case openErr != nil:
		c.find(l, ruleXMLProtection, "%v", openErr)
	}
}

// dialogOf returns the leg of a message and the side that sent it, or nil.
func (c *checker) dialogOf(m *sipMessage) (*leg, side) {
	id, isRequest := m.header.Get("Call-ID"), m.status == 0
	l := c.dialogs[id]
	if target, _ := callsetup.SplitParams(m.header.Get("Target-Dialog")); l == nil && m.method == callsetup.MethodRefer && isRequest {
		l = c.dialogs[target]
		if l != nil {
			return l, l.client
		}
	}
	if l == nil {
		if id == "" || !isRequest || m.method != callsetup.MethodInvite {
			return nil, first
		}
		l = c.newLeg()
		l.callID, l.firstTag, l.established = strings.Clone(id), strings.Clone(m.tag("From")), !m.opens()
		l.ends[first].sip, l.ends[second].sip = c.packet.From, c.packet.To
		c.dialogs[l.callID] = l
	}
	if (m.tag("From") == l.firstTag) == isRequest {
		return l, first
	}
	return l, second
}

// repeated reports a retransmission, or the copy that a proxy passes on.
func (c *checker) repeated(l *leg, from side, m *sipMessage) bool {
	var last *uint64
	switch {
	case m.method != callsetup.MethodInvite && m.method != callsetup.MethodUpdate || m.status/100 == 1:
		return false
	case m.status == 0:
		last = &l.requests[from]
	default:
		last = &l.answers[from.other()]
	}
	seen := m.cseq < *last
	*last = max(*last, m.cseq+1)
	return seen
}

func (c *checker) inDialog(l *leg, from side, m *sipMessage) {
	if m.opens() && !l.established { // perhaps again, after a challenge
		l.endedAt, l.fromStart = time.Time{}, true
		if l.invited.IsZero() {
			l.invited = c.now
		}
		if l.attempt == nil {
			c.attempt(l, from)
		}
		l.attempt.Outcome = unanswered
	}
	if m.method == callsetup.MethodInvite && m.status < 300 {
		c.identify(l, from, m)
	}
	if l.live() {
		c.negotiate(l, from, m)
	}
	switch {
	case m.status == 0 && m.method == callsetup.MethodAck:
		l.pay(debt{kind: oweInviteAck, debtor: from})
		l.pay(debt{kind: oweRefusalAck, debtor: from})
	case m.status == 0 && m.method == callsetup.MethodCancel:
		c.givenUp(l, Outcome{Result: Abandoned, Reason: "cancelled"})
	case m.status == 0 && m.method == callsetup.MethodBye:
		c.givenUp(l, Outcome{Result: Abandoned, Reason: "ended before an answer"})
		c.endLeg(l)
	case m.status == 0 && m.method == callsetup.MethodRefer:
		c.referred(l, m)
	case m.method != callsetup.MethodInvite || m.status < 200:
	default:
		c.finalResponse(l, from, m)
	}
}

// finalResponse takes that of an INVITE.
func (c *checker) finalResponse(l *leg, from side, m *sipMessage) {
	if !l.established {
		c.responded(l, m)
		c.serviceHeaders(l, m)
	}
	owed, r, text := oweInviteAck, ruleInviteAck, "sent no ACK for this answer to its INVITE"
	if m.success() {
		l.established, l.tagged = true, m.tag("To") != ""
		c.setUp(l)
	} else {
		owed, r, text = oweRefusalAck, ruleRefusalAck, fmt.Sprintf("sent no ACK for this %d to its INVITE", m.status)
	}
	if !l.established {
		c.endLeg(l)
	}
	debtor := from.other()
	c.owe(l, debt{kind: owed, debtor: debtor, finding: r.finding(c.packet.Number, c.packet.To, l.userAt(l.ends[debtor].sip), text)})
}

// setUp measures how long an INVITE or REFER waited for its answer.
func (c *checker) setUp(l *leg) {
	switch {
	case l.invited.IsZero(), l.hop != nil && len(l.call.legs) > 1: // a client's leg has the time
	case l.client == first:
		l.call.Setup.add(c.now.Sub(l.invited))
	default:
		l.call.answering.add(c.now.Sub(l.invited))
	}
	l.invited = time.Time{}
}

// identify learns from an INVITE or its answer who is the client and which call this is.
func (c *checker) identify(l *leg, from side, m *sipMessage) {
	contact, _ := m.header.Address("Contact")
	_, focus := contact.Params.Lookup("isfocus")
	if focus && !l.sawFocus {
		l.sawFocus = true
		l.weigh(from, -decisive)
	}
	if m.status == 0 {
		c.describe(l, from, m)
	} else if l.awaitsGroup && m.success() {
		c.adHocAnswer(l, m)
	}
	if !l.established {
		c.recogniseHop(l, from, m)
	}
	// A participating function tells the host the identity by which its client knows the call (TS 24.379 6.3.2.2.4.2).
	mapped := l.hop != nil && m.success() && !l.established && l.call.Group == ""
	if focus && (l.onDemand || !l.established) || mapped {
		c.follow(l, clue{name: strings.Clone(contact.URI)})
	}
}

func (c *checker) describe(l *leg, from side, m *sipMessage) {
	for s, name := range map[side]string{from: "From", from.other(): "To"} {
		if uri := m.uri(name); l.ends[s].user == "" && !strings.Contains(uri, "anonymous") {
			l.ends[s].user = strings.Clone(uri)
		}
	}
	info, readable := c.info(l, m)
	if m.opens() && !l.established {
		c.opened(l, from, m, info, readable)
	}
	// A re-INVITE cannot make it another call, except the server's in a pre-established session.
	if info == nil || info.SessionType == "" || l.established && (l.onDemand || l.fromStart && from == l.client) {
		return
	}
	if m.opens() {
		l.onDemand = true
	} else if !l.onDemand {
		c.enterCall(l, carrying)
	}
	if info.SessionType == mcpttinfo.SessionAdHoc && m.opens() {
		c.adHocRequest(l, m, info)
	}
	l.ambient = info.SessionType == mcpttinfo.SessionAmbientListening
	l.call.Kind = string(info.SessionType)
	group := info.CallingGroupID
	if group == "" && (from == l.client || !l.knowsRole) {
		group = info.RequestURI
	}
	if isGroupCall(info) && group != "" && group != xmlext.EncryptedText && l.call.Group == "" {
		l.call.Group = group
		c.follow(l, clue{name: group})
	}
}

func isGroupCall(info *mcpttinfo.Info) bool {
	return info.SessionType == mcpttinfo.SessionPrearranged || info.SessionType == mcpttinfo.SessionChat ||
		info.SessionType == mcpttinfo.SessionAdHoc
}

// info returns a message's mcptt-info, or nil. It reports whether the body has none that it cannot read.
func (c *checker) info(l *leg, m *sipMessage) (*mcpttinfo.Info, bool) {
	part, ok := m.body.Find(mcpttinfo.ContentType)
	if !ok {
		return nil, true
	}
	info, err := mcpttinfo.Parse(part.Data)
	if err != nil && !errors.Is(err, xmlext.ErrEncrypted) {
		c.find(l, ruleMalformedInfo, "%v", err)
		return nil, false
	}
	return info, true
}

// opened weighs a first INVITE for its sender's role, and keeps it to be judged.
func (c *checker) opened(l *leg, from side, m *sipMessage, info *mcpttinfo.Info, readable bool) {
	offer, _ := m.body.Find(sdp.ContentType)
	o := &opening{origin: origin{c.packet.Number, c.packet.From}, header: m.header, signs: c.clientSigns(m, info)}
	o.mcptt = info != nil || readable && bytes.Contains(offer.Data, []byte("MCPTT"))
	if info != nil {
		_, listed := m.body.Find(callsetup.ResourceListsContentType)
		o.kind, o.onward = info.SessionType, listed || isGroupCall(info) && info.CallingGroupID == "" && info.CallingUserID != ""
	}
	o.info, o.key, o.from, o.to = info, m.key, m.uri("From"), m.uri("To")
	_, o.listed = m.body.Find(callsetup.ResourceListsContentType)
	l.opening = o
	l.weigh(from, o.signs)
}
