package mbms_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/mbms"
)

func announce(t mbms.TMGI, control netip.AddrPort, areas ...mbms.ServiceArea) mbms.ReceiveAnnouncement {
	return mbms.ReceiveAnnouncement{Announcement: mbms.Announcement{TMGI: t, ServiceAreas: areas, ReportSuspension: new(true)}, Control: control}
}

func port(n uint16) netip.AddrPort { return netip.AddrPortFrom(controlA.Addr(), n) }

func mapTo(group string, t mbms.TMGI, media uint16) mbms.ReceiveControl {
	return mbms.ReceiveControl{On: controlA, Message: &mbms.MapGroup{Group: group, TMGI: t, Subchannel: mbms.Subchannel{
		AudioLine: 1, FloorLine: 2, Address: controlA.Addr(), MediaPort: media, FloorPort: media + 1,
	}}}
}

const (
	movesOn  = "join 10; join 11; mapped g A:10; listening A s"
	movesOff = "leave 10; leave 11; unmapped g; not-listening A s"
	losesAll = "leave 100; leave 10; leave 11; unmapped g; not-listening A s general=false"
	regains  = "join 100; listening A general=true"
)

// listening returns a client in the call of group g, which is on bearer A in area 1.
func listening(t *testing.T) (*script, *mbms.Listener) {
	l, err := mbms.NewListener(mbms.ListenerConfig{MaxBearers: 2})
	if err != nil {
		t.Fatal(err)
	}
	s := &script{t, l, epoch}
	s.step(mapTo("g", tmgiA, 10), "")
	s.step(announce(tmgiA, controlA, 1), regains)
	s.step(mapTo("g", tmgiA, 10), "")
	s.step(mbms.CallJoined{Group: "g", Session: "s"}, "")
	s.step(mapTo("g", tmgiB, 10), "")
	s.idle()
	s.step(mapTo("g", mbms.TMGI{Service: tmgiA.Service}, 10), movesOn)
	return s, l
}

func TestListenerMapAndUnmap(t *testing.T) {
	s, l := listening(t)
	s.step(mapTo("g", tmgiA, 10), "")
	if call, ok := l.CallAt(port(11)); !ok || call.Session != "s" || l.State("g") != mbms.Active {
		t.Errorf("CallAt = %+v, %v in %v", call, ok, l.State("g"))
	}
	s.step(mbms.ReceiveControl{On: port(11), Message: &mbms.ApplicationPaging{Group: "g"}}, "paged g")
	s.step(mbms.ReceiveControl{On: port(99), Message: &mbms.UnmapGroup{Group: "g"}}, "")
	s.step(mbms.ReceiveControl{On: port(11), Message: &mbms.UnmapGroup{Group: "h"}}, "")
	for _, on := range []netip.AddrPort{port(10), port(11), controlA} {
		s.step(mbms.ReceiveControl{On: on, Message: &mbms.UnmapGroup{Group: "g"}}, movesOff)
		s.step(mbms.ReceiveControl{On: on, Message: &mbms.UnmapGroup{Group: "g"}}, "")
		if _, ok := l.CallAt(port(10)); ok {
			t.Error("the subchannel is still the call's")
		}
		s.step(mapTo("g", tmgiA, 10), movesOn)
	}
	s.step(mapTo("other", tmgiA, 10), movesOff)
	s.step(mapTo("g", tmgiA, 10), movesOn)
	s.step(mapTo("g", tmgiA, 20), "leave 10; leave 11; join 20; join 21; mapped g A:20; listening A s")
	s.step(mbms.CallLeft{Group: "g"}, "leave 20; leave 21; unmapped g")
	s.idle()
}

func TestListenerTakesMapsOnlyWhereTheyBelong(t *testing.T) {
	s, _ := listening(t)
	elsewhere, unicast := mapTo("g", tmgiA, 20), mapTo("g", tmgiA, 20)
	elsewhere.On, unicast.Message.(*mbms.MapGroup).Subchannel.Address = port(11), netip.MustParseAddr("192.0.2.1")
	s.step(elsewhere, "")
	s.step(unicast, "")
}

func TestListenerFallsBackOnSilence(t *testing.T) {
	s, _ := listening(t)
	s.tick(33*time.Second, movesOff)
	s.step(mapTo("g", tmgiA, 10), movesOn)
	s.step(mapTo("g", tmgiA, 10), "")
	s.now = s.now.Add(2 * time.Second)
	s.step(mbms.ReceiveTraffic{Group: "g"}, "")
	s.tick(3*time.Second, movesOff)
	s.idle()
}

