package cases

import (
	"bytes"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/media"
)

// callBits are the Floor Indicator's bits for the type of call.
func (u *ue) callBits() uint16 {
	switch {
	case u.options.Priority == emergency.Emergency:
		return sim.EmergencyCall
	case u.options.Priority == emergency.ImminentPeril:
		return sim.PerilCall
	case u.options.Broadcast:
		return sim.BroadcastCall
	}
	return sim.NormalCall
}

func (u *ue) indicatorBits() uint16 {
	if u.queues {
		return u.callBits() | sim.Queueing
	}
	return u.callBits()
}

func (u *ue) indicator() sim.Field { return sim.Indicator.Number(u.indicatorBits()) }

func (u *ue) nextSequence() sim.Field {
	u.floorSequence++
	return sim.SequenceNumber.Number(u.floorSequence)
}

// expectFloor takes a Floor Request or Release. Only in a normal call may it lack the Floor Indicator.
func (u *ue) expectFloor(kind sim.Kind) *sim.Control {
	m := u.floor.Expect(kind).Lacks(sim.UserID, sim.TrackInfo) // those are for off-network use and between servers
	if _, has := m.Find(sim.Indicator); has || u.callBits() != sim.NormalCall {
		sim.Equal(u.Run, "the Floor Indicator", m.Number(sim.Indicator)&^(u.indicatorBits()&sim.Queueing), u.callBits())
	}
	if m.WantsAck {
		u.floor.Send(sim.FloorAck, sim.Source.Number(2), sim.MessageType.Octets(kind.Subtype, 0))
	}
	return m
}

// sendFloor takes the Floor Ack if the kind asks for one.
func (u *ue) sendFloor(kind sim.Kind, fields ...sim.Field) {
	u.floor.Send(kind, fields...)
	if kind == kind.WithAck() {
		u.floor.Expect(sim.FloorAck).Has(sim.Source.Number(0), sim.MessageType.Octets(kind.Subtype&0x0f, 0))
	}
}

func (u *ue) grantedFields() []sim.Field {
	return []sim.Field{sim.Duration.Number(128), sim.SSRCField(0xa0d10001), sim.Priority.Octets(u.floorPriority, 0), u.indicator()}
}

func (u *ue) sendGranted() *ue {
	u.sendFloor(sim.FloorGranted, u.grantedFields()...)
	return u
}

func (u *ue) sendGrantedWithAck() *ue {
	u.sendFloor(sim.FloorGranted.WithAck(), u.grantedFields()...)
	return u
}

// taken gives user B the floor. In ambient listening and broadcasts nobody else may ask for it.
func (u *ue) taken(kind sim.Kind) *ue {
	mayRequest, permission := true, sim.Permission.Number(1)
	if u.ambient() || u.options.Broadcast && u.call.Info().Incoming {
		mayRequest, permission = false, sim.Permission.Number(0)
	}
	u.sendFloor(kind, sim.GrantedParty.Text(userB), permission, u.nextSequence(), u.indicator(), sim.SSRCField(u.speech.SSRC))
	news := told[floor.TalkersChanged](u)
	u.Check(len(news.Talkers) == 1 && news.Talkers[0].UserID == userB && news.MayRequest == mayRequest, "the user is told %+v", news)
	sim.Equal(u.Run, "the type of call", uint16(news.Indicator), u.indicatorBits())
	u.hears()
	u.muted()
	return u
}

func (u *ue) idle() *ue {
	u.sendFloor(sim.FloorIdle, u.nextSequence(), u.indicator())
	u.muted()
	return u
}

// toldGranted checks the floor granted notification, and that the user is then heard.
func (u *ue) toldGranted() *ue {
	u.Check(!told[floor.TalkGranted](u).Silent, "the grant is kept from the user")
	u.talks()
	return u
}

func (u *ue) request() {
	u.begin()
	u.Must(u.call.PressTalk())
	priority, _ := u.expectFloor(sim.FloorRequest).Find(sim.Priority)
	u.Check(priority == nil || len(priority) == 2 && priority[0] <= u.floorPriority, "the Floor Priority % x is above mc_priority", priority)
	u.muted()
}

// requestsExplicitly takes the Floor Request that option b.iii calls for. The client
// sends it when T101 expires (TS 24.380 6.2.4.2.2).
func (u *ue) requestsExplicitly() {
	defer func(usual time.Duration) { u.Patience = usual }(u.Patience)
	u.Patience = 2 * time.Second
	u.expectFloor(sim.FloorRequest)
	u.muted()
}

