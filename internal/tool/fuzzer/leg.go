package fuzzer

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/sdp"
)

// A leg is a party's side of one call or pre-established session: a dialog, and ports of its own.
type leg struct {
	party *party

	callID, local, remote, contact string
	routes                         callsetup.Header
	cseq                           uint32 // the last sent
	garbled                        bool   // the message that made the dialog was, so its headers may be
	up, acknowledged               bool

	speech, reports, control *port
	speechTo, controlTo      netip.AddrPort
	payloadType              uint8
	floorParameters          string // for an answer
	ssrc, audioSSRC          uint32
	sequence                 uint16
	secure, voice            media.SRTP
	protected                bool
	sealedRequest            []byte // its first Floor Request, to replay

	received []floor.Message
	answered int // how many of them had come at the last answer
	heard    [][]byte
	asked    bool // it has sent what may be a Floor Request
	mayTalk  bool // it has been granted the floor, or may have been without a message
}

func newSSRC() uint32 {
	var octets [4]byte
	rand.Read(octets[:])
	return binary.BigEndian.Uint32(octets[:]) | 1<<16
}

// maxHeard bounds the speech that a leg keeps. The fuzzer itself says far less in a round.
const maxHeard = 1000

// maxLegs bounds the sockets that a target can have a party open in one round.
const maxLegs = 100

func (p *party) newLeg() *leg {
	l := &leg{party: p, ssrc: newSSRC(), protected: p.csk != nil}
	l.audioSSRC = l.ssrc
	var err, speechErr error
	if len(p.legs) == maxLegs {
		p.err = cmp.Or(p.err, fmt.Errorf("the target has set up more than %d calls in one round", maxLegs))
		return l
	}
	l.speech, l.reports, speechErr = p.openRTP(l.receiveSpeech)
	l.control, err = p.openPort(0, l.receiveControl)
	if l.protected {
		key := media.MasterKey(p.csk.ControlSRTP())
		err = cmp.Or(err, l.secure.SetSendKey(key), l.secure.AddReceiveKey(key), l.keySpeech(p.groupKey))
	}
	p.legs, p.err = append(p.legs, l), cmp.Or(p.err, speechErr, err)
	return l
}

// keySpeech uses a GMK of the fuzzer's own making, since a server forwards speech unread.
func (l *leg) keySpeech(gmk mikey.Key) error {
	return l.voice.SetSendKey(media.MasterKey(gmk.TalkerSRTP(l.party.user.ID)))
}

func (l *leg) close() {
	for _, p := range []*port{l.speech, l.reports, l.control} {
		if p != nil {
			l.party.release(p.conn)
		}
	}
	l.up, l.speechTo, l.controlTo = false, netip.AddrPort{}, netip.AddrPort{}
}

// establish takes the dialog from a message in which those two headers name the two ends.
func (l *leg) establish(h callsetup.Header, local, remote string) {
	contact, _ := h.Address("Contact")
	l.callID, l.local, l.remote, l.up = h.Get("Call-ID"), h.Get(local), h.Get(remote), true
	l.contact = contact.URI
	for _, route := range h.Values("Record-Route") {
		l.routes.Add("Route", route)
	}
}

// numbered keeps later requests above one that the target has accepted.
func (l *leg) numbered(cseq string) {
	if n, err := strconv.ParseUint(cseq, 10, 32); err == nil {
		l.cseq = max(l.cseq, uint32(n))
	}
}

// describe gives the placeholders of the dialog and of the media their values.
func (l *leg) describe(values map[string]string) {
	tag := func(header string) string {
		address, _ := callsetup.ParseAddress(header)
		return address.Params.Get("tag")
	}
	// Without a dialog, a request names one that does not exist.
	callID, server := cmp.Or(l.callID, "none"), l.party.target.Server
	local, remote := cmp.Or(l.local, "<"+l.party.user.PublicID+">;tag=0"), cmp.Or(l.remote, "<"+server+">;tag=0")
	values["call-id"], values["from"], values["to"], values["target"] = callID, local, remote, cmp.Or(l.contact, server)
	values["cseq"], values["dialog"] = fmt.Sprint(l.cseq+1), callID+";local-tag="+tag(remote)+";remote-tag="+tag(local)
	values["payload-type"], values["floor-parameters"] = fmt.Sprint(cmp.Or(l.payloadType, 99)), cmp.Or(l.floorParameters, "mc_priority=1")
	values["speech-port"], values["control-port"] = "0", "0"
	if l.speech != nil && l.control != nil {
		values["speech-port"], values["control-port"] = fmt.Sprint(l.speech.local.Port()), fmt.Sprint(l.control.local.Port())
	}
}

