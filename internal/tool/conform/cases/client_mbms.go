package cases

import (
	"encoding/base64"
	"net/netip"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

func init() {
	// The cases download a MuSiK, so the client needs identity keys even in the clear.
	addSiteCase("6.4.1", 5, "MBMS: announcement, listening status, transitions and floor control", ueSite{needsKeys: true},
		ueMBMSTransitions, target.MBMS)
	addSiteCase("6.4.2", 7, "MBMS: multi-talker", ueSite{needsKeys: true}, ueMBMSMultiTalker, target.MBMS, target.MultiTalker)
}

const (
	mbmsService = "sip:mbms@mcptt.example.org"
	mbmsTMGI    = "0F0F0F00F110" // in network 001-01
	mbmsOctets  = "\x0f\x0f\x0f\x00\xf1\x10"
)

// An ssBearer is the SS's pre-activated bearer. Its ports send to multicast addresses.
type ssBearer struct {
	*ue
	group                                            [4]byte
	general, unmapper, floorOnBearer, speechOnBearer *sim.Port
}

func newSSBearer(u *ue) *ssBearer {
	// The address ends in the SS's port, so that runs side by side do not hear each other.
	b := &ssBearer{ue: u, group: [4]byte{239, 255, byte(u.ss.Addr.Port() >> 8), byte(u.ss.Addr.Port())}}
	u.Omit("bearers", "activating them belongs to the radio network, and a Floor Ack goes by unicast")
	for i, port := range []**sim.Port{&b.general, &b.unmapper, &b.floorOnBearer, &b.speechOnBearer} {
		*port = b.ss.Port(uint16(50000 + i))
		(*port).Remote = netip.AddrPortFrom(netip.AddrFrom4(b.group), []uint16{5000, 0x2002, 0x2002, 0x2000}[i])
	}
	if u.Protected {
		b.speechOnBearer.Secure(sim.TalkerKey(b.gmk, userB))
	}
	return b
}

func (b *ssBearer) send(usage string, parts ...sim.Part) *sim.Message {
	b.begin()
	return b.toClient(mbmsService).Request("MESSAGE", sim.AcceptICSI, sim.AssertedService, "P-Asserted-Identity: <"+mbmsService+">").
		Send(append(parts, sim.XML(sim.MBMSType, "", usage))...)
}

func mbmsAnnouncement(more string) string {
	return sim.El("announcement", sim.El("TMGI", mbmsTMGI), sim.El("QCI", "65"), more) + sim.El("version", "1")
}

// announce is tables 6.4.1.3.3-2 to -4.
func (b *ssBearer) announce() *sim.Message {
	var keyLine string
	if b.Protected {
		key := b.NewKey(mikey.MSCCK)
		keyLine = "a=key-mgmt:mikey " + base64.StdEncoding.EncodeToString(b.Seal(key, ssPSI, userA))
		b.general.Secure(sim.MulticastControlKey(key))
		b.unmapper.Secure(sim.MulticastControlKey(key))
	}
	description := b.ss.SDP("m=audio 9 RTP/AVP 99", "c=IN IP4 0.0.0.0", "a=rtpmap:99 AMR-WB/16000", "m=application 9 udp MCPTT",
		"c=IN IP4 0.0.0.0",
		"m=application 5000 udp MCPTT", "c=IN IP4 "+netip.AddrFrom4(b.group).String(), keyLine)
	description.Disposition = "render"
	return b.send(mbmsAnnouncement(sim.El("mbms-service-areas", "0")+sim.El("GPMS", "2")), description, ssInfo(""))
}

func (b *ssBearer) cancel() *sim.Message { return b.send(mbmsAnnouncement(""), ssInfo("")) }

// download is table 6.4.1.3.3-13a. Floor control on the bearer is under the key from then on.
func (b *ssBearer) download() *sim.Message {
	key := b.NewKey(mikey.MuSiK)
	b.floorOnBearer.Secure(sim.MulticastControlKey(key))
	return b.send(sim.El("version", "1")+sim.El("anyExt", sim.El("mbms-explicitMuSiK-download", sim.El("group", groupA))),
		sim.Part{Type: sim.MIKEYType, Data: string(b.Seal(key, ssPSI, userA))})
}

// expectStatus takes a MESSAGE of TS 24.379 14.3.3.2 about the call or, with a value
// for general-purpose, about that subchannel.
func (b *ssBearer) expectStatus(status string, general ...string) {
	m := b.ss.Expect("MESSAGE").To(mbmsService).Has(sim.AcceptICSI, sim.PreferredService, sim.AssertedService,
		"P-Preferred-Identity: <"+b.PublicID+">")
	m.Bodies(sim.MBMSType, sim.InfoType).Info().URI("mcptt-request-uri", userA)
	report := m.XML(sim.MBMSType).Is("version", "1").Lacks("announcement").At("mbms-listening-status")
	report.Is("mbms-listening-status", status).Is("TMGI", mbmsTMGI).Is("general-purpose", general...)
	if general == nil {
		report.Is("session-id", b.sessionID)
	} else {
		report.Lacks("session-id")
	}
	m.Reply(200).Send()
}

func (b *ssBearer) mapGroup() {
	b.general.Send(sim.MapGroupToBearer, sim.MappedGroup.Text(groupA), sim.TMGI.Text(mbmsOctets),
		sim.Subchannel.Octets(append([]byte{0x12, 0, 0, 0, 0x20, 0x02, 0, 0, 0x20, 0x00}, b.group[:]...)...))
}

func (b *ssBearer) unmapGroup() {
	b.unmapper.Send(sim.UnmapGroupToBearer, sim.MappedGroup.Text(groupA))
}

func (b *ssBearer) takenBy(user string, ssrc uint32, more ...sim.Field) {
	b.begin()
	if more == nil {
		more = []sim.Field{b.indicator()}
	}
	b.floorOnBearer.Send(sim.FloorTaken, append(more, sim.GrantedParty.Text(user), sim.Permission.Number(1), b.nextSequence(),
		sim.SSRCField(ssrc))...)
}

// takenByUser checks that the user's own Floor Taken changes nothing.
func (b *ssBearer) takenByUser() {
	b.takenBy(userA, b.ssrc)
	b.NotTold(line.Talkers)
	b.talks()
}

// idleFrom sends a Floor Idle that asks for a Floor Ack, and takes that.
func (b *ssBearer) idleFrom(port *sim.Port) {
	port.Send(sim.FloorIdle.WithAck(), b.nextSequence(), b.indicator())
	b.floor.Expect(sim.FloorAck).Has(sim.Source.Number(0), sim.MessageType.Octets(sim.FloorIdle.Subtype, 0))
	b.muted()
}

func ueMBMSTransitions(u *ue) {
	b := newSSBearer(u)
	b.Step("1-6")
	placing := b.place(callOptions{Group: groupA})
	invite := b.expectInvite()
	invite.Reply(180, ssFocus(b.sessionID)).Send()
	b.acceptInvite(invite, noGrant)
	placing.OK()
	b.step("7").established()
	b.step("8-9").requestGranted().releaseIdle()

	b.Step("12-13", 1)
	b.announce().Expect(200)
	b.Step("14-15", 1)
	b.expectStatus("listening", "true")
	b.step("16-17").request()
	b.Step("18-20", 2)
	b.mapGroup()
	b.expectStatus("listening")
	b.step("21-22", 3).sendGrantedWithAck().toldGranted()
	b.Step("22a1-22a2", 5)
	b.download().Expect(200)
	b.Step("23", 3)
	b.takenByUser()
	b.step("24-26a1", 3).release()
	b.Step("27-28", 3, 5)
	b.idleFrom(b.floorOnBearer)
	b.toldOfCall(line.FloorIdle)
	b.Step("29-30a1", 3)
	b.takenBy(userB, b.speechOnBearer.SSRC)
	b.toldTalker(b.indicatorBits())
	b.hearsFrom(b.speechOnBearer, userB)
	b.Step("31-32", 3)
	b.idleFrom(b.floorOnBearer)

	b.Step("33-35", 2)
	b.unmapGroup()
	b.expectStatus("not-listening")
	b.speaks(b.speechOnBearer)
	b.NotTold(line.Speech)
	b.Step("36-37", 1)
	b.cancel().Expect(200)
	b.Step("38-38a", 1)
	b.expectStatus("not-listening", "false")
	b.Step("39-40", 4)
	b.idleFrom(b.floor)
	b.step("41-42").hangUp()
}

func ueMBMSMultiTalker(u *ue) {
	b := newSSBearer(u)
	b.step("1-3", 1).originate(callOptions{Group: groupA, Talk: true}, grantFollows).established().toldGranted()
	b.step("4-5", 1).releaseIdle()
	b.Step("6-7", 2)
	b.announce().Expect(200)
	b.Step("8-9", 2)
	b.expectStatus("listening", "true")
	b.step("10-11", 1).request()
	b.Step("12-14", 3)
	b.mapGroup()
	b.expectStatus("listening")
	b.step("15-16", 1).sendGrantedWithAck().toldGranted()
	b.Step("17-18", 4)
	b.download().Expect(200)
	b.Step("19", 6)
	b.takenByUser()

	b.Step("20-21", 4, 5)
	other, several := b.speechOnBearer.SSRC, sim.Indicator.Number(sim.NormalCall|sim.Queueing|sim.MultiTalker)
	b.takenBy(userB, other, several, sim.GrantedUsers.List(userA, userB), sim.SSRCList(b.ssrc, other))
	b.toldTalker(sim.NormalCall | sim.Queueing | sim.MultiTalker)
	b.hearsFrom(b.speechOnBearer, userB)
	b.talks()
	b.Step("22-23", 5)
	b.floorOnBearer.Send(sim.ReleaseMultiTalker, sim.UserID.Text(userB), sim.SSRCField(other), b.nextSequence(), several)
	b.toldOfCall(line.TalkerStopped, "user", userB)
	b.talks()
	b.Step("24-26a1", 6)
	releasing := b.Ask(line.Release)
	b.floor.Expect(sim.FloorRelease)
	releasing.OK()
	b.Step("27-28", 6)
	b.idleFrom(b.floorOnBearer)

	b.Step("29-31", 3)
	b.unmapGroup()
	b.expectStatus("not-listening")
	b.Step("32-33", 2)
	b.cancel().Expect(200)
	b.Step("34-35", 2)
	b.expectStatus("not-listening", "false")
	b.Step("36-37", 1)
	b.idleFrom(b.floor)
	b.step("38-39", 7).hangUp()
}
