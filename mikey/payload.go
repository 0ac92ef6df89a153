package mikey

import (
	"bytes"
	"time"
	"unicode"
	"unicode/utf8"
)

// Next-payload codes (RFC 3830 6.1, RFC 6043 6.1, RFC 6509 4.1).
const (
	payloadLast        = 0
	payloadSignature   = 4
	payloadTimestamp   = 5
	payloadID          = 6
	payloadCertificate = 7
	payloadPolicy      = 10
	payloadRand        = 11
	payloadIDR         = 14
	payloadExtension   = 21
	payloadSAKKE       = 26
)

// A Payload is a [Timestamp], [Rand], [Identity], [Certificate], [Policy], [SAKKE],
// [Extension] or [Signature].
type Payload interface {
	code() uint8
	write(w *writer) // everything after the next-payload octet
}

func readPayload(r *reader, code uint8) (p Payload, next uint8) {
	if code == payloadSignature {
		return readSignature(r), payloadLast
	}
	start := r.offset
	next = r.octet("next payload")
	switch code {
	case payloadTimestamp:
		p = readTimestamp(r)
	case payloadRand:
		p = Rand{r.counted("RAND", 1)}
	case payloadID:
		p = Identity{Type: r.octet("ID type"), Data: r.counted("ID", 2)}
	case payloadIDR:
		p = readIdentity(r)
	case payloadCertificate:
		p = Certificate{r.octet("certificate type"), r.counted("certificate", 2)}
	case payloadPolicy:
		p = readPolicy(r)
	case payloadSAKKE:
		p = readSAKKE(r)
	case payloadExtension:
		p = Extension{ExtensionType(r.octet("extension type")), r.counted("extension", 2)}
	default:
		// Payloads have no common length field, so an unknown one cannot be skipped.
		r.fail("payload", start, "has type %d, which MIKEY-SAKKE does not use", code)
	}
	return p, next
}

// A TimestampType is the format of a [Timestamp].
type TimestampType uint8

// The formats of RFC 3830 6.6 and RFC 6043 6.3.
const (
	NTPUTC TimestampType = iota
	NTP
	Counter
	NTPUTC32
)

func (t TimestampType) String() string {
	return enumName("TimestampType", t, "NTP-UTC", "NTP", "COUNTER", "NTP-UTC-32")
}

func (t TimestampType) size() int {
	if t <= NTP {
		return 8
	}
	return 4
}

// A Timestamp is the T payload: when the message was made. It picks the key period, and shows a stale message.
type Timestamp struct {
	Type  TimestampType
	Value uint64
}

func timestampAt(t time.Time) Timestamp {
	return Timestamp{NTPUTC, uint64(t.Unix()+ntpToUnix)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)}
}

// Time returns the time between 1968 and 2104 that the value stands for
// (RFC 4330 3), or the zero time for a counter.
func (t Timestamp) Time() time.Time {
	if t.Type == Counter {
		return time.Time{}
	}
	seconds, fraction := t.Value>>32, t.Value&(1<<32-1)
	if seconds == 0 { // NTP-UTC-32, and senders that put the seconds in the low word
		seconds, fraction = fraction, 0
	}
	if seconds < 1<<31 {
		seconds += 1 << 32
	}
	nanoseconds := (fraction*uint64(time.Second) + 1<<31) >> 32
	return time.Unix(int64(seconds)-ntpToUnix, int64(nanoseconds)).UTC()
}

func readTimestamp(r *reader) Timestamp {
	t := TimestampType(r.octet("timestamp type"))
	if t > NTPUTC32 {
		r.fail("timestamp type", r.offset-1, "%d is unknown", uint8(t))
	}
	return Timestamp{t, r.uint("timestamp", t.size())}
}

func (Timestamp) code() uint8 { return payloadTimestamp }

func (t Timestamp) write(w *writer) {
	w.limit("timestamp type", uint64(t.Type), uint64(NTPUTC32))
	w.octets(uint8(t.Type))
	w.uint("timestamp", t.Type.size(), t.Value)
}

// Rand is the RAND payload: a random value that enters the keys derived from the message's key.
type Rand struct{ Value []byte }

func (Rand) code() uint8       { return payloadRand }
func (p Rand) write(w *writer) { w.counted("RAND", 1, p.Value) }

// A Role says which party an [Identity] names, such as the sender, the recipient or their KMS.
type Role uint8

// The roles of RFC 6043 6.6, RFC 6509 4.4 and TS 33.180 E.7.
const (
	RoleNone         Role = 0 // a plain ID payload
	RoleInitiator    Role = 1
	RoleResponder    Role = 2
	RoleKMS          Role = 3
	RoleInitiatorKMS Role = 6
	RoleResponderKMS Role = 7
	RoleInitiatorUID Role = 8
	RoleResponderUID Role = 9
)

