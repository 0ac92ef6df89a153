package offnetwork

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/monp"
)

// flood hands in a thousand datagrams a second for 20 s, and returns how many the radio sent.
func (s *script) flood(datagram func(i int) Receive) (sent int) {
	for i := range 20_000 {
		s.now = s.now.Add(time.Millisecond)
		for _, ev := range []Event{datagram(i), Tick{}} {
			out, _ := s.m.Handle(s.now, ev)
			for _, o := range out {
				if _, ok := o.(Send); ok {
					sent++
				} else if _, ok := o.(Signal); ok {
					s.show(o) // it counts the ports
				}
			}
		}
	}
	return sent
}

func (s *script) checkBounds() {
	s.t.Helper()
	m := s.m
	if len(m.peers) > maxPeers || len(m.calls) > 2*defaultMaxCalls+2 || len(m.alerts) > maxAlerts || s.ports != len(m.calls) ||
		len(m.data.inbox.Values) > maxRemembered {
		s.t.Fatalf("the radio holds %d peers, %d calls with %d sets of ports, %d alerts and %d messages",
			len(m.peers), len(m.calls), s.ports, len(m.alerts), len(m.data.inbox.Values))
	}
}

func TestAFloodIsAnsweredWithinBounds(t *testing.T) {
	for _, c := range []struct {
		message     string // with # for a number that grows
		least, most int    // datagrams a second
	}{
		{"Probe", 15, 26},
		{"Announcement Refresh=1ms CallID=# Started=-#", 0, 1},
		{"Announcement Confirm CallID=# Started=9", 0, 2},
		{"Announcement CallType=3 Changed=#", 0, 0},
		{"Broadcast CallID=#", 0, 1},
		{"Setup Caller=sip:u#", 10, 3*11 + 1},
		{"Setup Caller=sip:u# Mode=1 CallType=6", 10, 12},
		{"Setup Caller=sip:u# SDP=forged", 10, 12},
		{"Alert Originator=sip:u#", 12, 13},
		{"Data Sender=sip:u# Disposition=1", 49, 5*11 + 1},
	} {
		t.Run(c.message, func(t *testing.T) {
			t.Parallel()
			s := newScript(t)
			s.do("given new Keyed; receive Announcement")
			sent := s.flood(func(i int) Receive {
				words := strings.Fields(strings.ReplaceAll(c.message, "#", fmt.Sprint(i+1000)))
				return s.datagram(words[0], words[1:])
			})
			s.checkBounds()
			if sent/20 < c.least || sent/20 > c.most {
				t.Errorf("the radio sent %d datagrams a second, want %d to %d", sent/20, c.least, c.most)
			}
		})
	}
}

func TestAFloodLeavesRoomForWhatMatters(t *testing.T) {
	s := newScript(t)
	s.settings.Groups[0].Members = map[string]uint8{"sip:b": 1}
	s.do("configure")
	s.flood(func(i int) Receive {
		if i%2 == 0 {
			return s.datagram("Alert", []string{fmt.Sprint("Originator=sip:u", i)})
		}
		return s.datagram("Setup", []string{fmt.Sprint("Caller=sip:u", i), "Mode=1", "CallType=6"})
	})
	s.lines = nil
	s.do("receive Alert")
	s.do("receive Announcement")
	if got := strings.Join(s.lines, "\n"); !strings.Contains(got, "AlertReceived") || !strings.Contains(got, "Established") {
		t.Errorf("after the flood, a member's alert and the group's call gave:\n%s", got)
	}
}

func TestWhatIsTooLargeOrMalformedIsDropped(t *testing.T) {
	long := "sip:" + strings.Repeat("x", maxID)
	for command, want := range map[string]string{
		"receive Announcement Originator=" + long:               "is not a URI",
		"receive Announcement ChangedBy=sip:\x1b[2J":            "is not a URI",
		"receive Announcement CallType=5":                       "it is of a PRIVATE CALL",
		"receive Announcement SDP=" + strings.Repeat("x", 1025): "at most 1024",
		"receive Alert Originator=" + long:                      "is not a URI",
		"receive Setup Caller=" + long:                          "is not a URI",
		"receive Setup SDP=" + strings.Repeat("x", maxDatagram): "at most 16384",
		"receive Setup From=224.0.0.1":                          "no radio's address",
		"receive Setup From=127.0.0.1":                          "no radio's address",
		"receive Data Sender=" + long:                           "is not a URI",
	} {
		s := newScript(t)
		s.do(command)
		if len(s.lines) != 1 || !strings.HasPrefix(s.lines[0], "dropped") || !strings.Contains(s.lines[0], want) {
			t.Errorf("%.60s: got %.300q, want %q", command, s.lines, want)
		}
	}
}

