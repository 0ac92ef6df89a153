package capture

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/media"
)

// A Reason is the stable name of why packets were not read.
type Reason string

// The reasons. docs/captures.md lists them.
const (
	EncryptedESP     Reason = "encrypted-esp"
	EncryptedTLS     Reason = "encrypted-tls"
	UnknownLink      Reason = "unknown-link-type"
	UnknownProtocol  Reason = "unknown-protocol"
	MissingFragments Reason = "missing-fragments"
	MissingKeys      Reason = "missing-keys"
	Damaged          Reason = "damaged"
	TooDeep          Reason = "nested-too-deep"
	Repeated         Reason = "repeated"
	NoPayload        Reason = "no-payload"
	OtherTraffic     Reason = "other-traffic"
)

var reasonTexts = map[Reason]string{
	EncryptedESP:     "encrypted ESP",
	EncryptedTLS:     "encrypted TLS",
	UnknownLink:      "unknown link type",
	UnknownProtocol:  "unknown protocol",
	MissingFragments: "missing fragments",
	MissingKeys:      "missing keys",
	Damaged:          "damaged or cut short",
	TooDeep:          fmt.Sprintf("inside more than %d tunnels", MaxTunnels),
	Repeated:         "repeated",
	NoPayload:        "no payload",
	OtherTraffic:     "other traffic",
}

// A Skip counts the frames that were left unread for one reason.
type Skip struct {
	Reason      Reason `json:"reason"`
	Detail      string `json:"detail,omitzero"`
	Packets     int    `json:"packets"`
	FirstPacket int    `json:"first_packet"`
}

func (s Skip) String() string {
	text := fmt.Sprintf("%d × %s", s.Packets, reasonTexts[s.Reason])
	if s.Detail != "" {
		text += " (" + s.Detail + ")"
	}
	return text
}

// An Account says what became of each frame. At the end of a capture, those read and
// those skipped add up to Packets.
type Account struct {
	Packets int    `json:"packets"`
	Read    int    `json:"read"`
	Skipped []Skip `json:"skipped"`
}

// maxDetails bounds the rows of an account. Later details are counted under their reason alone.
const maxDetails = 64

// Take counts the frames of p as read.
func (a *Account) Take(p *Packet) { a.Read += p.Frames }

// Skip counts the frames of p as not read.
func (a *Account) Skip(p *Packet, reason Reason, detail string) {
	if p.Frames == 0 {
		return
	}
	i := slices.IndexFunc(a.Skipped, func(s Skip) bool { return s.Reason == reason && s.Detail == detail })
	switch {
	case i >= 0:
		s := &a.Skipped[i]
		s.Packets, s.FirstPacket = s.Packets+p.Frames, min(s.FirstPacket, p.Number)
	case len(a.Skipped) >= maxDetails && detail != "":
		a.Skip(p, reason, "")
	default:
		a.Skipped = append(a.Skipped, Skip{reason, detail, p.Frames, p.Number})
	}
}

// SkipOther counts a packet of the kind [Other] under what it seems to be.
func (a *Account) SkipOther(p *Packet) {
	const dns, stunCookie = 53, "\x21\x12\xa4\x42"
	switch data := p.Data; {
	case len(bytes.Trim(data, "\r\n\x00")) == 0:
		a.Skip(p, NoPayload, "keep-alive")
	case p.From.Port() == dns || p.To.Port() == dns:
		a.Skip(p, OtherTraffic, "DNS")
	case len(data) >= 8 && string(data[4:8]) == stunCookie:
		a.Skip(p, OtherTraffic, "STUN")
	case len(data) >= 8 && data[0]>>6 == 2 && media.IsRTCP(data):
		a.Skip(p, OtherTraffic, "RTCP")
	case len(data) >= 3 && isTLSContent(data[0]) && data[1] == 0xfe:
		a.Skip(p, EncryptedTLS, "DTLS")
	default:
		a.Skip(p, UnknownProtocol, "over UDP")
	}
}

// Closed returns the account with its largest row first.
func (a *Account) Closed() Account {
	closed := *a
	closed.Skipped = append([]Skip{}, a.Skipped...)
	slices.SortFunc(closed.Skipped, func(a, b Skip) int { return cmp.Or(b.Packets-a.Packets, a.FirstPacket-b.FirstPacket) })
	return closed
}

// Summary is the account as a sentence or two.
func (a Account) Summary() string {
	text := fmt.Sprintf("Read %d of %d packets.", a.Read, a.Packets)
	var rows []string
	for _, s := range a.Skipped {
		rows = append(rows, s.String())
	}
	if rows != nil {
		text += " Skipped: " + strings.Join(rows, ", ") + "."
	}
	return text
}
