package servermedia_test

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/mbms"
)

var bearer = mbms.Bearer{TMGI: mbms.TMGI{Service: 1}, Control: netip.MustParseAddrPort("239.255.77.3:5000")}

// withBearer gives the server a bearer that every handset receives.
func (s *server) withBearer(cfg servermedia.BearersConfig) {
	var err error
	cfg.Rand, cfg.Scheduler.MinListeners = s.rand, 1
	s.bearers, err = servermedia.NewBearers(cfg)
	s.must(err)
	s.must(s.schedule(mbms.AddBearer{Bearer: bearer}))
	for _, h := range s.handsets {
		s.must(s.schedule(mbms.AddClient{Client: mbms.Client(h.client)}))
		s.must(h.status(mbms.ListeningStatus{Status: mbms.Listening, GeneralPurpose: new(true)}))
	}
}

func (s *server) schedule(ev mbms.Event) error {
	outputs, err := s.bearers.Handle(s.now, servermedia.Schedule{Event: ev})
	s.carryOut(outputs, nil)
	return err
}

func (h *handset) status(status mbms.ListeningStatus) error {
	status.TMGIs = []mbms.TMGI{bearer.TMGI}
	return h.schedule(mbms.ReceiveStatus{Client: mbms.Client(h.client), Info: mbms.Info{Listening: []mbms.ListeningStatus{status}}})
}

func (s *server) session() string { return s.function.State()[0].Session }

func (h *handset) listen() error {
	return h.status(mbms.ListeningStatus{Status: mbms.Listening, Sessions: []string{h.session()}})
}

func TestABearerCarriesTheAnnouncedFormat(t *testing.T) {
	for _, c := range []struct {
		name, talker, listener, said, unicast, multicast string
		protected                                        bool
	}{
		{name: "repacked", talker: aligned97, listener: efficient104, said: "8061" + alignedFrame, multicast: speech},
		{name: "octet-aligned listener", talker: efficient99, listener: aligned97, said: speech, unicast: "8061" + alignedFrame},
		{name: "listener with a mode-set", talker: lowModes, listener: lowModes, said: speech, unicast: speech},
		{name: "protected", protected: true, talker: efficient99, listener: efficient99, said: speech, multicast: speech},
		{name: "protected as 104", protected: true, talker: efficient104, listener: efficient104, said: "8068" + rest + "00", unicast: "8068" + rest + "00"},
	} {
		t.Run(c.name, func(t *testing.T) {
			a, b, _ := newServer(t, directory.Group{Chat: true, Protected: c.protected})
			a.withBearer(servermedia.BearersConfig{})
			a.join(c.talker)
			b.join(c.listener)
			a.press()
			b.must(b.listen())
			a.say(c.said)
			b.hears(c.unicast)
			if c.multicast != "" && !bytes.Equal(a.multicast[len(a.multicast)-1].Data, octets(t, c.multicast)) {
				t.Errorf("the bearer has %v", a.multicast)
			}
		})
	}
}

func TestTheGrantWaitsForTheListenersOrForListenWait(t *testing.T) {
	for _, listen := range []bool{true, false} {
		a, b := inCall(t, func(a, _ *handset) { a.withBearer(servermedia.BearersConfig{ListenWait: time.Second}) })
		a.wait(999 * time.Millisecond)
		if len(a.call.Talkers()) > 0 {
			t.Fatal("the floor was granted at once")
		}
		if listen {
			a.must(a.listen())
			a.must(b.listen())
			if !slices.ContainsFunc(a.other, func(o servermedia.Output) bool { _, ok := o.(servermedia.Wake); return ok }) {
				t.Error("the call is not woken")
			}
			a.wait(0)
		} else {
			a.wait(time.Millisecond)
		}
		if len(a.call.Talkers()) != 1 {
			t.Errorf("no grant, with listeners: %v", listen)
		}
	}
}

// FuzzBearers takes one step for each octet, and checks that a listener always gets speech one way.
func FuzzBearers(f *testing.F) {
	f.Add([]byte{0, 0x13, 3, 0x14, 4, 2, 9, 2, 5, 2, 1, 6, 0x10, 0x18, 7, 9})
	f.Fuzz(func(t *testing.T, steps []byte) {
		a, b := inCall(t, func(a, _ *handset) {
			a.withBearer(servermedia.BearersConfig{ListenWait: time.Second, Scheduler: mbms.SchedulerConfig{Keys: true}})
		})
		for _, step := range steps {
			if len(a.function.State()) == 0 {
				return
			}
			h, session := a.handsets[step>>4&1], a.session()
			switch step & 15 {
			case 0:
				h.press()
			case 1:
				h.release()
			case 2:
				talks := slices.Contains(a.call.Talkers(), a.dialog)
				a.multicast, b.inbox = nil, nil
				a.say(speech)
				onBearer := slices.Contains(a.bearers.Listeners(session), mbms.Client(b.client)) && len(a.multicast) > 0
				if talks && onBearer == (len(b.take(servermedia.SpeechPort)) > 0) {
					t.Fatalf("by multicast and by unicast: %v", onBearer)
				}
			case 3:
				_ = h.listen()
			case 4:
				download := mbms.SendKey{Group: group, Session: session, To: mbms.Client(h.client)}
				a.carryOut(a.bearers.Handle(a.now, servermedia.KeyAccepted{Download: download, Key: a.bearers.MuSiK(session)}))
			case 5:
				_ = a.schedule(mbms.RemoveBearer{TMGI: bearer.TMGI})
			case 6:
				_ = a.schedule(mbms.AddBearer{Bearer: bearer})
			case 7:
				_ = a.schedule(mbms.SetMulticast{Session: session, On: step>>4&1 == 1})
			case 8:
				h.join(efficient99)
			default:
				a.wait(time.Duration(step>>4+1) * 500 * time.Millisecond)
				a.carryOut(a.bearers.Handle(a.now, servermedia.Tick{}))
			}
		}
	})
}
