package mbms_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/xmlext"
)

func mbsUsage(content string) string {
	return `<mcptt-mbs-usage-info xmlns="urn:3gpp:ns:mcpttMbsUsage:1.0">` + content + `</mcptt-mbs-usage-info>`
}

// TS 24.379 F.2A.
var mbsBodies = []struct {
	content string
	info    mbms.Info
}{
	{
		`<mbs-listening-status><mbs-listening-status>not-listening</mbs-listening-status><unicast-listening-status>listening</unicast-listening-status>` +
			`<session-id>sip:s@x</session-id><mbs-session-id>00000A00F110</mbs-session-id></mbs-listening-status><version>1</version>`,
		mbms.Info{MBS: true, Version: 1, Listening: []mbms.ListeningStatus{
			{Status: mbms.NotListening, Unicast: mbms.Listening, Sessions: []string{"sip:s@x"}, TMGIs: []mbms.TMGI{tmgiA}},
		}},
	},
	{
		`<mbs-session-de-announcement-status><mbs-session-de-announcement-status>deleting</mbs-session-de-announcement-status>` +
			`<number-of-reported-sessions>1</number-of-reported-sessions><deleted-mbs-session-id>00000A00F110</deleted-mbs-session-id>` +
			`</mbs-session-de-announcement-status><version>1</version>`,
		mbms.Info{MBS: true, Version: 1, Suspension: &mbms.SuspensionStatus{Status: mbms.Suspending, Reported: 1, Suspended: []mbms.TMGI{tmgiA}}},
	},
	{
		`<ue-session-join-notification><mbs-multicast-joining-status>ue-session-join</mbs-multicast-joining-status>` +
			`<mbs-session-id>00000A00F110</mbs-session-id><session-id>sip:s@x</session-id></ue-session-join-notification><version>1</version>`,
		mbms.Info{MBS: true, Version: 1, Join: &mbms.JoinStatus{Status: mbms.SessionJoin, TMGI: tmgiA, Session: "sip:s@x"}},
	},
	{
		`<announcement><mbs-session-info><mbs-session-id>00000A00F110</mbs-session-id><mbs-session-mode>multicast</mbs-session-mode><GPMS>2</GPMS>` +
			`<mbs-service-areas><mbs-service-area-id>0007</mbs-service-area-id><mbs-service-area-id>010203</mbs-service-area-id></mbs-service-areas>` +
			`<report-ue-session-join-notification>true</report-ue-session-join-notification>` +
			`<multicast-mbs-session-related-info><DNN>mc</DNN><MC-ID-ref-SNSSAI>1</MC-ID-ref-SNSSAI></multicast-mbs-session-related-info>` +
			`<mbs-session-de-announcement-acknowledgement>false</mbs-session-de-announcement-acknowledgement></mbs-session-info>` +
			`<eMBMS-bearer-info><TMGI>00000B</TMGI><QCI>65</QCI><mbms-service-areas><mbms-service-area-id>0001</mbms-service-area-id></mbms-service-areas>` +
			`</eMBMS-bearer-info></announcement><version>1</version>`,
		mbms.Info{MBS: true, Version: 1, Announcements: []mbms.Announcement{
			{TMGI: tmgiA, GeneralPurpose: 2, ServiceAreas: []mbms.ServiceArea{7}, ReportSuspension: new(false), Session: &mbms.Session{
				Mode: mbms.MulticastMode, OtherAreas: [][]byte{{1, 2, 3}}, ReportJoin: new(true), DNN: "mc", Slice: "1",
			}},
			{TMGI: tmgiB, QCI: new(uint8(65)), ServiceAreas: []mbms.ServiceArea{1}},
		}},
	},
	{
		`<announcement><mbs-session-info><mbs-session-id>00000A00F110</mbs-session-id><mbs-session-mode>broadcast</mbs-session-mode>` +
			`<multicast-mbs-session-related-info></multicast-mbs-session-related-info><mbs-fsa-id>000102</mbs-fsa-id></mbs-session-info>` +
			`</announcement><version>1</version>`,
		mbms.Info{MBS: true, Version: 1, Announcements: []mbms.Announcement{
			{TMGI: tmgiA, Session: &mbms.Session{Mode: mbms.BroadcastMode, FrequencyAreas: [][]byte{{0, 1, 2}}}},
		}},
	},
	{
		`<version>1</version><anyExt><mbs-explicitMuSiK-download><group>sip:g@x</group></mbs-explicitMuSiK-download></anyExt>`,
		mbms.Info{MBS: true, Version: 1, ExplicitMuSiK: &mbms.MuSiKDownload{Groups: []string{"sip:g@x"}}},
	},
}

func TestLiteralMBSBodies(t *testing.T) {
	for _, form := range mbsBodies {
		want := mbsUsage(form.content)
		got, err := mbms.Parse([]byte(want))
		if diff := cmp.Diff(&form.info, got); err != nil || diff != "" {
			t.Errorf("Parse: %v (-want +got):\n%s", err, diff)
		}
		doc, err := form.info.Marshal()
		if err != nil || !strings.HasSuffix(strings.TrimSpace(string(doc)), want) || form.info.ContentType() != "application/vnd.3gpp.mcptt-mbs-usage-info+xml" {
			t.Errorf("Marshal: %v\n got: %s\nwant: %s", err, doc, want)
		}
	}
	if _, err := (&mbms.Info{Join: &mbms.JoinStatus{}}).Marshal(); !errors.Is(err, xmlext.ErrInvalid) {
		t.Errorf("a join status in the form for LTE: %v", err)
	}
}

