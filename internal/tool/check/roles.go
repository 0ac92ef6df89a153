package check

import (
	"bytes"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// Weights of the evidence for who is the client. Servers in the field leave out any one sign.
const (
	hint     = 1
	sign     = 2
	strong   = 3
	decisive = 16 // more than all the others together
)

// roles is what a leg's messages say about its two sides.
type roles struct {
	client    side
	knowsRole bool // whether client is more than a guess
	evidence  int  // above zero if the first side is the client
	sawFocus  bool
	sawFloor  bool
}

// weigh adds evidence that s is the client, or with a negative weight the server.
func (r *roles) weigh(s side, weight int) {
	if s == second {
		weight = -weight
	}
	r.evidence += weight
	if r.evidence > 0 {
		r.client, r.knowsRole = first, true
	} else if r.evidence < 0 {
		r.client, r.knowsRole = second, true
	}
}

// maxParties bounds the SIP identities whose role is remembered.
const maxParties = 100_000

// noteParty remembers that a SIP identity belongs to a client, or to a server.
func (c *checker) noteParty(uri string, client bool) {
	if len(c.parties) >= maxParties {
		clear(c.parties)
	}
	if _, known := c.parties[uri]; !known && uri != "" && !strings.Contains(uri, "anonymous") {
		c.parties[strings.Clone(uri)] = client
	}
}

// clientSigns sums up what a first INVITE says for its sender being a client, less what it says against.
func (c *checker) clientSigns(m *sipMessage, info *mcpttinfo.Info) (weight int) {
	add := func(present bool, w int) {
		if present {
			weight += w
		}
	}
	// The participating function asserts the caller and the service (TS 24.379 6.3.2.1.3, 10.1.1.3.1.1).
	if info != nil {
		add(info.CallingUserID != "", -sign)
		add(info.CallingGroupID != "", -sign)
		add(info.SessionType != "" && info.CallingUserID == "" && info.CallingGroupID == "", strong)
		add(info.ClientID != "", hint)
	}
	add(m.header.Has("P-Preferred-Service"), sign)
	add(m.header.Has("P-Preferred-Identity"), hint)
	add(m.header.Has("P-Asserted-Identity") || m.header.Has("P-Asserted-Service"), -hint)
	offer, _ := m.body.Find(sdp.ContentType)
	add(bytes.Contains(offer.Data, []byte("mc_implicit_request")), hint)
	for name, w := range map[string]int{"From": sign, "To": -sign} {
		client, known := c.parties[m.uri(name)]
		add(known && client, w)
		add(known && !client, -w)
	}
	return weight
}

// learnParties notes the identities that a message shows the role of. l may be nil.
func (c *checker) learnParties(l *leg, from side, m *sipMessage) {
	switch {
	case m.status == 0 && m.method == callsetup.MethodRegister:
		c.noteParty(m.uri("To"), true)
	case m.method == callsetup.MethodOptions && strings.HasPrefix(m.header.Get("Call-ID"), "mcptt-link-"): // our servers watch a link so
		c.noteParty(m.uri("From"), false)
		c.noteParty(m.uri("To"), false)
	case m.status == 0 && m.method == callsetup.MethodPublish && c.isServer(m.uri("From")): // no client takes one
		c.noteParty(m.uri("To"), false)
	case l != nil && l.hop == nil && m.opens() && l.knowsRole && from == l.client && l.opening != nil && l.opening.signs > 0:
		c.noteParty(m.uri("From"), true)
		c.noteParty(m.uri("To"), false)
	}
}
