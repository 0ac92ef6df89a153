package mbms_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/mbms"
)

var ann, bob = mbms.Client{User: "ann"}, mbms.Client{User: "bob"}

func status(c mbms.Client, s mbms.Status, t mbms.TMGI, sessions ...string) mbms.Event {
	listening := mbms.ListeningStatus{Status: s, Sessions: sessions, TMGIs: []mbms.TMGI{t}}
	if len(sessions) == 0 {
		listening.GeneralPurpose = new(s == mbms.Listening)
	}
	return mbms.ReceiveStatus{Client: c, Info: mbms.Info{Listening: []mbms.ListeningStatus{listening}}}
}

func suspension(c mbms.Client, s mbms.Status, t mbms.TMGI) mbms.Event {
	return mbms.ReceiveStatus{Client: c, Info: mbms.Info{Suspension: &mbms.SuspensionStatus{Status: s, Suspended: []mbms.TMGI{t}}}}
}

var request = mbms.FloorRequested{Session: "s"}

const (
	unmaps     = "Unmap on 104; Unmap on 100"
	mapsSecond = "mapped g A:106; Map on 100"
)

// conversing returns a server whose call s is on bearer A, with no listener yet.
func conversing(t *testing.T, cfg mbms.SchedulerConfig) (*script, *mbms.Scheduler) {
	m, err := mbms.NewScheduler(cfg)
	if err != nil {
		t.Fatal(err)
	}
	s := &script{t, m, epoch}
	s.step(mbms.AddClient{Client: bob}, "")
	s.step(mbms.AddBearer{Bearer: mbms.Bearer{TMGI: tmgiA, Control: controlA, Capacity: 2}}, "announce A[0] to bob")
	s.step(mbms.AddClient{Client: ann}, "announce A[0] to ann")
	for _, c := range []mbms.Client{ann, bob} {
		s.step(mbms.AddMember{Group: "g", Session: "s", Client: c}, "")
		s.step(request, "")
		s.step(status(c, mbms.Listening, tmgiA), "")
	}
	s.idle()
	s.step(request, "mapped g A:102; Map on 100")
	s.step(request, "")
	return s, m
}

func TestSchedulerTimers(t *testing.T) {
	s, m := conversing(t, mbms.SchedulerConfig{})
	s.step(status(ann, mbms.Listening, tmgiA, "s"), "ann multicast")
	s.tick(500*time.Millisecond, "Map on 100")
	s.step(mbms.ForwardMedia{Session: "s"}, "")
	for range 59 {
		s.tick(500*time.Millisecond, "Map on 100")
	}
	s.tick(500*time.Millisecond, "ann unicast; unmapped g; "+unmaps)
	s.step(status(bob, mbms.Listening, tmgiA, "s"), "")
	s.tick(200*time.Millisecond, unmaps)
	if m.State("s") != mbms.Unmapping {
		t.Errorf("state %v", m.State("s"))
	}
	s.tick(200*time.Millisecond, unmaps)
	s.tick(200*time.Millisecond, unmaps) // TS 24.380 10.2.3.9: the last expiry sends one too
	s.idle()
	s.step(request, mapsSecond)
}

// TS 24.379 14.3.3.1: a client reports a suspension unless it is told "false".
func TestAnnouncementSaysWhetherToReport(t *testing.T) {
	for _, want := range []bool{false, true} {
		m, _ := mbms.NewScheduler(mbms.SchedulerConfig{})
		(&script{t, m, epoch}).step(mbms.AddClient{Client: bob}, "")
		out, err := m.Handle(epoch, mbms.AddBearer{Bearer: mbms.Bearer{TMGI: tmgiA, Control: controlA, ReportSuspension: want}})
		if err != nil {
			t.Fatal(err)
		}
		if got := out[0].(mbms.SendAnnouncement).Announcement.ReportSuspension; got == nil || *got != want {
			t.Errorf("report-suspension is %v, want %v", got, want)
		}
	}
}

func TestSchedulerSendsEachFloorMessageOnce(t *testing.T) {
	s, _ := conversing(t, mbms.SchedulerConfig{})
	for _, c := range []struct {
		sequence uint16
		want     string
	}{{65535, "floor on 104"}, {65535, ""}, {1, "floor on 104"}, {0, ""}} {
		s.step(mbms.ForwardFloor{Session: "s", Sequence: c.sequence}, c.want)
	}
}

