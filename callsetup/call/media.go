package call

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/sdp"
)

// Media is what offer and answer have agreed for a session.
type Media struct {
	Speech, RTCP, Floor netip.AddrPort // the server's; Floor is zero without a floor line

	Codec              sdp.Codec // with the payload type to send
	ReceivePayloadType uint8
	MaxPacketTime      time.Duration // the server's maxptime; 0 if it states none
	Send, Receive      bool
	SSRC               uint32 // of our speech

	ControlSSRC   uint32 // of our floor and call control messages
	Multiplexed   bool   // the server has chosen that SSRC, and may know us by it on ports that others use too
	FloorControl  bool
	Queueing      bool
	FloorPriority *uint8 // the highest that may be asked for

	ICE *sdp.ICE // our credentials, to answer connectivity checks with
}

// FloorStart is what became of an implicit floor request (TS 24.380 6.2.4.2.2).
type FloorStart uint8

// The outcomes.
const (
	FloorNotRequested FloorStart = iota
	FloorPending
	FloorGranted
)

func (f FloorStart) String() string {
	if f <= FloorGranted {
		return [...]string{"not requested", "pending", "granted"}[f]
	}
	return fmt.Sprintf("FloorStart(%d)", uint8(f))
}

var errNoPorts = fmt.Errorf("%w: no media ports", ErrInvalid)

// endpoint returns our side of the session as it is for call c, which may be nil.
func (s *session) endpoint(c *call) sdp.Endpoint {
	e := sdp.Endpoint{
		SessionID: s.origin,
		ICE:       s.media.ICE,
		Speech:    &sdp.Speech{Address: s.ports.Speech, RTCP: s.ports.RTCP},
		Floor:     &sdp.Floor{Address: s.ports.Floor},
	}
	e.Floor.Queueing, e.Floor.FloorSSRC = !s.m.profile.NoQueueing, s.floorSSRC
	if c != nil && c.info.OnHold {
		e.Speech.Direction = sdp.SendOnly
	}
	if c != nil && c.info.Kind.ambient() { // speech flows one way in ambient listening (TS 24.379 6.2.1)
		e.Speech.Direction = sdp.ReceiveOnly
		if c.info.ListenedTo() {
			e.Speech.Direction = sdp.SendOnly
		}
	}
	return e
}

// offer returns the session's next offer (6.2.1, 6.4), and remembers it.
func (s *session) offer(c *call, talk bool) *sdp.Description {
	m, e := s.m, s.endpoint(c)
	e.Floor.Priority = new(m.floorPriority(c))
	e.Floor.ImplicitRequest = talk
	e.Floor.Granted = talk && (c == nil || c.state == calling)
	if c != nil && c.sealedKey {
		e.MIKEY = c.keyMessage
	}
	switch {
	case c == nil || c.info.FloorControl:
	case s.preEstablished:
		e.Floor.FloorParams = sdp.FloorParams{NoFloorControl: true, FloorSSRC: s.floorSSRC}
	default:
		e.Floor = nil
	}

	if s.lastSent == nil {
		e.Speech.Secure, e.Speech.Codecs = s.wantsProtection(c), m.offeredCodecs(c)
		s.lastSent = e.Offer()
		return s.lastSent
	}
	previous, _ := s.lastSent.Endpoint()
	e.Speech.Secure = previous != nil && previous.Speech != nil && previous.Speech.Secure
	e.Speech.Codecs = []sdp.Codec{s.media.Codec}
	e.Speech.Codecs[0].PayloadType = s.media.ReceivePayloadType
	s.lastSent = e.Reoffer(s.lastSent)
	return s.lastSent
}

// floorPriority is the user's in the group (TS 24.380 14.2.3). Without a call it is
// the highest that one may need.
func (m *Machine) floorPriority(c *call) uint8 {
	var priority uint8
	if c != nil {
		priority = m.groups[c.info.Group].FloorPriority
	} else {
		for _, g := range m.groups {
			priority = max(priority, g.FloorPriority)
		}
	}
	return cmp.Or(m.profile.FloorPriority, priority, 1)
}

// sendsKeys reports whether our private calls are protected.
func (m *Machine) sendsKeys() bool { return m.keyed && !m.profile.ClearPrivateCalls }

// wantsProtection reports whether a first offer is of RTP/SAVP. A pre-established
// session is, if any of its calls may be.
func (s *session) wantsProtection(c *call) bool {
	switch {
	case c != nil && c.info.Kind == AdHoc:
		return c.info.Encrypted
	case c != nil && c.info.Kind.IsGroup():
		return s.m.groups[c.info.Group].Protected
	case c != nil || s.m.sendsKeys():
		return s.m.sendsKeys()
	}
	for _, g := range s.m.groups {
		if g.Protected {
			return true
		}
	}
	return false
}

func (m *Machine) offeredCodecs(c *call) []sdp.Codec {
	codecs := m.cfg.Codecs
	if len(codecs) == 0 {
		codecs = []Codec{AMRWB}
	}
	var group Group
	if c != nil && len(c.codecs) > 0 {
		codecs = c.codecs
	} else if c != nil {
		group = m.groups[c.info.Group]
	}
	if group.ID != "" && (len(m.cfg.Codecs) == 0 || slices.Contains(codecs, group.Codec)) {
		codecs = append([]Codec{group.Codec}, slices.DeleteFunc(slices.Clone(codecs), func(c Codec) bool { return c == group.Codec })...)
	}
	var formats []sdp.Codec
	for _, codec := range codecs {
		formats = append(formats, m.formats(codec)...)
	}
	return formats
}