// connect takes the target's ports from its SDP, if there is one.
func (l *leg) connect(body callsetup.Body) {
	part, _ := body.Find(sdp.ContentType)
	description, err := sdp.Parse(part.Data)
	if err != nil {
		return
	}
	theirs, err := description.Endpoint()
	if err != nil {
		return
	}
	l.speechTo, l.controlTo = netip.AddrPort{}, netip.AddrPort{}
	if s := theirs.Speech; s != nil {
		l.speechTo = s.Address
		if i := slices.IndexFunc(s.Codecs, func(c sdp.Codec) bool { return strings.EqualFold(c.Name, "AMR-WB") }); i >= 0 {
			l.payloadType = s.Codecs[i].PayloadType
		}
	}
	if f := theirs.Floor; f != nil {
		l.controlTo, l.floorParameters = f.Address, sdp.FloorParams{Queueing: f.Queueing, Priority: f.Priority}.String()
		if f.FloorSSRC != nil {
			l.ssrc = *f.FloorSSRC
		}
	}
	l.mayTalk = l.mayTalk || theirs.Floor == nil || theirs.Floor.Granted || theirs.Floor.NoFloorControl
	p := l.party
	p.stranger = cmp.Or(p.stranger, p.checkMedia(l.speechTo), p.checkMedia(l.controlTo))
}

func (l *leg) send(m floor.Message) {
	data, _ := m.MarshalBinary() // the fuzzer's own are valid
	l.sendControl(generate.Message{Control: data, Valid: true})
}

func (l *leg) sendControl(m generate.Message) {
	p := l.party
	if !l.controlTo.IsValid() || l.control == nil || len(m.Control) == 0 {
		return
	}
	readable := bytes.ReplaceAll(m.Control, binary.BigEndian.AppendUint32(nil, generate.SSRC), binary.BigEndian.AppendUint32(nil, l.ssrc))
	data, counts := readable, true
	l.asked = l.asked || !m.Valid || readable[0]&0x0f == byte(floor.TypeRequest)
	switch {
	case !l.protected:
	case m.Damage == generate.Replayed && l.sealedRequest != nil:
		data, counts = l.sealedRequest, false
	case m.Damage == generate.Unprotected:
	default:
		sealed, err := l.secure.ProtectRTCP(nil, readable)
		if err != nil { // too broken to be sealed
			break
		}
		data = sealed
		if m.Damage == generate.Tampered {
			const indexAndMKI = 8
			data[len(data)-indexAndMKI-1] ^= 1 // in the tag
			counts = false
		} else if l.sealedRequest == nil && (m.Valid || m.Damage == generate.Replayed) && m.Name == floor.TypeRequest.String() {
			l.sealedRequest = sealed
		}
	}
	// The checker is not shown what must have no effect, and so reports any that it has.
	if counts {
		p.unsure = p.unsure || !m.Valid && m.Damage == "" || l.outOfTurn(readable)
		p.record(l.control.local, l.controlTo, readable, true)
	}
	p.send(l.control, l.controlTo, data)
	if m.Damage == generate.Repeated {
		p.send(l.control, l.controlTo, data)
	}
}