func TestListenerLosesAndRegainsABearer(t *testing.T) {
	compressed := announce(tmgiA, controlA, 1)
	compressed.Announcement.ROHC = true
	for name, events := range map[string][2]mbms.Event{
		"cancelled":    {announce(tmgiA, netip.AddrPort{}), announce(tmgiA, controlA, 1)},
		"compressed":   {compressed, announce(tmgiA, controlA, 1)},
		"poor":         {mbms.SetReception{TMGI: tmgiA}, mbms.SetReception{TMGI: tmgiA, Good: true}},
		"out of reach": {mbms.SetServiceAreas{Areas: []mbms.ServiceArea{2}}, mbms.SetServiceAreas{Areas: []mbms.ServiceArea{2, 1}}},
		"everywhere":   {mbms.SetServiceAreas{Areas: []mbms.ServiceArea{2}}, announce(tmgiA, controlA, mbms.WholeNetwork)},
	} {
		t.Run(name, func(t *testing.T) {
			s, _ := listening(t)
			s.step(mbms.SetServiceAreas{}, "")
			s.step(events[0], losesAll)
			s.step(events[0], "")
			s.step(mapTo("g", tmgiA, 10), "")
			s.step(events[1], regains)
			s.step(mapTo("g", tmgiA, 10), movesOn)
		})
	}
}

func TestListenerSuspension(t *testing.T) {
	s, _ := listening(t)
	s.step(mbms.SetSuspension{TMGI: tmgiA, Suspending: true, Others: []mbms.TMGI{tmgiB}},
		"leave 100; leave 10; leave 11; suspending A of 2; unmapped g; not-listening A s general=false")
	s.step(mbms.SetSuspension{TMGI: tmgiA}, "join 100; not-suspending A of 1; listening A general=true")
	quiet := announce(tmgiA, controlA, 1)
	quiet.Announcement.ReportSuspension = new(false)
	s.step(quiet, "listening A general=true")
	s.step(mbms.SetSuspension{TMGI: tmgiA, Suspending: true}, "leave 100; not-listening A general=false")
}

// TS 24.379 14.3.3.1: only "false" stops the report, and only a listener makes one.
func TestSuspensionIsReportedByDefault(t *testing.T) {
	s, _ := listening(t)
	plain := announce(tmgiA, controlA, 1)
	plain.Announcement.ReportSuspension = nil
	s.step(plain, "listening A general=true")
	s.step(announce(tmgiB, netip.AddrPort{}, 1), "")
	s.step(mbms.SetSuspension{TMGI: tmgiB, Suspending: true}, "")
	s.step(mbms.SetSuspension{TMGI: tmgiB}, "")
	s.step(mbms.SetSuspension{TMGI: tmgiA, Suspending: true},
		"leave 100; leave 10; leave 11; suspending A of 1; unmapped g; not-listening A s general=false")
}

// TS 24.379 F.2.2: a status has room for one session.
func TestOneSessionInAStatus(t *testing.T) {
	s, _ := listening(t)
	s.step(mbms.CallJoined{Group: "h", Session: "t"}, "")
	s.do(mapTo("h", tmgiA, 20))
	s.step(mbms.SetReception{TMGI: tmgiA},
		"leave 100; leave 10; leave 11; leave 20; leave 21; unmapped g; unmapped h; not-listening A t; not-listening A s general=false")
}

func TestListenerWithASecondBearer(t *testing.T) {
	s, _ := listening(t)
	s.step(announce(tmgiB, netip.AddrPort{}, 1), "")
	s.step(mbms.CallJoined{Group: "h", Session: "t"}, "")
	s.step(mapTo("h", tmgiB, 20), "join 20; join 21; mapped h B:20; listening B t")
	poll := mbms.ReceiveControl{On: controlA, Message: &mbms.BearerAnnouncement{TMGI: tmgiB}}
	s.step(poll, "listening B general=true") // F.2.3: with no session, it needs general-purpose
	s.step(poll, "listening B general=true") // TS 24.380 10.3.6: each one is answered
	s.refuses(announce(mbms.TMGI{Service: 3}, controlB, 1), mbms.ErrBusy)
	s.refuses(announce(tmgiB, netip.MustParseAddrPort("192.0.2.1:9"), 1), mbms.ErrInvalid)
	s.refuses(mbms.SetReception{}, mbms.ErrUnknown)
	s.refuses(mbms.CallJoined{Group: "g"}, mbms.ErrInvalid)
	s.refuses(mbms.AddBearer{}, mbms.ErrEvent)
	s.step(mbms.SetReception{TMGI: tmgiA},
		"leave 100; leave 10; leave 11; leave 20; leave 21; unmapped g; unmapped h; not-listening B t; not-listening A s general=false")
}

