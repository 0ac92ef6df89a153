package mikey

import (
	"encoding/base64"
	"fmt"
	"strings"

	"github.com/go-mcptt/mcptt/internal/textio"
)

// ContentType is the media type of an I_MESSAGE in a SIP body (RFC 3830 10.1).
const ContentType = "application/mikey"

const (
	version       = 1
	dataTypeSAKKE = 26

	// Real messages have about ten payloads and under 1,500 octets.
	maxPayloads    = 64
	maxMessageSize = 1 << 18
)

// A PRF is the key derivation function that a message names.
type PRF uint8

// The functions of RFC 3830 and RFC 6043. TS 33.180 uses the second.
const (
	PRFMIKEY1     PRF = 0
	PRFHMACSHA256 PRF = 1
)

// prfVendorSHA256 is unassigned. One vendor writes it in some of its messages, and 1 in the others.
const prfVendorSHA256 PRF = 2

func (p PRF) String() string { return enumName("PRF", p, "MIKEY-1", "PRF-HMAC-SHA-256") }

// A MapType is the layout of a message's crypto sessions.
type MapType uint8

// The layouts of RFC 3830 6.1.1, RFC 4563 and RFC 6043 6.1.1.
const (
	MapSRTPID MapType = iota
	MapEmpty
	MapGenericID
)

func (t MapType) String() string { return enumName("MapType", t, "SRTP-ID", "empty", "GENERIC-ID") }

func enumName[T ~uint8](typeName string, v T, names ...string) string {
	if int(v) < len(names) && names[v] != "" {
		return names[v]
	}
	return fmt.Sprintf("%s(%d)", typeName, uint8(v))
}

// A CryptoSession is one entry of the header's map. An SRTP-ID entry has one
// policy, and its SSRC and rollover counter are the eight octets of Data.
type CryptoSession struct {
	ID       CSID
	Protocol uint8 // 0 is SRTP
	S        bool  // Data holds a rollover counter and sequence number
	Policies []uint8
	Data     []byte
	SPI      []byte // the MKI
}

// A Message is a MIKEY-SAKKE I_MESSAGE. It keeps every octet: what was parsed
// marshals to the same bytes.
type Message struct {
	WantsReply bool // the V flag
	PRF        PRF
	CSBID      KeyID // the key's ID; for a GMK, the recipient's GUK-ID
	MapType    MapType
	Sessions   []CryptoSession
	Payloads   []Payload
}

// Parse decodes a binary I_MESSAGE. It checks no signature.
func Parse(data []byte) (*Message, error) {
	r := &reader{data: data}
	if len(data) > maxMessageSize {
		r.fail("message", maxMessageSize, "is longer than %d octets", maxMessageSize)
	}
	if v := r.octet("version"); v != version {
		r.fail("version", 0, "is %d, want %d", v, version)
	}
	if t := r.octet("data type"); t != dataTypeSAKKE {
		r.fail("data type", 1, "is %d, want %d (SAKKE)", t, dataTypeSAKKE)
	}
	next := r.octet("next payload")
	flags := r.octet("PRF")
	m := &Message{WantsReply: flags&0x80 != 0, PRF: PRF(flags & 0x7f), CSBID: KeyID(r.uint("CSB ID", 4))}
	m.readMap(r)
	for next != payloadLast && r.err == nil {
		if len(m.Payloads) == maxPayloads {
			r.fail("payload", r.offset, "is one more than the %d allowed", maxPayloads)
		}
		var p Payload
		p, next = readPayload(r, next)
		m.Payloads = append(m.Payloads, p)
	}
	if r.left() > 0 {
		r.fail("last payload", r.offset, "is followed by %d octets", r.left())
	}
	if r.err != nil {
		return nil, r.err
	}
	return m, nil
}

func (m *Message) readMap(r *reader) {
	count := r.octet("#CS")
	m.MapType = MapType(r.octet("CS ID map type"))
	if m.MapType > MapGenericID {
		r.fail("CS ID map type", r.offset-1, "%d is unknown", uint8(m.MapType))
	}
	for range count {
		var s CryptoSession
		switch m.MapType {
		case MapSRTPID:
			s.Policies, s.Data = r.bytes("policy number", 1), r.bytes("SSRC and ROC", 8)
		case MapGenericID:
			s.ID, s.Protocol = CSID(r.octet("CS ID")), r.octet("protocol type")
			flags := r.octet("#P")
			s.S, s.Policies = flags&0x80 != 0, r.bytes("policy numbers", int(flags&0x7f))
			s.Data, s.SPI = r.counted("session data", 2), r.counted("SPI", 1)
		}
		m.Sessions = append(m.Sessions, s)
	}
}

