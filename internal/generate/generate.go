// Package generate makes valid and nearly valid MCPTT messages from a string of choices.
// Package fuzz is its public face, and mcptt fuzz plays its messages in live calls.
//
// Text is generated with placeholders such as {call-id} for what only a live call knows.
// Every address, port and routable identity is one, and no flaw alters a placeholder, so
// that no message asks its receiver to send anything to a third party.
package generate

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
)

// A Kind is the format that a message's flaw lies in.
type Kind string

// The kinds, by their names on the command line.
const (
	Floor     Kind = "floor"
	MCPC      Kind = "mcpc"
	SIP       Kind = "sip"
	SDP       Kind = "sdp"
	XML       Kind = "xml"
	MIKEY     Kind = "mikey"
	ShortData Kind = "data"
)

// Kinds lists them all.
func Kinds() []Kind { return []Kind{Floor, MCPC, SIP, SDP, XML, MIKEY, ShortData} }

// A Scene is who a message is from and for, as far as binary formats must spell it out.
type Scene struct {
	ToClient                       bool // it comes from a server
	User, Peer, Group, Server, KMS string
}

// A Message is a control message or a SIP message, before it is protected.
type Message struct {
	Name  string
	Flaw  string // what was changed, if anything
	Valid bool   // the change, if any, is one that the standard allows
	// Garbled says that a receiver may be unable to frame or answer it.
	Garbled bool

	Control []byte

	Head  string // the start line and header lines, without those about the body
	Parts []Part
	Focus int    // the part that the flaw is in
	MIKEY []byte // a [Draft] to stand for {csk} or {pck}, in place of a genuine I_MESSAGE

	Damage Damage
}

// A Part is one body of a SIP message.
type Part struct {
	Type string
	Data []byte
}

// A Damage is a flaw that is added only once a message has been protected and framed.
type Damage string

// The first three must keep a protected message from having any effect.
const (
	Tampered    Damage = "tampered"    // changed after it was protected
	Replayed    Damage = "replayed"    // the sender's first Floor Request comes again instead, in the same SRTCP packet
	Forged      Damage = "forged"      // the I_MESSAGE's signature is wrong
	Unprotected Damage = "unprotected" // in the clear, although there are keys
	Repeated    Damage = "repeated"    // sent twice
	LongLength  Damage = "long-length" // Content-Length
	ShortLength Damage = "short-length"
	NoBoundary  Damage = "no-boundary"
	Unclosed    Damage = "unclosed" // the multipart body lacks its last line
)

// Damages lists them all.
func Damages() []Damage {
	return []Damage{Tampered, Replayed, Forged, Unprotected, Repeated, LongLength, ShortLength, NoBoundary, Unclosed}
}

// Dice turn octets into choices, one for each. When they run out, every choice is the
// first, which is the plainest: so a fuzzer that shortens its input simplifies the message.
type Dice struct{ octets []byte }

// NewDice returns dice that read those octets.
func NewDice(octets []byte) *Dice { return &Dice{octets} }

// Choices draws enough octets for any one message.
func Choices(random *rand.Rand) []byte {
	octets := make([]byte, 48)
	for i := range octets {
		octets[i] = byte(random.Uint32())
	}
	return octets
}

func (d *Dice) roll(sides int) int {
	if len(d.octets) == 0 || sides <= 1 {
		return 0
	}
	n := int(d.octets[0])
	d.octets = d.octets[1:]
	if sides > 256 {
		n += 256 * d.roll(256)
	}
	return n % sides
}

func pick[T any](d *Dice, choices ...T) T { return choices[d.roll(len(choices))] }

// maybe leaves a field out half of the time.
func maybe[T any](d *Dice, choices ...T) *T {
	if d.roll(2) == 0 {
		return nil
	}
	return new(pick(d, choices...))
}

// New returns a message whose flaw, if it has one, is in that kind of format.
func New(kind Kind, d *Dice, s Scene) Message {
	switch kind {
	case Floor:
		return flawControl(d, floorMessage(d, s))
	case MCPC:
		return flawControl(d, sessionMessage(d, s))
	case SDP:
		return flawPart(d, request(d, s, isSDP), isSDP, sdpFlaws)
	case XML:
		return flawXML(d, request(d, s, isXML))
	case MIKEY:
		return flawMIKEY(d, s, request(d, s, hasKey))
	case ShortData:
		return flawPart(d, shortData(d, s), isData, dataFlaws)
	}
	return flawSIP(d, request(d, s, nil))
}

// A flaw changes a message or a part of one, and says where.
type flaw struct {
	name  string
	valid bool
	apply func(d *Dice, data []byte) (changed []byte, where string)
}

// spoil gives data one of the flaws, or one time in five none, and notes it in m.
func (m *Message) spoil(d *Dice, data []byte, flaws []flaw) []byte {
	if d.roll(5) == 0 {
		return data
	}
	f := pick(d, flaws...)
	changed, where := f.apply(d, bytes.Clone(data))
	if !bytes.Equal(changed, data) {
		m.Flaw, m.Valid = strings.TrimSpace(f.name+" "+where), m.Valid && f.valid
	}
	return changed
}

func (m *Message) damage(with Damage) {
	m.Damage, m.Flaw, m.Valid = with, string(with), with == Repeated
	m.Garbled = with == LongLength || with == ShortLength
}

// flawPart spoils one of the parts that match.
func flawPart(d *Dice, m Message, match func(Part) bool, flaws []flaw) Message {
	var found []int
	for i, p := range m.Parts {
		if match(p) {
			found = append(found, i)
		}
	}
	m.Focus = pick(d, found...)
	m.Parts[m.Focus].Data = m.spoil(d, m.Parts[m.Focus].Data, flaws)
	return m
}

// binaryFlaws suit any format without placeholders.
var binaryFlaws = []flaw{
	{"cut-short", false, func(d *Dice, b []byte) ([]byte, string) { return b[:1+d.roll(len(b)-1)], "" }},
	{"flipped-bit", false, func(d *Dice, b []byte) ([]byte, string) {
		b[d.roll(len(b))] ^= 1 << d.roll(8)
		return b, ""
	}},
	{"extreme-octet", false, func(d *Dice, b []byte) ([]byte, string) {
		b[d.roll(len(b))] = pick[byte](d, 0, 0xff, 0x7f, 0x80)
		return b, ""
	}},
	{"trailing-octets", false, func(d *Dice, b []byte) ([]byte, string) {
		return append(b, slices.Repeat([]byte{pick[byte](d, 0, 0xff, 0x80)}, pick(d, 1, 3, 4, 1000))...), ""
	}},
}

// must is for the encoders, which take all that this package hands them.
func must(data []byte, err error) []byte {
	if err != nil {
		panic("generate: " + err.Error())
	}
	return data
}
