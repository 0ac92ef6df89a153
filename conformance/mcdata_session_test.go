package conformance

import (
	"regexp"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/go-mcptt/mcptt/conformance/internal/sim"
)

func init() { mcdataSuite.add("5.4", 3, "Pre-established session", dataSession) }

// offer is table 5.4.3.3-2.
func (u *dataUE) offer(version string) sim.Part {
	ip := u.Addr.Addr().String()
	return sim.Part{Type: sim.SDPType, Data: strings.Join([]string{
		"v=0", "o=- 11111111 " + version + " IN IP4 " + ip, "s= ", "t=0 0", "a=ice-lite",
		"m=message 49152 TCP/MSRP *", "c=IN IP4 " + ip, "a=sendrecv", "a=path:msrp://" + ip + ":49152/jshA7weztas;tcp",
		"a=accept-types:" + sdsSignallingType + " " + sdsPayloadType, "a=setup:actpass",
		"a=candidate:1234 1 TCP/MSRP 2130706431 " + ip + " 49152 typ host", "",
	}, "\r\n")}
}

func (u *dataUE) invite(d *sim.Dialog, parts ...sim.Part) *sim.Message {
	u.iut.T.Helper()
	return d.Request("INVITE", u.contact(), sdsAcceptTag, sdsAcceptICSI, dataPreferred+".sds", "Supported: timer", "Session-Expires: 1800").Send(parts...)
}

// preEstablishData is table A.2.13.3-1, with the answer of table 5.4.3.3-4.
func (u *dataUE) preEstablishData() *sim.Dialog {
	r := u.iut
	r.T.Helper()
	d := u.dialog()
	ok := u.invite(d, u.offer("11111111"), dataInfo(sim.El("anyExt", sim.El("pre-established-session-ind", "true")))).Expect(200).Ack()
	ok.Has("P-Asserted-Identity: <"+iutDataPSI+">", "Supported: norefersub", "Require: timer", "Session-Expires: ;refresher",
		"Contact: ;+g.3gpp.mcdata.sds;"+sdsICSITag+";isfocus")
	r.Check(d.Target != iutDataPSI, "the session has no URI of its own")
	u.checkAnswer(ok)
	return d
}

func (u *dataUE) checkAnswer(ok *sim.Message) {
	r := u.iut
	r.T.Helper()
	answer := ok.SDP()
	r.Require(len(answer.Media) == 1, "SDP: want one media description, have %d", len(answer.Media))
	m := answer.Media[0]
	at := m.Addr()
	r.Check(at.Addr() == r.server.SIPAddr().Addr() && at.Port() != 0, "SDP: the media are at %v", at)
	ip, port, _ := strings.Cut(regexp.QuoteMeta(at.String()), ":")
	for prefix, want := range map[string]string{
		"m=":              `message ` + port + ` TCP/MSRP \*`,
		"a=path:":         `msrp://[^/:]+:` + port + `/[^;]+;tcp`,
		"a=candidate:":    `\S+ 1 TCP/MSRP \d+ ` + ip + ` ` + port + ` typ host`,
		"a=accept-types:": sdsSignallingType + " " + sdsPayloadType,
		"a=setup:":        "passive|active",
	} {
		r.Check(regexp.MustCompile("^("+want+")$").MatchString(m.Get(prefix)), "SDP: %s%s is not %s", prefix, m.Get(prefix), want)
	}
}

func dataSession(r *sim.Run) {
	u, _ := startDataIUT(r)
	u.ready()
	r.Step("1", 1)
	first := u.preEstablishData()
	r.Step("2", 2) // table A.2.15.3-1
	first.Request("BYE").Send().Expect(200)
	r.Step("3", 1)
	second := u.preEstablishData()
	r.Check(second.Target != first.Target, "two sessions have the URI %s", first.Target)
	r.Step("4", 3) // table A.2.17.3-1
	r.Must(u.iut.server.ReleaseSessions(u.mcpttID))
	second.Expect("BYE").Reply(200).Send()
	r.Omit("4 (Request-URI)", "the BYE goes to the client's Contact as RFC 3261 demands; to the session's URI a proxy would return it")
}

// withDataUEs runs a script outside the cases, in the clear and protected.
func withDataUEs(t *testing.T, script func(r *sim.Run, a, b *dataUE)) {
	for _, protected := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			r := sim.NewRun(t, protected)
			a, b := startDataIUT(r)
			script(r, a.ready(), b.ready())
			r.Settle()
		})
	}
}

func TestDataSessionChangesAndEnds(t *testing.T) {
	withDataUEs(t, func(r *sim.Run, u, _ *dataUE) {
		speech := u.SDP(u.Port(49160).SpeechLines("99"), u.Port(49162).ControlLines())
		u.invite(u.dialog(), speech).Expect(488).Ack()
		u.invite(u.Dialog(u.publicID, "sip:nobody@"+iutDomain), u.offer("1")).Expect(404).Ack()

		// TS 24.282 18.3.4.2.1.
		d := u.preEstablishData()
		u.checkAnswer(u.invite(d, u.offer("11111112")).Expect(200).Ack())
		u.checkAnswer(d.Request("UPDATE", u.contact()).Send(u.offer("11111113")).Expect(200))
		u.invite(d, speech).Expect(488).Ack()

		// A session for data is no way into calls.
		refer := u.Dialog(u.publicID, d.Target).Request("REFER", u.contact(), dataPreferred, "Refer-Sub: false", "Refer-To: <"+iutGroup+">")
		refer.Send().Expect(404).Warns("141 user unknown to the participating function")

		u.dialog().Request("PUBLISH", dataPreferred, "Event: poc-settings", "Expires: 0").Send(u.about()).Expect(200)
		d.Expect("BYE").Reply(200).Send()
		for u.Waiting("NOTIFY") {
			u.Expect("NOTIFY").Has("Subscription-State: terminated").Reply(200).Send()
		}
	})
}