// AppendBinary appends the message to dst.
func (m *Message) AppendBinary(dst []byte) ([]byte, error) {
	w := &writer{out: dst}
	for i, p := range m.Payloads {
		if _, signs := p.(Signature); p == nil || signs && i < len(m.Payloads)-1 {
			return nil, fmt.Errorf("%w: payload %d is nil, or a signature that is not last", ErrMalformed, i)
		}
	}
	codeAt := func(i int) uint8 {
		if i == len(m.Payloads) {
			return payloadLast
		}
		return m.Payloads[i].code()
	}
	w.limit("the number of payloads", uint64(len(m.Payloads)), maxPayloads)
	w.limit("PRF", uint64(m.PRF), 0x7f)
	w.octets(version, dataTypeSAKKE, codeAt(0), topBit(m.WantsReply)|uint8(m.PRF))
	w.uint("CSB ID", 4, uint64(m.CSBID))
	m.writeMap(w)
	for i, p := range m.Payloads {
		if p.code() != payloadSignature {
			w.octets(codeAt(i + 1))
		}
		p.write(w)
	}
	w.limit("the message's length", uint64(len(w.out)-len(dst)), maxMessageSize)
	if w.err != nil {
		return nil, w.err
	}
	return w.out, nil
}

// MarshalBinary returns the message's octets.
func (m *Message) MarshalBinary() ([]byte, error) { return m.AppendBinary(nil) }

func (m *Message) writeMap(w *writer) {
	w.uint("#CS", 1, uint64(len(m.Sessions)))
	w.limit("CS ID map type", uint64(m.MapType), uint64(MapGenericID))
	w.octets(uint8(m.MapType))
	for _, s := range m.Sessions {
		switch m.MapType {
		case MapSRTPID:
			if (len(s.Policies) != 1 || len(s.Data) != 8) && w.err == nil {
				w.err = fmt.Errorf("%w: an SRTP-ID entry takes one policy and 8 octets of data", ErrMalformed)
			}
			w.octets(s.Policies...)
			w.octets(s.Data...)
		case MapGenericID:
			w.limit("#P", uint64(len(s.Policies)), 0x7f)
			w.octets(uint8(s.ID), s.Protocol, topBit(s.S)|uint8(len(s.Policies)))
			w.octets(s.Policies...)
			w.counted("session data", 2, s.Data)
			w.counted("SPI", 1, s.SPI)
		}
	}
}

func topBit(set bool) uint8 {
	if set {
		return 0x80
	}
	return 0
}

// Unwrap returns the binary form of an I_MESSAGE that is binary already, or in
// base64, or an SDP key-mgmt attribute with or without its "a=key-mgmt:"
// (RFC 4567). The result may alias data.
func Unwrap(data []byte) ([]byte, error) {
	if len(data) > 0 && data[0] == version {
		return data, nil
	}
	if len(data) > 2*maxMessageSize {
		return nil, fmt.Errorf("%w: longer than %d octets", ErrMalformed, maxMessageSize)
	}
	text, _, err := textio.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	words := strings.Fields(string(text))
	for i, word := range words[:min(2, len(words))] {
		word = strings.ToLower(word)
		if word == "mikey" || strings.HasSuffix(word, "key-mgmt:mikey") {
			words = words[i+1:]
			break
		}
	}
	message, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.Join(words, ""), "="))
	if err != nil {
		return nil, fmt.Errorf("%w: neither binary nor base64: %w", ErrMalformed, err)
	}
	return message, nil
}

// first returns the first payload of a type that match accepts; a nil match accepts any.
func first[P Payload](m *Message, match func(P) bool) (P, bool) {
	for _, p := range m.Payloads {
		if p, ok := p.(P); ok && (match == nil || match(p)) {
			return p, true
		}
	}
	var none P
	return none, false
}
