package servermedia_test

import (
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
)

// What handsets offer and answer.
const (
	efficient99  = "99 | rtpmap:99 AMR-WB/16000"
	efficient104 = "104 | rtpmap:104 AMR-WB/16000/1 | fmtp:104 mode-change-capability=2; max-red=0"
	aligned97    = "97 | rtpmap:97 AMR-WB/16000/1 | fmtp:97 octet-align=1"
	pcmuFirst    = "0 99 | rtpmap:99 AMR-WB/16000"
	lowModes     = efficient99 + " | fmtp:99 mode-set=0,1,2"
)

// RTP packets, less their first two octets, with one frame of 6.60 kbit/s whose 132 bits are
// a5 sixteen times and then 1010. Bandwidth-efficient has CMR 1111, F 0, FT 0000 and Q 1
// right before them (RFC 4867 4.3), and octet-aligned pads each of the three parts (4.4).
const (
	rest           = "0001 00000140 0a0b0c0d"
	efficientFrame = rest + "f0 69 696969696969696969696969696969 68"
	alignedFrame   = rest + "f0 04 a5a5a5a5a5a5a5a5a5a5a5a5a5a5a5a5 a0"
)

// topFrame is bandwidth-efficient 23.85 kbit/s: CMR 1111, F 0, FT 1000, Q 1, and 477 zero bits.
var topFrame = rest + "f4 40" + strings.Repeat("00", 59)

func TestTheGroupChoosesAmongTheCallersCodecs(t *testing.T) {
	for _, c := range []struct {
		preferred   []string
		offer, want string
	}{
		{nil, pcmuFirst, "RTP/AVP 99 100\r\n"},
		{nil, "0", "RTP/AVP 0\r\n"},
		{[]string{"EVS", "pcmu"}, "99 0 | rtpmap:99 AMR-WB/16000", "RTP/AVP 0\r\n"},
		{[]string{"PCMU"}, efficient104, "RTP/AVP 104 105\r\n"},
		{nil, "96 127 | rtpmap:96 AMR-WB/16000 | fmtp:96 octet-align=1;crc=1 | rtpmap:127 AMR-WB/16000", "RTP/AVP 127 96\r\n"},
	} {
		a, b, _ := newServer(t, directory.Group{Codecs: c.preferred})
		a.callGroup(c.offer)
		b.answer("", c.want)
	}
}

func TestOnlyTheFirstReleaseHasItsOrderKept(t *testing.T) {
	const (
		allow  = "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, INFO, MESSAGE, REFER, SUBSCRIBE, NOTIFY, OPTIONS"
		speech = "0 99\r\ni=speech\r\nb=AS:80\r\nb=RS:0\r\nb=RR:2000 | rtpmap:0 PCMU/8000/1 | rtpmap:99 AMR-WB/16000/1" +
			" | fmtp:99 mode-change-capability=2;max-red=0 | ptime:20 | maxptime:240"
	)
	for _, c := range []struct {
		preferred          []string
		allow, offer, want string
	}{
		{nil, allow, speech, "RTP/AVP 0\r\n"},
		{[]string{"AMR-WB"}, allow, speech, "RTP/AVP 99\r\n"},
		{nil, "INVITE, ACK, CANCEL, BYE", speech, "RTP/AVP 99\r\n"},
		{nil, allow, pcmuFirst, "RTP/AVP 99\r\n"},
	} {
		a, _, _ := newServer(t, directory.Group{Chat: true, Codecs: c.preferred})
		a.header.Add("Allow", c.allow)
		a.join(c.offer)
		a.answered(c.want)
	}
}

func TestClearSpeechIsRepackedAndRenumbered(t *testing.T) {
	a, b, c := newServer(t, directory.Group{})
	a.callGroup(pcmuFirst)
	b.answer("100 | rtpmap:100 AMR-WB/16000 | fmtp:100 octet-align=1", "a=fmtp:100 octet-align=1")
	c.answer(efficient104) // which renumbers: it still sends as we offered (RFC 3264 6.1)
	a.answered("RTP/AVP 99\r\n")
	a.settled()

	a.press()
	a.say("80e3" + efficientFrame)
	b.hears("80e4" + alignedFrame)
	c.hears("80e8" + efficientFrame)
	a.say("8063" + efficientFrame + "0000")
	b.hears()
	c.hears("8068" + efficientFrame + "0000")
	if got := a.dropped(); got != "unplayable" {
		t.Errorf("a payload that cannot be repacked is dropped as %q", got)
	}
	a.release()

	b.press()
	b.say("a064" + alignedFrame + "000003") // with padding
	a.hears("8063" + efficientFrame)
	c.hears("8068" + efficientFrame)
}

func TestAnAnswerWithBothPackingsMaySendEither(t *testing.T) {
	a, b, _ := newServer(t, directory.Group{})
	a.callGroup(efficient99)
	b.answer("99 100 | rtpmap:99 AMR-WB/16000 | rtpmap:100 AMR-WB/16000 | fmtp:100 octet-align=1")
	b.press()
	b.say("8064" + alignedFrame)
	b.say("8063" + efficientFrame)
	a.hears("8063"+efficientFrame, "8063"+efficientFrame)
}