// formats lists AMR-WB in both its packings (RFC 4867 8.3.1), so that any call can be joined.
func (m *Machine) formats(codec Codec) []sdp.Codec {
	first := codec.format()
	if codec != AMRWB {
		return []sdp.Codec{first}
	}
	first.AMR.OctetAlign = m.cfg.OctetAligned
	second, _ := first.OtherPacking()
	second.PayloadType = secondPayloadType
	return []sdp.Codec{first, second}
}

// acceptedCodecs returns nil for all that we have.
func (m *Machine) acceptedCodecs() []sdp.Codec {
	var formats []sdp.Codec
	for _, codec := range m.cfg.Codecs {
		formats = append(formats, m.formats(codec)...)
	}
	return formats
}

// takeAnswer puts the answer to the last offer in force.
func (s *session) takeAnswer(body callsetup.Body) (*sdp.Agreement, error) {
	return s.agree(s.lastSent, body)
}

func (s *session) agree(offer *sdp.Description, body callsetup.Body) (*sdp.Agreement, error) {
	answer, err := sdpOf(body)
	if err == nil && answer == nil {
		err = fmt.Errorf("%w: the response has no SDP", sdp.ErrBadAnswer)
	}
	if err != nil {
		return nil, err
	}
	a, err := sdp.Agree(offer, answer)
	if err != nil {
		return nil, err
	}
	s.adopt(a, a.Answerer, a.Answerer.Speech.Direction)
	s.media.ReceivePayloadType = a.OffererPayloadType
	if a.Floor != nil && a.Floor.SSRC != nil {
		s.media.SSRC = *a.Floor.SSRC
	}
	return a, nil
}

// adopt takes over what both roles have in common.
func (s *session) adopt(a *sdp.Agreement, theirs sdp.Endpoint, direction sdp.Direction) {
	media := &s.media
	media.Speech, media.RTCP, media.Codec = theirs.Speech.Address, theirs.Speech.RTCP, a.Codec
	media.MaxPacketTime = theirs.Speech.MaxPacketTime
	if !media.RTCP.IsValid() {
		media.RTCP = netip.AddrPortFrom(media.Speech.Addr(), media.Speech.Port()+1)
	}
	media.Send, media.Receive = direction.Receives(), direction.Sends()
	media.FloorControl = a.Floor != nil && !a.Floor.NoFloorControl
	if media.FloorControl {
		media.Queueing, media.FloorPriority = a.Floor.Queueing, a.Floor.Priority
	}
	switch {
	case theirs.Floor != nil:
		media.Floor = theirs.Floor.Address
		if ssrc := theirs.Floor.FloorSSRC; ssrc != nil {
			media.ControlSSRC, media.Multiplexed = *ssrc, true
		}
	case !s.preEstablished: // which keeps its line for Connect and Disconnect
		media.Floor = netip.AddrPort{}
	}
}

// floorStart reads what an answer made of our implicit request. One that it passes
// over is pending too: T101 then repeats it as a Floor Request (TS 24.380 6.2.4.2.2).
func floorStart(asked bool, a *sdp.Agreement) FloorStart {
	switch {
	case !asked:
		return FloorNotRequested
	case a != nil && a.Floor != nil && a.Floor.Granted:
		return FloorGranted
	}
	return FloorPending
}

// answer returns the answer to an invitation (6.2.2), or refuses it with 488. To a
// re-INVITE without an offer it returns our last description.
func (s *session) answer(in *invitation, c *call) (*sdp.Description, bool) {
	if in.offer == nil && s.lastSent != nil {
		return s.lastSent, true
	}
	if in.offer != nil {
		e := s.endpoint(c)
		e.Speech.Codecs = s.m.acceptedCodecs()
		if c != nil && c.sealedKey && c.state == ringing {
			e.MIKEY = c.keyMessage
		}
		if answer, err := e.Answer(in.offer); err == nil {
			answer.Follow(s.lastSent)
			in.agreement, err = sdp.Agree(in.offer, answer)
			if err == nil {
				in.answer, err = answer.Marshal()
				if err == nil {
					return answer, true
				}
			}
		}
	}
	s.m.fail(in.id, 488, "the offer has no speech in a codec that the client has")
	return nil, false
}

// accept sends the 200 with an answer from answer, and puts it in force (6.2.3.1.1).
func (s *session) accept(in *invitation, answer *sdp.Description) {
	if a := in.agreement; a != nil {
		s.adopt(a, a.Offerer, a.Offerer.Speech.Direction)
		s.media.Codec.PayloadType, s.media.ReceivePayloadType = a.OffererPayloadType, a.Codec.PayloadType
	} else {
		in.answer, _ = answer.Marshal() // it has been sent before
		s.answerInAck = in.req.Method == callsetup.MethodInvite
	}
	s.lastSent = answer
	s.m.emit(SendResponse{in.id, s.m.ok(in)})
}

func (s *session) configure() { s.m.emit(ConfigureMedia{s.ports, s.media}) }

// resetMedia undoes what a call did to a pre-established session. The next call's
// speech gets a new SSRC, since a group's key outlives its packet counters.
func (s *session) resetMedia() {
	s.media.Send, s.media.Receive, s.media.FloorControl = true, true, true
	s.media.SSRC = s.m.random.Uint32()
}
