package cases

import (
	"encoding/base64"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
)

func init() {
	clientSuite.add("6.4.1", 5, "MBMS: announcement, listening status, transitions and floor control", ueMBMSTransitions)
	clientSuite.add("6.4.2", 7, "MBMS: multi-talker", ueMBMSMultiTalker)
}

const (
	mbmsService = "sip:mbms@mcptt.example.org"
	mbmsTMGI    = "0F0F0F00F110" // in network 001-01
	mbmsOctets  = "\x0f\x0f\x0f\x00\xf1\x10"
)

var mbmsGeneral = netip.MustParseAddrPort("239.1.2.3:5000")

// An ssBearer is the SS's pre-activated bearer. Its ports send to multicast addresses.
type ssBearer struct {
	*ue
	general, unmapper, floorOnBearer, speechOnBearer *sim.Port
}

// newSSBearer gives the client identity keys even in the clear, since the cases download a MuSiK.
func newSSBearer(r *sim.Run) *ssBearer {
	b := &ssBearer{ue: newUE(r, func(cfg *client.Config) { cfg.Keys.Ring = r.Keyring(userA) })}
	r.Omit("bearers", "activating them belongs to the radio network, and a Floor Ack goes by unicast")
	for i, port := range []**sim.Port{&b.general, &b.unmapper, &b.floorOnBearer, &b.speechOnBearer} {
		*port = b.ss.Port(uint16(50000 + i))
		(*port).Remote = netip.AddrPortFrom(mbmsGeneral.Addr(), []uint16{5000, 0x2002, 0x2002, 0x2000}[i])
	}
	if r.Protected {
		b.speechOnBearer.Secure(sim.TalkerKey(b.gmk, userB))
	}
	return b
}

func (b *ssBearer) send(usage string, parts ...sim.Part) *sim.Message {
	b.begin()
	d := b.ss.Dialog(mbmsService, uePublicID)
	d.Target = "sip:" + b.ss.Remote
	return d.Request("MESSAGE", sim.AcceptICSI, sim.AssertedService, "P-Asserted-Identity: <"+mbmsService+">").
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
	description := b.ss.SDP("m=audio 9 RTP/AVP 99", "c=IN IP4 0.0.0.0", "a=rtpmap:99 AMR-WB/16000", "m=application 9 udp MCPTT", "c=IN IP4 0.0.0.0",
		"m=application 5000 udp MCPTT", "c=IN IP4 239.1.2.3", keyLine)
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
	m := b.ss.Expect("MESSAGE").To(mbmsService).Has(sim.AcceptICSI, sim.PreferredService, sim.AssertedService, "P-Preferred-Identity: <"+uePublicID+">")
	m.Bodies(sim.MBMSType, sim.InfoType).Info().URI("mcptt-request-uri", userA)
	report := m.XML(sim.MBMSType).Is("version", "1").Lacks("announcement").At("mbms-listening-status")
	if report.Is("mbms-listening-status", status).Is("TMGI", mbmsTMGI).Is("general-purpose", general...); general == nil {
		report.Is("session-id", b.sessionID)
	} else {
		report.Lacks("session-id")
	}
	m.Reply(200).Send()
}

func (b *ssBearer) mapGroup() {
	b.general.Send(sim.MapGroupToBearer, sim.MappedGroup.Text(groupA), sim.TMGI.Text(mbmsOctets),
		sim.Subchannel.Octets(0x12, 0, 0, 0, 0x20, 0x02, 0, 0, 0x20, 0x00, 239, 1, 2, 3))
}

func (b *ssBearer) unmapGroup() {
	b.unmapper.Send(sim.UnmapGroupToBearer, sim.MappedGroup.Text(groupA))
}

func (b *ssBearer) takenBy(user string, ssrc uint32, more ...sim.Field) {
	b.begin()
	if more == nil {
		more = []sim.Field{b.indicator()}
	}
	b.floorOnBearer.Send(sim.FloorTaken, append(more, sim.GrantedParty.Text(user), sim.Permission.Number(1), b.nextSequence(), sim.SSRCField(ssrc))...)
}

// takenByUser checks that the user's own Floor Taken changes nothing.
func (b *ssBearer) takenByUser() {
	b.takenBy(userA, b.ssrc)
	notTold[floor.TalkersChanged](b.ue)
	b.talks()
}

// idleFrom sends a Floor Idle that asks for a Floor Ack, and takes that.
func (b *ssBearer) idleFrom(port *sim.Port) {
	port.Send(sim.FloorIdle.WithAck(), b.nextSequence(), b.indicator())
	b.floor.Expect(sim.FloorAck).Has(sim.Source.Number(0), sim.MessageType.Octets(sim.FloorIdle.Subtype, 0))
	b.muted()
}

func (b *ssBearer) hearsOnBearer(want bool) {
	b.speechOnBearer.SendRTP(b.payloadTypeNumber(), uePayload)
	b.Settle()
	if sim.Equal(b.Run, "whether the user hears the bearer", len(b.call.Audio()) > 0, want); len(b.call.Audio()) > 0 {
		<-b.call.Audio()
	}
}

func ueMBMSTransitions(r *sim.Run) {
	b := newSSBearer(r)
	b.Step("1-6")
	placing := b.place(call.Options{Group: groupA})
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
	told[floor.NobodyTalks](b.ue)
	b.Step("29-30a1", 3)
	b.takenBy(userB, b.speechOnBearer.SSRC)
	news := told[floor.TalkersChanged](b.ue)
	b.Check(len(news.Talkers) == 1 && news.Talkers[0].UserID == userB, "the user is told %+v", news)
	b.hearsOnBearer(true)
	b.Step("31-32", 3)
	b.idleFrom(b.floorOnBearer)

	b.Step("33-35", 2)
	b.unmapGroup()
	b.expectStatus("not-listening")
	b.hearsOnBearer(false)
	b.Step("36-37", 1)
	b.cancel().Expect(200)
	b.Step("38-38a", 1)
	b.expectStatus("not-listening", "false")
	b.Step("39-40", 4)
	b.idleFrom(b.floor)
	b.step("41-42").hangUp()
}

func ueMBMSMultiTalker(r *sim.Run) {
	b := newSSBearer(r)
	b.step("1-3", 1).originate(call.Options{Group: groupA, Talk: true}, grantFollows).established().toldGranted()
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
	news := told[floor.TalkersChanged](b.ue)
	b.Check(news.Indicator.Has(floor.IndicatorMultiTalker) && len(news.Talkers) == 1 && news.Talkers[0].UserID == userB, "the user is told %+v", news)
	b.hearsOnBearer(true)
	b.talks()
	b.Step("22-23", 5)
	b.floorOnBearer.Send(sim.ReleaseMultiTalker, sim.UserID.Text(userB), sim.SSRCField(other), b.nextSequence(), several)
	sim.Equal(r, "who has stopped", told[floor.TalkerStopped](b.ue).Talker.UserID, userB)
	b.talks()
	b.Step("24-26a1", 6)
	b.Must(b.call.ReleaseTalk())
	b.floor.Expect(sim.FloorRelease)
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