func (r Role) String() string {
	return enumName("Role", r, "none", "initiator", "responder", "KMS", "pre-shared key", "application",
		"initiator's KMS", "responder's KMS", "initiator's UID", "responder's UID")
}

const (
	idTypeURI   = 1
	idTypeBytes = 2 // RFC 6043 6.5
)

// An Identity is an IDR payload, or an ID payload if it has no role.
type Identity struct {
	Role Role
	Type uint8 // 1 is a URI, and TS 33.180 uses it for UIDs too
	Data []byte
}

// UID returns the identity if it is a UID. Some senders put one under the roles
// meant for URIs.
func (id Identity) UID() (UID, bool) {
	if len(id.Data) != len(UID{}) {
		return UID{}, false
	}
	isText := utf8.ValidString(id.text()) && !bytes.ContainsFunc([]byte(id.text()), unicode.IsControl)
	if isText && id.Role != RoleInitiatorUID && id.Role != RoleResponderUID {
		return UID{}, false
	}
	return UID(id.Data), true
}

// URI returns the identity, or "" if it is a UID.
func (id Identity) URI() string {
	if _, hidden := id.UID(); hidden {
		return ""
	}
	return id.text()
}

// text drops the NUL that some senders leave on a URI.
func (id Identity) text() string { return string(bytes.TrimSuffix(id.Data, []byte{0})) }

func readIdentity(r *reader) Identity {
	role := Role(r.octet("ID role"))
	if role == RoleNone {
		r.fail("ID role", r.offset-1, "0 is reserved")
	}
	return Identity{role, r.octet("ID type"), r.counted("ID", 2)}
}

func (id Identity) code() uint8 {
	if id.Role == RoleNone {
		return payloadID
	}
	return payloadIDR
}

func (id Identity) write(w *writer) {
	if id.Role != RoleNone {
		w.octets(uint8(id.Role))
	}
	w.octets(id.Type)
	w.counted("ID", 2, id.Data)
}

// A Certificate is the CERT payload, which RFC 6509 allows and MCPTT ignores.
type Certificate struct {
	Type uint8
	Data []byte
}

func (Certificate) code() uint8 { return payloadCertificate }

func (c Certificate) write(w *writer) {
	w.octets(c.Type)
	w.counted("certificate", 2, c.Data)
}

const (
	sakkeParameterSet = 1
	sakkeSchemeUID    = 2
)

// SAKKE is the payload that holds the encapsulated key (RFC 6509 4.2).
type SAKKE struct {
	ParameterSet uint8
	IDScheme     uint8 // 2 is the UID of TS 33.180
	Data         []byte
}

func readSAKKE(r *reader) SAKKE {
	return SAKKE{r.octet("SAKKE parameter set"), r.octet("ID scheme"), r.counted("SAKKE data", 2)}
}

func (SAKKE) code() uint8 { return payloadSAKKE }

func (s SAKKE) write(w *writer) {
	w.octets(s.ParameterSet, s.IDScheme)
	w.counted("SAKKE data", 2, s.Data)
}

// An ExtensionType says what an [Extension] holds.
type ExtensionType uint8

// The extensions of TS 33.180 E.5 and E.6.
const (
	ExtensionSAKKEToSelf   ExtensionType = 6
	ExtensionKeyParameters ExtensionType = 7
)

func (t ExtensionType) String() string {
	return enumName("ExtensionType", t, "vendor ID", "SDP IDs", "", "", "", "", "SAKKE-to-self", "key parameters")
}

// An Extension is the general extension payload, which carries what MIKEY has no payload for, such as a key's
// parameters.
type Extension struct {
	Type ExtensionType
	Data []byte
}

func (Extension) code() uint8 { return payloadExtension }

func (e Extension) write(w *writer) {
	w.octets(uint8(e.Type))
	w.counted("extension", 2, e.Data)
}

const (
	signatureECCSI      = 2
	signatureHeaderSize = 2
)

// A Signature is the SIGN payload, which ends a message and proves who sent it.
type Signature struct {
	Type uint8 // 2 is ECCSI
	Data []byte
}

func readSignature(r *reader) Signature {
	header := r.uint("signature type and length", signatureHeaderSize)
	return Signature{uint8(header >> 12), r.bytes("signature", int(header&0xfff))}
}

func (Signature) code() uint8 { return payloadSignature }

func (s Signature) write(w *writer) {
	w.limit("signature type", uint64(s.Type), 0xf)
	w.limit("signature length", uint64(len(s.Data)), 0xfff)
	w.uint("signature header", signatureHeaderSize, uint64(s.Type)<<12|uint64(len(s.Data)))
	w.octets(s.Data...)
}