func TestSchedulerReturnsAMemberToUnicast(t *testing.T) {
	for name, c := range map[string]struct {
		event mbms.Event
		want  string
	}{
		"left the subchannel": {status(ann, mbms.NotListening, tmgiB, "s"), "ann unicast"},
		"left the bearer":     {status(ann, mbms.NotListening, tmgiA), "ann unicast"},
		"left the call":       {mbms.RemoveMember{Session: "s", Client: ann}, "ann unicast"},
		"gone":                {mbms.RemoveClient{Client: ann}, "ann unicast"},
		"restarted":           {mbms.AddClient{Client: ann}, "ann unicast; announce A[0] to ann"},
	} {
		t.Run(name, func(t *testing.T) {
			s, m := conversing(t, mbms.SchedulerConfig{})
			s.step(status(ann, mbms.Listening, tmgiB, "s"), "")
			s.step(status(ann, mbms.Listening, tmgiA, "s", "other"), "ann multicast")
			s.step(status(bob, mbms.Listening, tmgiA, "s"), "bob multicast")
			s.step(c.event, c.want)
			if got := m.Listeners("s"); !slices.Equal(got, []mbms.Client{bob}) {
				t.Errorf("listeners %v", got)
			}
		})
	}
}

func TestSchedulerWaitsForKeys(t *testing.T) {
	s, _ := conversing(t, mbms.SchedulerConfig{Keys: true})
	accepted, listens := mbms.KeyAccepted{Session: "s", To: ann}, status(ann, mbms.Listening, tmgiA, "s")
	s.step(accepted, "")
	s.step(listens, "key to ann")
	s.step(listens, "")
	s.step(status(ann, mbms.NotListening, tmgiA, "s"), "")
	s.step(listens, "key to ann")
	s.step(accepted, "ann multicast")
	s.step(status(ann, mbms.NotListening, tmgiA, "s"), "ann unicast")
	s.step(listens, "ann multicast")
	s.step(mbms.SetMulticast{Session: "s"}, "Application on 104; ann unicast; unmapped g; "+unmaps)
	s.step(request, "")
	s.step(mbms.SetMulticast{Session: "s", On: true}, mapsSecond)
	s.tick(500*time.Millisecond, "Map on 100")
	s.step(listens, "key to ann")
}

func TestSchedulerSuspensionAndRelease(t *testing.T) {
	s, _ := conversing(t, mbms.SchedulerConfig{})
	s.step(suspension(bob, mbms.Suspending, tmgiA), "Application on 104; unmapped g; "+unmaps)
	s.step(request, "")
	s.step(suspension(bob, mbms.NotSuspending, tmgiA), "")
	s.step(request, mapsSecond)
	s.step(mbms.RemoveMember{Session: "s", Client: ann}, "")
	s.step(mbms.RemoveMember{Session: "s", Client: bob}, "unmapped g; Unmap on 108; Unmap on 100")
	s.idle()
}

func TestSchedulerChoosesAmongBearers(t *testing.T) {
	s, _ := conversing(t, mbms.SchedulerConfig{})
	s.step(mbms.AddBearer{Bearer: mbms.Bearer{TMGI: tmgiB, Control: controlB, Capacity: 1, ServiceAreas: []mbms.ServiceArea{7}}},
		"announce B[7] to ann; announce B[7] to bob")
	s.step(status(ann, mbms.Listening, tmgiB), "")
	for _, session := range []string{"t", "u", "v"} {
		s.step(mbms.AddMember{Group: "h", Session: session, Client: bob}, "")
	}
	s.step(mbms.SetMulticast{Session: "t", On: true}, "mapped h A:106; Map on 100")
	s.step(mbms.SetMulticast{Session: "u", On: true}, "mapped h B:202; Map on 200")
	s.refuses(mbms.SetMulticast{Session: "v", On: true}, mbms.ErrBusy)
	s.step(mbms.RemoveBearer{TMGI: tmgiB}, "unmapped h; Unmap on 204; Unmap on 200; announce B[] to ann; announce B[] to bob")
}

