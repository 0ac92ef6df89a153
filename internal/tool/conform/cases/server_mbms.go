package cases

import (
	"crypto/rand"
	"encoding/binary"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

func init() {
	serverSuite.add("6.4.1", 19, "MBMS: announcement, listening status, transitions and floor control", serverMBMSTransitions)
	serverSuite.add("6.4.2", 18, "MBMS: multi-talker", serverMBMSMultiTalker)
}

// An iutBearer is a call between SS-UE1 and SS-UE2, and what they receive by multicast.
type iutBearer struct {
	*iut
	caller, callee         *scriptedLeg
	session                string
	description            *sim.Section
	general, floor, speech *sim.Port
	keys                   map[mikey.Purpose]sim.SRTPKey
}

// generalSubchannel is the bearer's address. Runs that go side by side must not hear each other.
func generalSubchannel(r *sim.Run) netip.AddrPort {
	ip := [4]byte{239, 1, 2, 3}
	if !r.Simulated() && r.Target.Multiplies() {
		rand.Read(ip[2:])
	}
	return netip.AddrPortFrom(netip.AddrFrom4(ip), 5000)
}

// startOnBearer is steps 1 to 17, which the two cases share.
func startOnBearer(r *sim.Run, settings iutSettings) *iutBearer {
	r.Needs(target.MBMS)
	operatorCan(r, line.ServerAddBearer, line.ServerUnicast)
	b := &iutBearer{keys: map[mikey.Purpose]sim.SRTPKey{}, iut: startIUT(r, settings)}
	b.login(b.ue1, b.ue2)
	r.Step("1-2", 1)
	b.caller = b.ue1.call(scriptedCall{})
	b.callee = b.ue2.invited(b.caller).accept("", "")
	b.session = sim.Address(b.caller.accepted().Header("Contact"))
	b.caller.floorStarts(b.callee)

	r.Step("3")
	b.general = b.ue2.Join(generalSubchannel(r))
	activating := b.operate(line.ServerAddBearer, "tmgi", mbmsTMGI, "address", b.general.Addr.String())
	for i, u := range []*scriptedUE{b.ue1, b.ue2} {
		step := strconv.Itoa(4 + i)
		r.Step(step+"a-b", 2+2*i)
		b.expectAnnouncement(u)
		r.Step(step+"c-d", 3+2*i)
		b.status(u, "listening", sim.El("general-purpose", "true"))
	}
	activating.OK()
	b.general.Secure(b.keys[mikey.MSCCK], b.keys[mikey.MSCCK])

	r.Step("6-8", 6)
	b.caller.floor.Send(sim.FloorRequest)
	b.expectMap()
	r.Settle()
	r.Step("9-10", 7)
	b.status(b.ue1, "listening", sim.El("session-id", b.session))
	r.Settle()
	r.Step("11-12", 8)
	b.status(b.ue2, "listening", sim.El("session-id", b.session))
	r.Step("13-14", 9)
	b.caller.granted(b.caller.expectFloor(sim.FloorGranted.WithAck()))
	r.Step("15a-16b", 10)
	downloads := []*sim.Message{b.expectMuSiK(b.ue1), b.expectMuSiK(b.ue2)}
	b.floor.Secure(b.keys[mikey.MuSiK], b.keys[mikey.MuSiK], b.keys[mikey.MSCCK])
	for _, download := range downloads {
		r.Settle()
		download.Reply(200).Send()
	}
	r.Step("17", 11)
	b.caller.talks(b.expectOnBearer(sim.FloorTaken))
	r.Settle()
	b.caller.heardBy(&scriptedLeg{speech: b.speech})
	r.Quiet(time.Second + r.Slack(time.Second))
	r.Check(b.general.Repeats() >= 2, "T16 has repeated the Map %d times in a second", b.general.Repeats())
	return b
}

// expectUsage takes a MESSAGE of TS 24.379 14.2.2.2, and returns it with its usage body.
func (b *iutBearer) expectUsage(u *scriptedUE, bodies ...string) (*sim.Message, sim.Node) {
	m := u.expectMessage().Has("P-Asserted-Identity: <" + u.site.PSI + ">").Bodies(append(bodies, sim.MBMSType)...)
	if slices.Contains(bodies, sim.InfoType) {
		m.Info().URI("mcptt-request-uri", u.user).Lacks("mcptt-calling-user-id")
	}
	return m, m.XML(sim.MBMSType).Is("version", "1").Lacks("mbms-listening-status")
}

// takeKey checks that every client is given the same one.
func (b *iutBearer) takeKey(message string, purpose mikey.Purpose, u *scriptedUE) {
	opened := b.Open(message, purpose, u.site.PSI, u.user)
	b.Check(purpose != mikey.MuSiK || opened.Parameters != nil && !opened.Parameters.Revoked,
		"the MuSiK has no status, or is revoked (TS 24.379 14.3.4)")
	key := sim.MulticastControlKey(opened)
	before, had := b.keys[purpose]
	b.Check(!had || before.Same(key), "the clients have different %vs", purpose)
	b.keys[purpose] = key
}

// mediaLine returns a media description of the announcement.
func (b *iutBearer) mediaLine(number int) *sim.Section {
	b.Require(number <= len(b.description.Media), "there is no media line %d", number)
	return b.description.Media[number-1]
}

func (b *iutBearer) expectAnnouncement(u *scriptedUE) {
	m, usage := b.expectUsage(u, sim.SDPType, sim.InfoType)
	usage.At("announcement").Is("TMGI", mbmsTMGI).Is("QCI", "65").Is("mbms-service-areas/mbms-service-area-id", "0000").Is("GPMS", "2")
	sim.Equal(b.Run, "the SDP's disposition", m.Part(sim.SDPType).Disposition, "render")
	b.description = m.SDP()
	sim.Equal(b.Run, "the number of media lines", len(b.description.Media), 3)
	b.mediaLine(1).Has("m=audio 9 RTP/AVP 99", "c=IN IP4 0.0.0.0", "a=rtcp-mux", "a=rtcp:9", "a=rtpmap:99 AMR-WB/16000/1")
	b.mediaLine(2).Has("m=application 9 udp MCPTT", "c=IN IP4 0.0.0.0")
	general, group := b.mediaLine(3).Has("m=application 5000 udp MCPTT"), b.general.Addr.Addr().String()
	address, ttl, _ := strings.Cut(general.Get("c=IN IP4 "), "/")
	b.Want(address == group && ttl == b.Exactly("255", ttl) && ttl != "", "the address "+group+" with a TTL", general.String())
	b.takeKey(general.Get("a=key-mgmt:mikey "), mikey.MSCCK, u)
	m.Reply(200).Send()
}

func (b *iutBearer) expectMuSiK(u *scriptedUE) *sim.Message {
	m, usage := b.expectUsage(u, sim.MIKEYType)
	usage.Lacks("announcement").Is("anyExt/mbms-explicitMuSiK-download/group", b.site.Group)
	b.takeKey(m.Part(sim.MIKEYType).Data, mikey.MuSiK, u)
	return m
}

func (b *iutBearer) status(u *scriptedUE, status, subject string) {
	u.request("MESSAGE", sim.AcceptICSI).Send(sim.XML(sim.MBMSType, "",
		sim.El("mbms-listening-status", sim.El("mbms-listening-status", status), subject, sim.El("TMGI", mbmsTMGI)), sim.El("version", "1"),
	), sim.Info(sim.URI("mcptt-request-uri", u.user))).Expect(200)
}

// expectMap joins the subchannel that the message names.
func (b *iutBearer) expectMap() {
	value := b.general.Expect(sim.MapGroupToBearer).Has(sim.MappedGroup.Text(b.site.Group), sim.TMGI.Text(mbmsOctets)).Get(sim.Subchannel)
	const speechAndFloorLines = 0x12
	b.Require(len(value) == 14 && value[0] == speechAndFloorLines && value[1] == 0, "the MBMS Subchannel is %x", value)
	join := func(port []byte) *sim.Port {
		return b.ue2.Join(netip.AddrPortFrom(netip.AddrFrom4([4]byte(value[10:])), uint16(binary.BigEndian.Uint32(port))))
	}
	b.floor, b.speech = join(value[2:]), join(value[6:])
	if b.Protected {
		key := sim.TalkerKey(b.gmk, b.ue1.user)
		b.speech.Secure(key, key)
	}
}

func (b *iutBearer) expectOnBearer(kind sim.Kind) *sim.Control {
	m := b.caller.checkFloor(b.floor.Expect(kind))
	b.Check(!m.WantsAck, "%v asks every listener for a Floor Ack", kind)
	return m
}

func (b *iutBearer) unmap() {
	moving := b.operate(line.ServerUnicast, "session", b.session)
	group := sim.MappedGroup.Text(b.site.Group)
	b.floor.Expect(sim.ApplicationPaging).Has(group)
	b.floor.Expect(sim.UnmapGroupToBearer).Has(group)
	b.general.Expect(sim.UnmapGroupToBearer).Has(group)
	moving.OK()
}

func (b *iutBearer) talkByUnicast() {
	b.caller.floor.Send(sim.FloorRequest)
	b.caller.granted(b.caller.expectFloor(sim.FloorGranted.WithAck()))
	b.caller.talks(b.callee.expectFloor(sim.FloorTaken.WithAck()))
	b.caller.heardBy(b.callee)
	b.caller.floor.Send(sim.FloorRelease)
	b.caller.expectFloor(sim.FloorIdle.WithAck())
	b.callee.expectFloor(sim.FloorIdle.WithAck())
}

func serverMBMSTransitions(r *sim.Run) {
	operatorCan(r, line.ServerRemoveBearer)
	b := startOnBearer(r, bearerSettings)
	r.Step("18-19", 11)
	b.caller.floor.Send(sim.FloorRelease)
	b.expectOnBearer(sim.FloorIdle)
	r.Step("20-21", 12)
	b.unmap()
	r.Step("22-23", 13)
	b.status(b.ue1, "not-listening", sim.El("session-id", b.session))
	r.Step("24-25", 14)
	b.status(b.ue2, "not-listening", sim.El("session-id", b.session))
	r.Step("26-28b", 15)
	removing := b.operate(line.ServerRemoveBearer, "tmgi", mbmsTMGI)
	for _, u := range []*scriptedUE{b.ue1, b.ue2} {
		m, usage := b.expectUsage(u, sim.InfoType)
		usage.At("announcement").Is("TMGI", mbmsTMGI).Is("QCI", "65").Lacks("mbms-service-areas", "GPMS")
		m.Reply(200).Send()
	}
	removing.OK()
	r.Step("29-30", 16)
	b.status(b.ue1, "not-listening", sim.El("general-purpose", "false"))
	r.Step("31-32", 17)
	b.status(b.ue2, "not-listening", sim.El("general-purpose", "false"))
	r.Step("33-42", 18)
	b.talkByUnicast()
	r.Step("43-44", 19)
	b.caller.hangUp(b.callee)
}

func serverMBMSMultiTalker(r *sim.Run) {
	r.Needs(target.MultiTalker)
	b := startOnBearer(r, multiTalkerSettings)
	r.Step("18-20", 12)
	b.multiTalker = sim.MultiTalker
	b.callee.floor.Send(sim.FloorRequest)
	b.callee.granted(b.callee.expectFloor(sim.FloorGranted))
	taken := b.callee.talks(b.expectOnBearer(sim.FloorTaken)).
		Has(sim.GrantedUsers.List(b.ue1.user, b.ue2.user), sim.SSRCList(b.caller.speech.SSRC, b.callee.speech.SSRC))
	r.Check(taken.Number(sim.Indicator)&sim.MultiTalker != 0, "the Floor Taken is not that of two talkers")
	r.Step("21-23", 13)
	b.callee.floor.Send(sim.FloorRelease)
	b.expectOnBearer(sim.ReleaseMultiTalker).Has(sim.UserID.Text(b.ue2.user), sim.SSRCField(b.callee.speech.SSRC))
	r.Step("24-25", 14)
	b.multiTalker = 0
	b.caller.floor.Send(sim.FloorRelease)
	b.expectOnBearer(sim.FloorIdle)
	r.Step("26-27", 14)
	b.unmap()
	r.Step("28-29", 15)
	b.status(b.ue1, "not-listening", sim.El("session-id", b.session))
	r.Step("30-31", 16)
	b.status(b.ue2, "not-listening", sim.El("session-id", b.session))
	r.Step("32-41", 17)
	b.talkByUnicast()
	r.Step("42-43", 18)
	b.caller.hangUp(b.callee)
}
