package cases

import (
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// callBits are the Floor Indicator's bits for the type of call.
func (u *ue) callBits() uint16 {
	switch {
	case u.options.Priority == emergencyPriority:
		return sim.EmergencyCall
	case u.options.Priority == perilPriority:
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
	u.speech.AllowSpeech(true)
	u.sendFloor(sim.FloorGranted, u.grantedFields()...)
	return u
}

func (u *ue) sendGrantedWithAck() *ue {
	u.speech.AllowSpeech(true)
	u.sendFloor(sim.FloorGranted.WithAck(), u.grantedFields()...)
	return u
}

// taken gives user B the floor. In ambient listening and broadcasts nobody else may ask for it.
func (u *ue) taken(kind sim.Kind) *ue {
	mayRequest, permission := true, sim.Permission.Number(1)
	if u.ambient() || u.options.Broadcast && u.incoming {
		mayRequest, permission = false, sim.Permission.Number(0)
	}
	u.sendFloor(kind, sim.GrantedParty.Text(userB), permission, u.nextSequence(), u.indicator(), sim.SSRCField(u.speech.SSRC))
	u.Hurry(false)
	u.toldTalker(u.indicatorBits(), "may-request", line.Flag(mayRequest))
	u.hears()
	u.muted()
	return u
}

// toldTalker checks that the user is told that user B talks, in a call of that Floor Indicator.
func (u *ue) toldTalker(indicator uint16, more ...string) {
	u.toldOfCall(line.Talkers, append(more, "users", userB, "indicator", fmt.Sprintf("%04x", indicator))...)
}

func (u *ue) idle() *ue {
	u.sendFloor(sim.FloorIdle, u.nextSequence(), u.indicator())
	u.muted()
	return u
}

// toldGranted checks the floor granted notification, and that the user is then heard.
func (u *ue) toldGranted() *ue {
	u.Hurry(false)
	u.toldOfCall(line.TalkGranted, "silent", "no")
	u.talks()
	return u
}

func (u *ue) request() {
	pressing := u.user(line.Press)
	asked, _ := u.expectFloor(sim.FloorRequest).Find(sim.Priority)
	u.Want(asked == nil || len(asked) == 2 && asked[0] <= u.floorPriority, "a Floor Priority no higher than mc_priority",
		fmt.Sprintf("% x", asked))
	pressing.OK()
	u.muted()
}

// requestsExplicitly takes the Floor Request that option b.iii calls for. The client
// sends it when T101 expires (TS 24.380 6.2.4.2.2).
func (u *ue) requestsExplicitly() {
	const t101 = 1500 * time.Millisecond // and a little more than its default
	defer u.Allow(t101)()
	u.expectFloor(sim.FloorRequest)
	u.muted()
}

// requestGranted is 5.3A.11.
func (u *ue) requestGranted() *ue {
	defer u.generic("5.3A.11")()
	u.request()
	return u.sendGrantedWithAck().toldGranted()
}

// requestQueued is 5.3A.12.
func (u *ue) requestQueued() *ue {
	defer u.generic("5.3A.12")()
	u.request()
	return u.queued(2)
}

// askPosition is 5.3A.13.
func (u *ue) askPosition() *ue {
	defer u.generic("5.3A.13")()
	asking := u.user(line.AskPosition)
	u.floor.Expect(sim.QueuePositionRequest)
	asking.OK()
	return u.queued(1)
}

func (u *ue) queued(position uint8) *ue {
	u.sendFloor(sim.QueuePositionInfo, sim.QueueInfo.Octets(position, u.floorPriority), u.indicator())
	u.toldOfCall(line.TalkQueued, "position", fmt.Sprint(position), "priority", fmt.Sprint(u.floorPriority))
	u.muted()
	return u
}

// requestDenied is 5.3A.14.
func (u *ue) requestDenied() *ue {
	defer u.generic("5.3A.14")()
	u.request()
	u.sendFloor(sim.FloorDeny, sim.RejectCause.Text("\x00\xffOther reason"), u.indicator())
	u.toldOfCall(line.TalkDenied, "cause", "255", "phrase", "Other reason")
	u.muted()
	return u
}

func (u *ue) release() {
	releasing := u.user(line.Release)
	u.expectFloor(sim.FloorRelease)
	releasing.OK()
}

// releaseIdle is 5.3A.15.
func (u *ue) releaseIdle() *ue {
	defer u.generic("5.3A.15")()
	u.release()
	u.idle().toldOfCall(line.FloorIdle)
	return u
}

// releaseTaken is 5.3A.16.
func (u *ue) releaseTaken() *ue {
	defer u.generic("5.3A.16")()
	u.release()
	return u.taken(sim.FloorTaken)
}

// revoked is a Floor Revoke, the notification of it, and 5.3A.16.
func (u *ue) revoked() *ue {
	u.begin()
	u.sendFloor(sim.FloorRevoke, sim.RejectCause.Text("\x00\x04Media Burst pre-empted"), u.indicator())
	u.Hurry(true)
	u.toldOfCall(line.TalkRevoked, "cause", "4")
	u.muted()
	u.expectFloor(sim.FloorRelease)
	return u.taken(sim.FloorTaken)
}

// noRequest checks that pressing to talk sends nothing for five seconds.
func (u *ue) noRequest() *ue {
	u.user(line.Press).Refused()
	u.Quiet(5 * time.Second)
	return u
}
