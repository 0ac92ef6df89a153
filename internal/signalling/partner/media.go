package partner

import (
	"net/netip"
	"slices"
	"strconv"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/sdp"
)

// An End is where the far end of a dialog receives. Floor is zero in a call without floor control.
type End struct {
	Dialog              callsetup.ID // that of the PortRequest
	Speech, RTCP, Floor netip.AddrPort
}

// A description is an offer or an answer that has been received.
type description struct {
	text *sdp.Description
	sdp.Endpoint
}

func parseSDP(body callsetup.Body) (*description, *controlling.Refusal) {
	part, _ := body.Find(sdp.ContentType)
	text, err := sdp.Parse(part.Data)
	if err != nil {
		return nil, failure(488, "there is no SDP that can be read")
	}
	e, err := text.Endpoint()
	if err != nil || e.Speech == nil || e.Speech.Address.Addr().IsMulticast() || e.Speech.RTCP.Addr().IsMulticast() ||
		e.Floor != nil && e.Floor.Address.Addr().IsMulticast() {
		return nil, failure(488, "the SDP has no speech, or no unicast address")
	}
	return &description{text, *e}, nil
}

// endToEnd drops the attributes that are about one hop's transport.
func endToEnd(attributes sdp.Attributes) sdp.Attributes {
	return slices.DeleteFunc(slices.Clone(attributes), func(a sdp.Attribute) bool {
		return slices.Contains([]string{
			"rtcp", "rtcp-mux", "candidate", "remote-candidates", "end-of-candidates", "ice-ufrag", "ice-pwd", "ice-lite", "ice-options",
		}, a.Name)
	})
}

func connection(at netip.AddrPort) *sdp.Connection {
	addr := at.Addr().Unmap().WithZone("")
	if addr.Is4() {
		return &sdp.Connection{AddressType: "IP4", Address: addr.String()}
	}
	return &sdp.Connection{AddressType: "IP6", Address: addr.String()}
}

// describe returns the other side's description with this side's ports in it (TS 24.379 6.3.2.1.1.1, 6.3.2.1.2.1,
// 6.3.2.2.1, 6.3.2.2.2.1). Codecs, floor parameters and keys stay as they are. Each dialog has ports of its own, so
// the mc_floor_ssrc that we select is the one that we were given. Any other stream is refused.
func (s *side) describe(theirs *description) (callsetup.Part, *controlling.Refusal) {
	at := connection(s.ports.Speech)
	d := &sdp.Description{
		Origin: sdp.Origin{
			Username: "-", SessionID: strconv.FormatUint(s.call.sdpID, 10), Version: "1", AddressType: at.AddressType, Address: at.Address,
		},
		Connection: at, Bandwidths: theirs.text.Bandwidths, Attributes: endToEnd(theirs.text.Attributes),
	}
	for i, m := range theirs.text.Media {
		m.Connection, m.PortCount, m.Attributes = nil, 0, endToEnd(m.Attributes)
		switch {
		case i+1 == theirs.Speech.Line:
			m.Port = s.ports.Speech.Port()
		case theirs.Floor != nil && i+1 == theirs.Floor.Line:
			m.Port, m.Connection = s.ports.Floor.Port(), connection(s.ports.Floor)
		default:
			m.Port, m.Attributes = 0, nil
		}
		d.Media = append(d.Media, m)
	}
	d.Follow(s.sent)
	data, err := d.Marshal()
	if err != nil {
		return callsetup.Part{}, failure(488, "the SDP cannot be passed on")
	}
	s.sent = d
	return callsetup.Part{ContentType: sdp.ContentType, Data: data}, nil
}

func (s *side) end() End {
	e := End{Dialog: s.id, Speech: s.received.Speech.Address, RTCP: s.received.Speech.RTCP}
	if floor := s.received.Floor; floor != nil {
		e.Floor = floor.Address
	}
	return e
}

func (f *Participating) forward(c *call) {
	f.out = append(f.out, Forward{Client: c.client.end(), Peer: c.peer.end()})
}

// receiveAck takes an answer that may move an end's ports (RFC 3264 8.3.1).
func (f *Participating) receiveAck(s *side, ack *callsetup.Request) {
	if s == nil || !s.answerInAck {
		return
	}
	s.answerInAck = false
	if answer, r := parseSDP(ack.Body); r == nil {
		s.received = answer
		f.forward(s.call)
	}
}