// requestGranted is 5.3A.11.
func (u *ue) requestGranted() *ue {
	u.request()
	return u.sendGrantedWithAck().toldGranted()
}

// requestQueued is 5.3A.12.
func (u *ue) requestQueued() *ue {
	u.request()
	return u.queued(2)
}

// askPosition is 5.3A.13.
func (u *ue) askPosition() *ue {
	u.begin()
	u.Must(u.call.AskQueuePosition())
	u.floor.Expect(sim.QueuePositionRequest)
	return u.queued(1)
}

func (u *ue) queued(position uint8) *ue {
	u.sendFloor(sim.QueuePositionInfo, sim.QueueInfo.Octets(position, u.floorPriority), u.indicator())
	sim.Equal(u.Run, "the place in the queue", told[floor.TalkQueued](u), floor.TalkQueued{Position: position, Priority: u.floorPriority})
	u.muted()
	return u
}

// requestDenied is 5.3A.14.
func (u *ue) requestDenied() *ue {
	u.request()
	u.sendFloor(sim.FloorDeny, sim.RejectCause.Text("\x00\xffOther reason"), u.indicator())
	sim.Equal(u.Run, "the denial", told[floor.TalkDenied](u), floor.TalkDenied{Cause: 255, Phrase: "Other reason"})
	u.muted()
	return u
}

func (u *ue) release() {
	u.begin()
	u.Must(u.call.ReleaseTalk())
	u.expectFloor(sim.FloorRelease)
}

// releaseIdle is 5.3A.15.
func (u *ue) releaseIdle() *ue {
	u.release()
	told[floor.NobodyTalks](u.idle())
	return u
}

// releaseTaken is 5.3A.16.
func (u *ue) releaseTaken() *ue {
	u.release()
	return u.taken(sim.FloorTaken)
}

// revoked is a Floor Revoke, the notification of it, and 5.3A.16.
func (u *ue) revoked() *ue {
	u.begin()
	u.sendFloor(sim.FloorRevoke, sim.RejectCause.Text("\x00\x04Media Burst pre-empted"), u.indicator())
	sim.Equal(u.Run, "the cause", told[floor.TalkRevoked](u).Cause, 4)
	u.muted()
	u.expectFloor(sim.FloorRelease)
	return u.taken(sim.FloorTaken)
}

// noRequest checks that pressing to talk sends nothing for five seconds.
func (u *ue) noRequest() *ue {
	u.begin()
	u.Check(u.call.PressTalk() != nil, "the user is not told that the floor cannot be asked for")
	u.Quiet(5 * time.Second)
	return u
}

// One frame of AMR-WB at 6.60 kbit/s, and its bandwidth-efficient payload (RFC 4867 4.3):
// mode request 15, frame type 0 with the quality bit, then 132 bits of ones.
var (
	ueFrame   = media.Frame{Type: media.Mode6600, Data: append(bytes.Repeat([]byte{0xff}, 16), 0xf0)}
	uePayload = append(append([]byte{0xf0, 0x7f}, bytes.Repeat([]byte{0xff}, 15)...), 0xfc)
)

func (u *ue) payloadTypeNumber() byte {
	n, _ := strconv.ParseUint(u.payloadType, 10, 7)
	return byte(n)
}

// talks checks that the user's speech reaches the SS, under the call's key if it has one.
func (u *ue) talks() {
	u.Must(u.call.SendAMRWB(ueFrame))
	packet := u.speech.ExpectRTP()
	u.ssrc = packet.SSRC
	u.Check(packet.PayloadType == u.payloadTypeNumber() && bytes.Equal(packet.Payload, uePayload), "the speech is %x", packet)
}

// muted checks that the user's speech is refused. A packet sent anyway would be unexpected.
func (u *ue) muted() {
	u.Check(u.call.SendAMRWB(ueFrame) != nil, "the user can talk without permission")
}

// hears checks that user B's speech reaches the user.
func (u *ue) hears() {
	u.speech.SendRTP(u.payloadTypeNumber(), uePayload)
	u.Require(u.Eventually(func() bool { return len(u.call.Audio()) > 0 }), "the user hears nothing")
	audio := <-u.call.Audio()
	u.Check(audio.Talker == u.otherUser() && len(audio.Frames) == 1 && bytes.Equal(audio.Frames[0].Data, ueFrame.Data), "the user hears %+v", audio)
}