func TestAnOctetAlignedStarterLocksNobodyOutOfAClearCall(t *testing.T) {
	a, b, c := newServer(t, directory.Group{Chat: true})
	a.join(aligned97)
	b.join(efficient104)
	b.answered("RTP/AVP 104\r\n", "!octet-align")
	c.join("0")
	c.refused("the call's codec is AMR-WB/16000/1")
	a.settled()
	a.press()
	a.say("8061" + alignedFrame)
	b.hears("8068" + efficientFrame)
}

func TestAProtectedCallHasOnePayloadTypeAndPacking(t *testing.T) {
	a, b, c := newServer(t, directory.Group{Chat: true, Protected: true})
	a.join(efficient99)
	c.join(aligned97)
	c.refused("bandwidth-efficient and encrypted")

	b.join(efficient104)
	b.answered("RTP/SAVP 99\r\n")
	b.answer(efficient99, "RTP/SAVP 99\r\n")
	a.press()
	a.say("80e3" + rest + "5ec2e7")
	b.hears("80e3" + rest + "5ec2e7")

	for _, stubborn := range []string{efficient104, ""} {
		c.join(efficient104)
		c.answer(stubborn)
		if reason := c.next(callsetup.MethodBye).Request.Header.Get("Reason"); !strings.Contains(reason, "payload type") {
			t.Errorf("the BYE says %q", reason)
		}
	}
	a.settled()
}

func TestAProtectedInvitationOffersOnePacking(t *testing.T) {
	a, b, _ := newServer(t, directory.Group{Protected: true})
	a.callGroup("97 104 | rtpmap:97 AMR-WB/16000 | fmtp:97 octet-align=1 | rtpmap:104 AMR-WB/16000")
	b.answer(aligned97, "RTP/SAVP 97\r\n")
	a.answered("RTP/SAVP 97\r\n")
}

func TestAJoinerBringsTheTalkersDown(t *testing.T) {
	for _, protected := range []bool{false, true} {
		a, b, c := newServer(t, directory.Group{Chat: true, Protected: protected})
		a.join(efficient99)
		b.join(lowModes + " | maxptime:40")
		b.answered("mode-set=0,1,2", "maxptime:240")
		a.answer(lowModes, "mode-set=0,1,2", "maxptime:40")
		a.settled()

		c.join(efficient99 + " | fmtp:99 mode-set=7,8")
		c.refused("modes [0 1 2]")
		c.join(efficient99 + " | fmtp:99 mode-set=2,8")
		c.answered("mode-set=2,8", "maxptime:40") // it must be answered as it is
		for _, h := range []*handset{a, b, c} {
			h.answer(efficient99+" | fmtp:99 mode-set=2", "mode-set=2\r\n")
		}
		a.settled()
	}
}

func TestAnAnswerBringsTheCallerAndTheOthersDown(t *testing.T) {
	a, b, c := newServer(t, directory.Group{})
	a.callGroup(efficient99)
	b.answer(lowModes+" | maxptime:20", "!mode-set")
	a.answered("mode-set=0,1,2", "maxptime:20")
	c.answer(efficient99, "!mode-set")
	c.answer(lowModes, "mode-set=0,1,2", "maxptime:20")
	a.settled()
}

func TestOnlyTheListenerWhoForbidsAModeGoesWithoutIt(t *testing.T) {
	a, b, c := newServer(t, directory.Group{Chat: true})
	a.join(efficient99)
	b.join(lowModes)
	a.answer("") // it stays in the call
	c.join(efficient99)
	a.settled()
	a.press()
	a.say("8063" + topFrame)
	a.say("8063" + efficientFrame)
	b.hears("8063" + efficientFrame)
	c.hears("8063"+topFrame, "8063"+efficientFrame)
	if got := a.dropped(); got != "unplayable" {
		t.Errorf("dropped: %q", got)
	}
}

func TestAnEmergencyKeepsAClientThatKeepsItsOwnNumber(t *testing.T) {
	a, b, _ := newServer(t, directory.Group{Protected: true})
	a.invite(a.sdp(efficient99), callInfo("<session-type>prearranged</session-type><mcptt-request-uri>"+group+
		"</mcptt-request-uri><emergency-ind>true</emergency-ind><alert-ind>false</alert-ind>"))
	b.answer(efficient104)
	b.answer(efficient104)
	if legs := a.call.Stats(); len(legs) != 2 || len(b.requests) > 0 {
		t.Errorf("the call has %+v, and b has %+v", legs, b.requests)
	}
}

func TestTheCalleeOfAPrivateCallChooses(t *testing.T) {
	a, b, _ := newServer(t, directory.Group{})
	a.callUser(b, pcmuFirst)
	b.answer("100 | rtpmap:100 AMR-WB/16000 | fmtp:100 octet-align=1", "RTP/AVP 0 99 100\r\n")
	a.answered("RTP/AVP 99\r\n")
	a.settled()
	a.press()
	a.say("8063" + efficientFrame)
	b.hears("8064" + alignedFrame)

	a, b, _ = newServer(t, directory.Group{})
	a.callUser(b, pcmuFirst)
	b.answer(pcmuFirst)
	a.answered("RTP/AVP 0\r\n")
	b.answer("0", "RTP/AVP 0\r\n") // or it could send either
	a.settled()
}