func TestDuplicateMedia(t *testing.T) {
	var d mbms.Duplicates
	for i, c := range []struct {
		after    time.Duration
		ssrc     uint32
		sequence uint16
		want     bool
	}{
		{0, 1, 65534, false}, {0, 1, 1, false}, {0, 1, 65534, true}, {0, 1, 65535, false}, {0, 1, 65535, true}, {0, 2, 1, false}, {0, 1, 1, true},
		{0, 1, 200, false}, {0, 1, 258, false}, {0, 1, 257, false}, {0, 1, 200, true}, // 257 has the place that 1 had
		{0, 1, 30000, false}, {0, 1, 30000, true}, {4 * time.Second, 1, 30000, false},
	} {
		if got := d.Media(epoch.Add(c.after), c.ssrc, c.sequence); got != c.want {
			t.Errorf("packet %d, %+v: %v", i, c, got)
		}
	}
	for ssrc := range uint32(100) {
		now := epoch.Add(5*time.Second + time.Duration(ssrc))
		if d.Media(now, 1000+ssrc, 0) || d.Media(now, 1, uint16(ssrc)) || !d.Media(now, 1, uint16(ssrc)) {
			t.Fatalf("stream %d pushed out the one in use", ssrc)
		}
	}
}

func TestDuplicateFloor(t *testing.T) {
	var d mbms.Duplicates
	const unicast, multicast = false, true
	for i, c := range []struct {
		after      time.Duration
		sequence   uint16
		path, want bool
	}{
		{0, 65535, unicast, false}, {0, 0, unicast, false}, {0, 65535, multicast, true}, {0, 0, multicast, true}, {0, 1, multicast, false},
		{0, 0, unicast, true}, {0, 1, unicast, false}, {0, 1, unicast, false}, {4 * time.Second, 0, multicast, false},
	} {
		if got := d.Floor(epoch.Add(c.after), c.sequence, c.path); got != c.want {
			t.Errorf("message %d, %+v: %v", i, c, got)
		}
	}
}

// Whatever happens, joins and leaves pair up, and the server is never left believing
// that the client hears a call that it does not.
func FuzzListener(f *testing.F) {
	f.Add([]byte("\x10\x01\x02\x02\x13\x02\x04\x14\x02\x05\x16\x90\x81\x82\xf9\x00\x07\x08"))
	f.Fuzz(func(t *testing.T, events []byte) {
		l, _ := mbms.NewListener(mbms.ListenerConfig{})
		now, joined, believed := epoch, map[netip.AddrPort]bool{}, map[string]bool{}
		for _, b := range events {
			which, n := b>>7, b>>4&7
			tmgi, group := []mbms.TMGI{tmgiA, tmgiB}[which], []string{"g", "h"}[which]
			now = now.Add(time.Duration(n) * time.Second)
			areas := []mbms.ServiceArea{1, 2}[:n%3]
			ev := []mbms.Event{
				announce(tmgi, []netip.AddrPort{controlA, controlB, {}}[n/3], areas...), mbms.CallJoined{Group: group, Session: group},
				mapTo(group, []mbms.TMGI{tmgiA, tmgiB}[n%2], uint16(10+n)), mbms.ReceiveControl{On: controlA, Message: &mbms.UnmapGroup{Group: group}},
				mbms.SetReception{TMGI: tmgi, Good: n%2 == 1}, mbms.SetSuspension{TMGI: tmgi, Suspending: n%2 == 0}, mbms.SetServiceAreas{Areas: areas},
				mbms.CallLeft{Group: group}, mbms.ReceiveControl{On: controlA, Message: &mbms.BearerAnnouncement{TMGI: tmgi}}, mbms.Tick{},
			}[b&15%10]
			if ev == (mbms.CallLeft{Group: group}) {
				delete(believed, group)
			}
			outputs, err := l.Handle(now, ev)
			for _, o := range outputs {
				follow(t, o, joined, believed)
			}
			for group, hears := range believed {
				if hears != (l.State(group) == mbms.Active) {
					t.Fatalf("after %+v the server believes %v", ev, believed)
				}
			}
			if due, running := l.Deadline(); err == nil && running && !due.After(now) {
				t.Fatalf("after %+v a timer is overdue", ev)
			}
		}
	})
}

func follow(t *testing.T, o mbms.Output, joined map[netip.AddrPort]bool, believed map[string]bool) {
	flip := func(address netip.AddrPort, to bool) {
		if joined[address] == to {
			t.Fatalf("%s twice", brief(o))
		}
		joined[address] = to
	}
	switch o := o.(type) {
	case mbms.Join:
		flip(o.Address, true)
	case mbms.Leave:
		flip(o.Address, false)
	case mbms.SendStatus:
		body.Encode(t, &o.Info)
		for _, status := range o.Info.Listening {
			for _, session := range status.Sessions {
				believed[session] = status.Status == mbms.Listening
			}
		}
	}
}
