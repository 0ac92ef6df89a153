package check

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// A Severity says whether a finding fails the check.
type Severity string

// A Warning is a deviation that this library tolerates.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
)

// A Rule is the stable name of what a finding is about.
type Rule string

// A rule is one way to break a Rule.
type rule struct {
	name     Rule
	severity Severity
	source   string
}

// at completes the source of a rule whose clause depends on the message.
func (r rule) at(clause string) rule {
	r.source += " " + clause
	return r
}

var (
	ruleSecondGrant      = rule{"second-grant", Error, "TS 24.380 6.3.4.4.7, 6.3.5.4.4"}
	ruleSeenTwice        = rule{ruleSecondGrant.name, Warning, ruleSecondGrant.source}
	ruleMedia            = rule{"media-without-floor", Error, "TS 24.380 6.2.4.5.2"}
	ruleState            = rule{"wrong-state", Error, "TS 24.380"}
	ruleDirection        = rule{"wrong-direction", Error, "TS 24.380"}
	ruleFloorAck         = rule{"missing-acknowledgement", Error, "TS 24.380 8.2.2"}
	ruleConnectAck       = rule{"missing-acknowledgement", Error, "TS 24.380 9.2.2.3.2, 9.2.2.4.2"}
	ruleDisconnectAck    = rule{"missing-acknowledgement", Error, "TS 24.380 9.2.2.3.4, 9.2.2.4.5"}
	ruleInviteAck        = rule{"missing-acknowledgement", Error, "RFC 3261 13.2.2.4"}
	ruleRefusalAck       = rule{"missing-acknowledgement", Error, "RFC 3261 17.1.1.2, 17.1.1.3"}
	ruleField            = rule{"missing-field", Error, "TS 24.380"}
	ruleUsualField       = rule{"missing-field", Warning, "TS 24.380"}
	ruleOddField         = rule{"irregular-field", Warning, "TS 24.380"}
	ruleHeader           = rule{"missing-header", Error, "RFC 3261"}
	ruleUsualHeader      = rule{"missing-header", Warning, "RFC 3261"}
	ruleServiceHeader    = rule{"missing-header", Warning, "TS 24.379"}
	ruleTag              = rule{"missing-tag", Error, "RFC 3261"}
	ruleUsualTag         = rule{"missing-tag", Warning, "RFC 3261"}
	ruleVia              = rule{"unmatched-via", Error, "RFC 3261 8.2.6.2, 17.1.3"}
	ruleRTPMap           = rule{"missing-rtpmap", Error, "RFC 8866 8.2.3"}
	ruleAnswerRTPMap     = rule{"missing-rtpmap", Error, "RFC 3264 6.1"}
	rulePayloadType      = rule{"speech-not-agreed", Error, "RFC 3264"}
	ruleMode             = rule{"speech-not-agreed", Error, "RFC 4867 8.2"}
	ruleAnswer           = rule{"bad-sdp-answer", Error, "RFC 3264 6"}
	ruleFloorAnswer      = rule{"bad-sdp-answer", Error, "TS 24.380"}
	ruleMalformedControl = rule{"malformed", Error, "TS 24.380 8.1"}
	ruleMalformedSIP     = rule{"malformed", Error, "RFC 3261 7"}
	ruleMalformedSDP     = rule{"malformed", Error, "RFC 8866 5"}
	ruleMalformedInfo    = rule{"malformed", Error, "TS 24.379 F.1"}
	ruleXMLProtection    = rule{"bad-protection", Error, "TS 33.180 9.3"}
	ruleSRTCP            = rule{"bad-protection", Error, "TS 33.180 9.4"}
	ruleCutPacket        = rule{"damaged-capture", Warning, "the capture"}
	ruleDamagedFile      = rule{"damaged-capture", Error, "the capture"}
)

// Margins for what the point of capture cannot see.
const (
	reordering = 100 * time.Millisecond // speech and floor control take different sockets
	crossing   = time.Second            // a round trip on a bad link
	grace      = 3 * time.Second        // T3: how long a revoked talker may go on
	silence    = 4 * time.Second        // T1: after this the server may pass the floor on unasked
	repeats    = 6 * time.Second        // all repeats of a message fit in this (TS 24.380 11.1.1)
)

// maxFindings limits the findings listed for one call. The rest are counted.
const maxFindings = 1000

// find notes that the sender of the packet in hand broke a rule. l may be nil.
func (c *checker) find(l *leg, r rule, format string, args ...any) {
	c.record(l, r.finding(c.packet.Number, c.packet.From, l.userAt(c.packet.From), fmt.Sprintf(format, args...)))
}

// sayings are the findings already made about something that repeats.
type sayings []saying

type saying struct {
	sender netip.AddrPort
	text   string
}

const maxSayings = 32

// findOnce is find for a fault that each retransmission, or each packet of a talk burst, has again.
func (c *checker) findOnce(said *sayings, l *leg, r rule, format string, args ...any) {
	s := saying{c.packet.From, fmt.Sprintf(format, args...)}
	if slices.Contains(*said, s) {
		return
	}
	if len(*said) == maxSayings {
		*said = (*said)[1:]
	}
	*said = append(*said, s)
	c.find(l, r, "%s", s.text)
}

func (r rule) finding(packet int, sender netip.AddrPort, user, text string) Finding {
	return Finding{Severity: r.severity, Rule: r.name, Source: r.source, Packet: packet, Sender: sender, User: user, Text: text}
}

// unheard weakens a finding that rests on the silence of a side that was never captured.
func (l *leg) unheard(s side, f Finding) Finding {
	if l.ends[s].spoke.IsZero() {
		f.Severity, f.Text = Warning, f.Text+"; but the capture may hold one direction only"
	}
	return f
}

func (c *checker) record(l *leg, f Finding) {
	if f.Severity == Error {
		c.totals.Errors++
	} else {
		c.totals.Warnings++
	}
	into := &c.outside
	if l != nil {
		into = cmp.Or(l.call, into)
	}
	into.addFinding(f)
}

// addFinding keeps room for errors when warnings abound.
func (k *call) addFinding(f Finding) {
	if n := len(k.Findings); n >= maxFindings || n >= maxFindings/2 && f.Severity == Warning {
		k.Omitted++
		return
	}
	k.Findings = append(k.Findings, f)
}