// outOfTurn reports a message that would mislead the checker. One to a server is a request ahead of its
// call, which may be kept for that. One to a client is an answer to a request that it has not just made.
func (l *leg) outOfTurn(control []byte) bool {
	if l.party.target.Client == nil {
		noCall := len(l.received) == 0 || l.received[len(l.received)-1].Header().Type == floor.TypeDisconnect
		return noCall && control[0]&0x0f == byte(floor.TypeRequest)
	}
	messages, _ := floor.Parse(control) // a flawed one makes the party unsure anyway
	answers := slices.ContainsFunc(messages, func(m floor.Message) bool {
		return slices.Contains([]floor.Type{floor.TypeGranted, floor.TypeDeny, floor.TypeQueuePositionInfo, floor.TypeRevoke}, m.Header().Type)
	})
	asked := len(l.received) > l.answered && l.received[len(l.received)-1].Header().Type == floor.TypeRequest
	if answers {
		l.answered = len(l.received)
	}
	return answers && !asked
}

func (l *leg) receiveControl(data []byte, from netip.AddrPort) {
	p := l.party
	if !slices.Contains(p.legs, l) { // of a round that is over
		return
	}
	if _, sealed := observe.Sealed(data); sealed && l.protected {
		var err error
		if data, err = l.secure.UnprotectRTCP(nil, data); err != nil {
			if !p.rekeyed {
				p.fail(ruleProtection, "%s cannot open a control message: %v", p.name, err)
			}
			return
		}
	}
	p.record(from, l.control.local, data, false)
	messages, _ := floor.Parse(data) // the checker says what is wrong with it
	for _, m := range messages[:min(len(messages), maxPackets-len(l.received))] {
		l.received = append(l.received, m)
		p.stats.Controls[m.Header().Type]++
		if granted, ok := m.(*floor.Granted); ok {
			l.mayTalk, l.audioSSRC = true, *cmp.Or(granted.AudioSSRC, &l.audioSSRC)
		}
		switch h := m.Header(); {
		case !h.AckRequired || p.mute:
		case h.Type == floor.TypeConnect || h.Type == floor.TypeDisconnect:
			l.mayTalk = true // a call in a session may have no floor control
			l.send(&floor.Acknowledgement{SSRC: l.ssrc, Reason: new(floor.ReasonCode(0))})
		default:
			l.send(&floor.Ack{SSRC: l.ssrc, Source: new(floor.SourceParticipant), MessageType: &h.Type})
		}
	}
}

// await waits for a control message of one of those types, later than the first skip.
func (l *leg) await(skip int, types ...floor.Type) (found floor.Message) {
	l.party.wait(retransmission, func() bool {
		for _, m := range l.received[skip:] {
			if slices.Contains(types, m.Header().Type) {
				found = m
			}
		}
		return found != nil
	})
	return found
}

// talk sends one frame of AMR-WB at 6.6 kbit/s, unlike any other, and returns its payload as it travels.
func (l *leg) talk() []byte {
	const rtpHeader, frame = 12, 18
	if !l.speechTo.IsValid() || l.speech == nil {
		return nil
	}
	l.sequence++
	packet := make([]byte, rtpHeader+frame)
	rand.Read(packet[rtpHeader:])
	packet[0], packet[1], packet[rtpHeader], packet[rtpHeader+1] = 0x80, cmp.Or(l.payloadType, 99), 0xf0, 0x40
	packet[len(packet)-1] &= 0xfc
	binary.BigEndian.PutUint16(packet[2:], l.sequence)
	binary.BigEndian.PutUint32(packet[4:], 320*uint32(l.sequence))
	binary.BigEndian.PutUint32(packet[8:], l.audioSSRC)
	if l.protected {
		packet, _ = l.voice.ProtectRTP(nil, packet) // it has a key, and the number is new
	}
	payload := packet[rtpHeader : rtpHeader+frame]
	l.party.spoken = append(l.party.spoken, utterance{l, payload})
	l.party.record(l.speech.local, l.speechTo, packet, true)
	l.party.send(l.speech, l.speechTo, packet)
	return payload
}

func (l *leg) receiveSpeech(data []byte, from netip.AddrPort) {
	if !media.IsRTCP(data) && len(l.heard) < maxHeard && slices.Contains(l.party.legs, l) {
		l.heard = append(l.heard, data)
		l.party.record(from, l.speech.local, data, l.party.unsure)
		l.party.judgeSpeech(false)
	}
}

func (l *leg) hasHeard(payload []byte) bool {
	return slices.ContainsFunc(l.heard, func(packet []byte) bool { return bytes.Contains(packet, payload) })
}