func TestSchedulerRefusals(t *testing.T) {
	s, _ := conversing(t, mbms.SchedulerConfig{})
	for _, b := range []mbms.Bearer{
		{TMGI: tmgiA, Control: controlB}, {TMGI: tmgiB, Control: port(108)}, {TMGI: tmgiB, Control: port(65530)},
		{TMGI: tmgiB, Control: netip.MustParseAddrPort("192.0.2.1:9")}, {TMGI: mbms.TMGI{MCC: "1"}, Control: controlB},
	} {
		s.refuses(mbms.AddBearer{Bearer: b}, mbms.ErrInvalid)
	}
	s.refuses(mbms.AddMember{Session: "s"}, mbms.ErrInvalid)
	s.refuses(mbms.RemoveBearer{TMGI: tmgiB}, mbms.ErrUnknown)
	s.refuses(mbms.SetMulticast{Session: "none"}, mbms.ErrUnknown)
	s.refuses(status(mbms.Client{User: "eve"}, mbms.Listening, tmgiA), mbms.ErrUnknown)
	s.refuses(mbms.CallLeft{}, mbms.ErrEvent)
}

// Whatever happens, only members of a call that is on a bearer are off unicast, and no
// two calls share a subchannel.
func FuzzScheduler(f *testing.F) {
	f.Add([]byte("\x00\x01\x81\x02\x82\x03\x83\x04\x05\x06\x07\x08\x09\x0a\x0b\x0c\x0d\x1e"), true)
	f.Add([]byte("\x00\x01\x02\x12\x03\x04\x14\x05\x4d\x4d\x4d\x04\x08\x0e"), false)
	f.Fuzz(func(t *testing.T, events []byte, keys bool) {
		m, _ := mbms.NewScheduler(mbms.SchedulerConfig{Keys: keys, MinListeners: 1, T15: 5 * time.Second})
		now, channels, moved := epoch, map[string]mbms.Subchannel{}, map[mbms.RemoveMember]bool{}
		for _, b := range events {
			c, session, which := []mbms.Client{ann, bob}[b>>7], []string{"s", "t"}[b>>4&1], b>>5&1
			tmgi := []mbms.TMGI{tmgiA, tmgiB}[which]
			now = now.Add(time.Duration(b>>6&1) * 2 * time.Second)
			outputs, _ := m.Handle(now, []mbms.Event{
				mbms.AddBearer{Bearer: mbms.Bearer{TMGI: tmgi, Control: port(100 + 20*uint16(which)), Capacity: 1 + int(which)}}, mbms.AddClient{Client: c},
				mbms.AddMember{Group: session, Session: session, Client: c}, status(c, mbms.Listening, tmgi), mbms.FloorRequested{Session: session},
				status(c, mbms.Listening, tmgi, session), mbms.KeyAccepted{Session: session, To: c}, status(c, mbms.NotListening, tmgi),
				mbms.SetMulticast{Session: session, On: which == 0}, suspension(c, mbms.Suspending, tmgi), mbms.RemoveMember{Session: session, Client: c},
				mbms.RemoveClient{Client: c}, mbms.RemoveBearer{TMGI: tmgi}, mbms.Tick{}, mbms.ForwardFloor{Session: session, Sequence: uint16(b)}, nil,
			}[b&15])
			for _, o := range outputs {
				switch o := o.(type) {
				case mbms.Mapped:
					channels[o.Session] = o.Subchannel
				case mbms.Unmapped:
					delete(channels, o.Session)
				case mbms.SetDelivery:
					moved[mbms.RemoveMember{Session: o.Session, Client: o.Client}] = o.Multicast
				case mbms.SendControl:
					if _, err := o.Message.MarshalBinary(); err != nil {
						t.Fatal(err)
					}
				}
			}
			if len(channels) == 2 && channels["s"] == channels["t"] {
				t.Fatalf("shared: %v", channels)
			}
			for member, multicast := range moved {
				_, mapped := channels[member.Session]
				if mapped != (m.State(member.Session) == mbms.Active) || multicast && !mapped || multicast != slices.Contains(m.Listeners(member.Session), member.Client) {
					t.Fatalf("%+v: multicast %v, mapped %v, %v", member, multicast, mapped, m.State(member.Session))
				}
			}
		}
	})
}
