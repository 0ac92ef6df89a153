package check

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey"
)

// requestHeaders are those of every request, each with its clause of RFC 3261.
var requestHeaders = []struct{ name, clause string }{
	{"Via", "8.1.1.7"}, {"From", "8.1.1.3"}, {"To", "8.1.1.2"}, {"Call-ID", "8.1.1.4"}, {"CSeq", "8.1.1.5"},
}

// headers looks for what RFC 3261 asks of every message. l and r may be nil.
func (c *checker) headers(l *leg, r *request, m *sipMessage) {
	said := new(sayings) // keeps a retransmission from being reported again
	if r != nil {
		said = &r.said
	}
	need := func(r rule, name, ofRequest, ofResponse string) {
		if m.status != 0 {
			ofRequest = ofResponse
		}
		if m.header.Get(name) == "" {
			c.findOnce(said, l, r.at(ofRequest), "the %s header is missing", name)
		}
	}
	for _, h := range requestHeaders {
		need(ruleHeader, h.name, h.clause, "8.2.6.2")
	}
	if m.method == callsetup.MethodInvite && (m.status == 0 || m.success()) {
		need(ruleHeader, "Contact", "8.1.1.8", "12.1.1")
	}
	untagged := m.header.Has("To") && m.tag("To") == ""
	switch {
	case m.status >= 200 && untagged:
		c.findOnce(said, l, ruleTag.at("8.2.6.2"), "the To header of this %d has no tag", m.status)
	case m.status > 100 && untagged:
		c.findOnce(said, l, ruleUsualTag.at("8.2.6.2"), "the To header of this %d has no tag", m.status)
	case m.status != 0:
	case untagged && l != nil && l.tagged && (m.method == callsetup.MethodAck || m.method == callsetup.MethodBye):
		c.findOnce(said, l, ruleTag.at("12.2.1.1"), "the To header of this %s lacks the dialog's tag", m.method)
	case m.header.Has("From") && m.tag("From") == "" && (l == nil || m.opens()):
		c.findOnce(said, l, ruleUsualTag.at("8.1.1.3"), "the From header has no tag")
	}
	if m.status == 0 {
		need(ruleUsualHeader, "Max-Forwards", "8.1.1.6", "")
	}
}

// An opening is a first INVITE. It is judged with its final response, which may tell who sent it.
type opening struct {
	origin
	header callsetup.Header
	kind   mcpttinfo.SessionType
	mcptt  bool // it is MCPTT's, and its kind is known
	onward bool // it names whom to call, as one on its way to a controlling function does
	signs  int  // of a client

	info     *mcpttinfo.Info // nil if it has none
	key      mikey.KeyID
	from, to string
	listed   bool // it has a list of callees
}

type origin struct {
	packet  int
	address netip.AddrPort
}

// originating names the clause of TS 24.379 by which a client starts each kind of session.
var originating = map[mcpttinfo.SessionType]string{
	"":                                "8.2.1",
	mcpttinfo.SessionPrearranged:      "10.1.1.2.1.1",
	mcpttinfo.SessionChat:             "10.1.2.2.1.1",
	mcpttinfo.SessionPrivate:          "11.1.1.2.1.1",
	mcpttinfo.SessionFirstToAnswer:    "11.1.1.2.1.1",
	mcpttinfo.SessionAmbientListening: "11.1.6.2.1.1",
	mcpttinfo.SessionAdHoc:            "17.2.2.1.1",
}

const (
	mcpttTag = "+g.3gpp.mcptt"
	icsiTag  = "+g.3gpp.icsi-ref"
	focusTag = "isfocus"
)

// serviceHeaders judges a leg's first INVITE by TS 24.379, and its answer if there is one.
// Where a server may be acting as either function, it asks only for what both must send.
func (c *checker) serviceHeaders(l *leg, answer *sipMessage) {
	o := l.opening
	l.opening = nil
	if o == nil || !o.mcptt || !l.knowsRole {
		return
	}
	if l.hop != nil {
		c.hopHeaders(l, o, answer)
		return
	}
	j := judgement{c, l, o.origin, o.header, ""}
	switch {
	case l.client == second && (l.sawFocus || !o.onward):
		j.clause = "6.3.2.2.3"
		j.contact(mcpttTag, icsiTag, focusTag)
		j.options("Supported", "timer")
	case o.signs < 0: // a participating function, on its way to the controlling one
		j.clause = "6.3.2.1.3"
		j.contact(mcpttTag)
		j.options("Supported", "timer")
		j.need("P-Asserted-Identity")
		j.need("P-Asserted-Service")
	case originating[o.kind] != "":
		j.clause = originating[o.kind]
		j.acceptContact()
		if !o.header.Has("P-Asserted-Service") { // which a proxy puts in its place (RFC 6050 5.1.2)
			j.need("P-Preferred-Service")
		}
		if o.kind == "" {
			j.contact(mcpttTag)
			j.options("Supported", "timer")
		} else {
			j.contact(mcpttTag, icsiTag)
		}
	}
	// Two clients may call each other on a test bench, so a hint at one's role says little of the other's.
	if sure := max(l.evidence, -l.evidence) > strong+hint; answer == nil || !answer.success() || !sure {
		return
	}
	j = judgement{c, l, origin{c.packet.Number, c.packet.From}, answer.header, "6.2.3.1.1"}
	if l.client == second && (l.sawFocus || !o.onward) {
		j.contact(mcpttTag, icsiTag)
	} else {
		j.clause = "6.3.2.1.5.2"
		j.contact(mcpttTag, icsiTag, focusTag)
		j.options("Supported", "tdialog", "norefersub")
	}
	if o.header.Contains("Supported", "timer") { // or else RFC 4028 9 forbids requiring it
		j.options("Require", "timer")
		j.need("Session-Expires")
	}
}

// A judgement holds one message against one clause.
type judgement struct {
	c *checker
	l *leg
	origin
	header callsetup.Header
	clause string
}

func (j judgement) lacks(text string) {
	j.c.record(j.l, ruleServiceHeader.at(j.clause).finding(j.packet, j.address, j.l.userAt(j.address), text))
}

func (j judgement) need(name string) {
	if j.header.Get(name) == "" {
		j.lacks("the " + name + " header is missing")
	}
}

func (j judgement) all(name, suffix string, wanted []string, has func(string) bool) {
	if missing := slices.DeleteFunc(wanted, has); len(missing) > 0 {
		j.lacks("the " + name + " header lacks " + strings.Join(missing, ", ") + suffix)
	}
}

func (j judgement) options(name string, tags ...string) {
	j.all(name, "", tags, func(tag string) bool { return j.header.Contains(name, tag) })
}

func hasTag(params callsetup.Params, tag string) bool {
	if tag == icsiTag {
		return slices.Contains(params.Services(), callsetup.ServiceMCPTT)
	}
	_, ok := params.Lookup(tag)
	return ok
}

func (j judgement) contact(tags ...string) {
	if contact, err := j.header.Address("Contact"); err == nil {
		j.all("Contact", "", tags, func(tag string) bool { return hasTag(contact.Params, tag) })
	}
}

func (j judgement) acceptContact() {
	values := j.header.Values("Accept-Contact")
	j.need("Accept-Contact")
	if len(values) == 0 {
		return
	}
	j.all("Accept-Contact", " with require and explicit", []string{mcpttTag, icsiTag}, func(tag string) bool {
		return slices.ContainsFunc(values, func(value string) bool {
			_, params := callsetup.SplitParams(value)
			return hasTag(params, tag) && hasTag(params, "require") && hasTag(params, "explicit")
		})
	})
}
