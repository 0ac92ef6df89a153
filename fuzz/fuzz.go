// Package fuzz makes valid and nearly valid MCPTT messages, for Go's fuzz tests of your own code.
//
// Random octets rarely get past a parser's first check. Let the fuzzing engine vary a string of
// choices instead, and have [Kind.Generate] turn each into a message with at most one flaw.
// To fuzz a running client or server over the network, use the command mcptt fuzz.
//
// The same choices give the same message within one release. Later releases may add messages and
// flaws, so keep a failing input as the case's Data if it is to last.
package fuzz

import (
	"encoding/base64"
	"iter"
	"math/rand/v2"
	"strings"

	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/mikey"
)

// A Kind is a format to generate.
type Kind string

// The kinds. Each has the messages of both directions.
const (
	Floor     Kind = "floor" // a floor control datagram, in the clear (TS 24.380 8.2)
	MCPC      Kind = "mcpc"  // a datagram of pre-established session call control (TS 24.380 8.3)
	SIP       Kind = "sip"   // a whole SIP message
	SDP       Kind = "sdp"   // an offer or an answer
	XML       Kind = "xml"   // one XML body, of the type in [Case.ContentType]
	MIKEY     Kind = "mikey" // a binary I_MESSAGE, whose key and signature are filler of the right size
	ShortData Kind = "data"  // the signalling or the payload of a short data message (TS 24.282 15)
)

// Kinds returns every kind.
func Kinds() []Kind { return []Kind{Floor, MCPC, SIP, SDP, XML, MIKEY, ShortData} }

// A Case is one generated message.
type Case struct {
	Name        string // of the message, or of the request that the body is from
	ContentType string // of a body
	Flaw        string // what was changed, for people to read; empty if nothing was
	// Valid says that a parser must take it. A case that is not may still be harmless.
	Valid bool
	Data  []byte

	_ [0]func()
}

// Seeds yields n strings of choices, the same ones each time, to add to a fuzz test's corpus.
func Seeds(n int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		random := rand.New(rand.NewPCG(1, 0))
		for range n {
			if !yield(generate.Choices(random)) {
				return
			}
		}
	}
}

// Generate returns the case that a string of choices stands for. Any string will do, and the empty
// one gives the plainest valid message. A kind that is not one of [Kinds] gives the zero Case.
func (k Kind) Generate(choices []byte) Case {
	scene := generate.Scene{User: values["user"], Peer: values["peer"], Group: values["group"], Server: values["server"],
		KMS: "kms.example.org"}
	if len(choices) > 0 {
		scene.ToClient, choices = choices[0]%2 == 1, choices[1:]
	}
	m := generate.New(generate.Kind(k), generate.NewDice(choices), scene)
	c := Case{Name: m.Name, Flaw: m.Flaw, Valid: m.Valid}
	if m.Damage != "" && (k != SIP || m.Damage == generate.Repeated) { // it takes keys or a network
		c.Flaw, c.Valid = "", true
	}
	switch k {
	case Floor, MCPC:
		c.Data = m.Control
	case MIKEY:
		c.ContentType, c.Data = mikey.ContentType, m.MIKEY
	case SDP, XML, ShortData:
		part := m.Body(value)[m.Focus]
		c.ContentType, c.Data = part.ContentType, part.Data
	case SIP:
		if strings.HasPrefix(m.Head, "SIP/") {
			m.Head = strings.Replace(m.Head, "\r\n", "\r\n"+copiedHeaders, 1)
		}
		c.Data, _ = generate.Frame(generate.Fill([]byte(m.Head), value), m.Body(value), m.Damage) // the parts' types are valid
	default:
		return Case{}
	}
	return c
}

const copiedHeaders = "Via: SIP/2.0/UDP {address};branch=z9hG4bK{new}\r\n" +
	"From: {from}\r\nTo: {to}\r\nCall-ID: {call-id}\r\nCSeq: 1 INVITE\r\n"

// values are those of a call between documentation addresses (RFC 5737, RFC 2606).
var values = map[string]string{
	"user": "sip:alice@example.org", "public-id": "sip:alice@example.org", "peer": "sip:bob@example.org", "group": "sip:fire@example.org",
	"server": "sip:mcptt@example.org", "data-server": "sip:mcdata@example.org", "home": "sip:example.org",
	"client-id": "urn:uuid:00000000-0000-4000-8000-000000000001", "token": "dG9rZW4", "new": "a1b2c3",
	"transport": "UDP", "address": "192.0.2.1:5060", "contact": "sip:192.0.2.1:5060", "client": "sip:192.0.2.2:5060",
	"target": "sip:192.0.2.2:5060",
	"from":   "<sip:alice@example.org>;tag=1", "to": "<sip:mcptt@example.org>;tag=2", "call-id": "call-1", "cseq": "2",
	"dialog": "call-1;local-tag=2;remote-tag=1", "refresher": "uas", "referred-info": "body=%3Cmcpttinfo%2F%3E",
	"ip": "IP4 192.0.2.1", "version": "1", "speech-port": "5000", "control-port": "5002", "profile": "RTP/AVP", "payload-type": "99",
	"floor-parameters": "mc_queueing;mc_priority=1",
}

func value(name string) (string, bool) {
	if name == "csk" || name == "pck" {
		return base64.StdEncoding.EncodeToString(MIKEY.Generate(nil).Data), true
	}
	v, ok := values[name]
	return v, ok
}