func FuzzParseMBS(f *testing.F) {
	for _, form := range mbsBodies {
		f.Add([]byte(mbsUsage(form.content)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		info, err := mbms.Parse(data)
		if err != nil {
			return
		}
		if doc, err := info.Marshal(); err == nil {
			if again, err := mbms.Parse(doc); err != nil || again.MBS != info.MBS || len(again.Announcements) != len(info.Announcements) {
				t.Fatalf("%s reads as %+v, %v", doc, again, err)
			}
		}
	})
}

func TestANotificationsGroupMayHaveTheIDOfSubchannelControl(t *testing.T) {
	wantMessages(t, octets(t, "80cc0004 00000001 4d434e43 0505 7369703a61 00"), &mbms.GroupData{SSRC: 1, Group: "sip:a"})
	wantMessages(t, octets(t, "80cc0005 00000001 4d434e43"+groupField+"0201 0000"), &mbms.GroupData{SSRC: 1, Group: "sip:a", CallOngoing: new(false)})
}

// TS 24.379 14B.3.3.1 and 14B.3.5.1.
func TestAListenerJoinsAMulticastSession(t *testing.T) {
	for name, tc := range map[string]struct {
		session            mbms.Session
		join, mapped, left string
	}{
		"multicast":     {mbms.Session{Mode: mbms.MulticastMode}, "ue-session-join A; ", "ue-session-join A s; ", "; ue-session-leave A s"},
		"not to report": {session: mbms.Session{Mode: mbms.MulticastMode, ReportJoin: new(false)}},
		"broadcast":     {session: mbms.Session{Mode: mbms.BroadcastMode}},
	} {
		t.Run(name, func(t *testing.T) {
			l, _ := mbms.NewListener(mbms.ListenerConfig{})
			s := &script{t, l, epoch}
			s.step(mbms.SetServiceAreas{Areas: []mbms.ServiceArea{9}}, "")
			tc.session.OtherAreas = [][]byte{{1, 2, 3}}
			ev := mbms.ReceiveAnnouncement{Announcement: mbms.Announcement{TMGI: tmgiA, Session: &tc.session}, Control: controlA}
			s.step(ev, "join 100; "+tc.join+"listening A general=true")
			s.step(mbms.CallJoined{Group: "g", Session: "s"}, "")
			s.step(mapTo("g", tmgiA, 20), "join 20; join 21; mapped g A:20; "+tc.mapped+"listening A s")
			tc.session.OtherAreas = nil
			s.step(ev, "leave 100; leave 20; leave 21; unmapped g; not-listening A s general=false"+tc.left)
		})
	}
}

// TS 24.379 14B.2.5 and TS 24.380 10A.1.
func TestASchedulerOfAnMBSSession(t *testing.T) {
	m, _ := mbms.NewScheduler(mbms.SchedulerConfig{MinListeners: 1})
	s := &script{t, m, epoch}
	s.refuses(mbms.AddBearer{Bearer: mbms.Bearer{TMGI: tmgiB, Control: controlA, Mode: mbms.BroadcastMode}}, mbms.ErrInvalid)
	s.refuses(mbms.AddBearer{Bearer: mbms.Bearer{TMGI: tmgiA, Control: controlA, DNN: "mc"}}, mbms.ErrInvalid)
	s.step(mbms.AddBearer{Bearer: mbms.Bearer{TMGI: tmgiA, Control: controlA, Mode: mbms.MulticastMode, Notifications: true}}, "")
	s.do(mbms.AddClient{Client: ann})
	news := mbms.NotifyGroup{Data: mbms.GroupData{Group: "g", CallOngoing: new(true)}, Subscriber: ann}
	s.step(news, "")
	s.step(status(ann, mbms.Listening, tmgiA), "")
	s.step(news, "Group on 100")
	s.step(news, "")
	for range 3 {
		s.tick(200*time.Millisecond, "Group on 100")
	}
	s.idle()

	s.step(mbms.AddMember{Group: "g", Session: "s", Client: ann, FloorSSRC: 42}, "")
	out, _ := m.Handle(s.now, mbms.FloorRequested{Session: "s"})
	if sent := out[1].(mbms.SendControl).Message.(*mbms.MapGroup); !sent.MBS || sent.Subchannel.FloorSSRC != 42 {
		t.Errorf("sent %+v", sent)
	}
	joining := func(status mbms.Status) mbms.Event {
		return mbms.ReceiveStatus{Client: ann, Info: mbms.Info{MBS: true, Join: &mbms.JoinStatus{Status: status, TMGI: tmgiA}}}
	}
	s.step(joining(mbms.SessionJoin), "")
	s.step(status(ann, mbms.Listening, tmgiA, "s"), ann.User+" multicast")
	s.step(joining(mbms.SessionLeave), ann.User+" unicast")
	if m.Notifies(ann) {
		t.Error("a client that has left the session is still notified on it")
	}
}
