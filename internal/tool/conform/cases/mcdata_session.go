package cases

import (
	"regexp"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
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
	return d.Request("INVITE", u.contact(), sdsAcceptTag, sdsAcceptICSI, dataPreferred+".sds",
		"Supported: timer", "Session-Expires: 1800").Send(parts...)
}

// preEstablishData is table A.2.13.3-1, with the answer of table 5.4.3.3-4.
func (u *dataUE) preEstablishData() *sim.Dialog {
	r := u.iut
	d := u.dialog()
	ok := u.invite(d, u.offer("11111111"), dataInfo(sim.El("anyExt", sim.El("pre-established-session-ind", "true")))).Expect(200).Ack()
	ok.Has("P-Asserted-Identity: <"+u.site.DataPSI+">", "Supported: norefersub", "Require: timer", "Session-Expires: ;refresher",
		"Contact: ;+g.3gpp.mcdata.sds;"+sdsICSITag+";isfocus")
	r.Check(d.Target != u.site.DataPSI, "the session has no URI of its own")
	u.checkAnswer(ok)
	return d
}

func (u *dataUE) checkAnswer(ok *sim.Message) {
	r := u.iut
	answer := ok.SDP()
	r.Require(len(answer.Media) == 1, "SDP: want one media description, have %d", len(answer.Media))
	m := answer.Media[0]
	at := m.Addr()
	r.Check(strings.HasPrefix(u.site.SIP, at.Addr().String()+":") || !r.Simulated(), "SDP: the media are at %v", at)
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
	r.Needs(target.PreEstablished)
	operatorCan(r, line.ServerReleaseSessions)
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
	releasing := u.iut.operate(line.ServerReleaseSessions, "user", u.mcpttID)
	second.Expect("BYE").Reply(200).Send()
	releasing.OK()
	r.Omit("4 (Request-URI)", "the BYE goes to the client's Contact as RFC 3261 demands; to the session's URI a proxy would return it")
}