func TestAStrangersAdditionsAreNotRepeated(t *testing.T) {
	s := newScript(t)
	d := s.datagram("Announcement", []string{"Refresh=1ms"})
	plain := string(d.Data)
	d.Data = append(d.Data, 0x80, 0x7f, 0, 1, 0xee)
	s.handle(d)
	at, _ := s.m.Deadline()
	out, _ := s.m.Handle(at, Tick{})
	if len(out) != 1 || string(out[0].(Send).Data) != plain || at.Sub(epoch) < 2*minRefresh/3 {
		t.Errorf("after %v the radio sent %x", at.Sub(epoch), out)
	}
}

var fuzzCommands = []string{
	"call", "call Talk Priority=2 Alert", "call Broadcast", "private", "private Commencement=1 Priority=2", "accept", "decline",
	"hangup", "upgrade Priority=1", "upgrade Priority=2 Talk", "downgrade Alert", "alert", "unalert", "media",
	"post Group=sip:g Notify=3", "read", "wait 40ms", "wait 1s", "wait 31s", "configure ManualAnswer",
	"configure MaxDuration=20s EmergencyTimeout=2s", "configure Address=239.2.2.2", "configure Address=239.1.1.1 Keyed",
	"receive Probe", "receive Announcement", "receive Announcement Confirm CallID=3 SDP=moved",
	"receive Announcement CallType=3 Changed=9", "receive Announcement CallType=4 Changed=5 ChangedBy=sip:c", "receive EmergencyEnd",
	"receive PerilEnd", "receive Broadcast", "receive Broadcast CallID=3", "receive BroadcastEnd", "receive Setup",
	"receive Setup Mode=1 CallID=3", "receive Setup CallType=6 SDP=keyed", "receive Setup SDP=opus CallID=4", "receive Accept",
	"receive Reject", "receive Ringing", "receive AcceptAck", "receive Release", "receive ReleaseAck", "receive Cancel",
	"receive CancelAck", "receive Alert", "receive AlertCancel", "receive Data Disposition=3", "receive Notification",
}

// FuzzMachine plays a command for each octet, and for one past their number hands in a datagram of any content.
func FuzzMachine(f *testing.F) {
	secured, _ := (&mcdata.OffNetworkMessage{Sender: "sip:b", Group: "sip:g", Secured: [][]byte{make([]byte, 35)}}).MarshalBinary()
	for i, name := range []string{"Announcement", "Broadcast", "Setup", "Alert"} {
		steps := make([]byte, 400)
		for j := range steps {
			steps[j] = byte((j*j*(2*i+1) + j*7) % 53)
		}
		f.Add(steps, newScript(f).datagram(name, nil).Data)
	}
	f.Add([]byte{255}, append([]byte{byte(monp.TypeDataCarrier)}, secured...))
	f.Fuzz(func(t *testing.T, steps, datagram []byte) {
		s := newScript(t)
		for _, step := range steps[:min(len(steps), 500)] {
			if int(step) < len(fuzzCommands) {
				s.do(fuzzCommands[step])
			} else {
				s.handle(Receive{From: peerAddress, To: groupAddress, Data: datagram})
			}
			s.checkBounds()
		}
		// With no groups and no calls, all comes to rest, and nobody is left waiting.
		s.handle(Act{Event: call.Shutdown{}})
		s.m.trace = nil
		out, _ := s.m.Handle(s.now, Configure{})
		for range 1000 {
			if at, running := s.m.Deadline(); running {
				more, _ := s.m.Handle(at, Tick{})
				out = append(out, more...)
			}
		}
		for _, o := range out {
			s.show(o)
		}
		if _, running := s.m.Deadline(); running || len(s.m.peers)+len(s.m.calls)+len(s.m.alerts)+s.ports+len(s.waiting) > 0 {
			t.Fatalf("the radio has not come to rest: %d results are owed", len(s.waiting))
		}
	})
}
