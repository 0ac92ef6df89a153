package floor_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

// annexC is table C.2.1-1 of TS 24.380: the state that each trigger leads to. A conditional row has one entry for each outcome.
var annexC = map[string]OffNetworkState{
	"OS/granted": OffNetworkHasNoPermission, "OS/media": OffNetworkHasNoPermission, "OS/press": OffNetworkPendingRequest,
	"OS/request": OffNetworkPendingGranted, "OS/taken": OffNetworkHasNoPermission, "OS/end": OffNetworkStartStop,
	"OS/T230": OffNetworkStartStop,

	"ON/granted": OffNetworkHasNoPermission, "ON/media": OffNetworkHasNoPermission, "ON/press": OffNetworkPendingRequest,
	"ON/release": OffNetworkSilence, "ON/T203": OffNetworkSilence, "ON/end": OffNetworkStartStop,

	"OR/T201": OffNetworkPendingRequest, "OR/C201": OffNetworkHasPermission, "OR/granted-me": OffNetworkHasPermission,
	"OR/deny": OffNetworkHasNoPermission, "OR/media": OffNetworkPendingRequest, "OR/granted": OffNetworkPendingRequest,
	"OR/request": OffNetworkPendingRequest, "OR/taken": OffNetworkPendingRequest, "OR/position": OffNetworkQueued,
	"OR/let-go": OffNetworkSilence, "OR/end": OffNetworkStartStop,

	"OQ/accept": OffNetworkHasPermission, "OQ/deny": OffNetworkHasNoPermission, "OQ/T233": OffNetworkSilence,
	"OQ/let-go": OffNetworkHasNoPermission, "OQ/T203": OffNetworkPendingRequest, "OQ/granted-me": OffNetworkQueued,
	"OQ/granted": OffNetworkQueued, "OQ/position": OffNetworkQueued, "OQ/media": OffNetworkQueued, "OQ/ask": OffNetworkQueued,
	"OQ/end": OffNetworkStartStop, "OQ/T204": OffNetworkQueued, "OQ/C204": OffNetworkSilence,

	"OH/let-go": OffNetworkSilence, "OH/let-go-queue": OffNetworkPendingGranted, "OH/pre-empt": OffNetworkPendingGranted,
	"OH/queue": OffNetworkHasPermission, "OH/deny": OffNetworkHasPermission, "OH/release": OffNetworkHasPermission,
	"OH/position": OffNetworkHasPermission, "OH/end": OffNetworkStartStop, "OH/T206": OffNetworkHasPermission,
	"OH/T207": OffNetworkSilence, "OH/T207-queue": OffNetworkPendingGranted,

	"OG/media": OffNetworkHasNoPermission, "OG/T205": OffNetworkPendingGranted, "OG/C205": OffNetworkSilence,
	"OG/C205-queue": OffNetworkPendingGranted, "OG/press": OffNetworkPendingGranted, "OG/request": OffNetworkPendingGranted,
	"OG/release": OffNetworkPendingGranted, "OG/T233": OffNetworkSilence, "OG/T233-queue": OffNetworkPendingGranted,
	"OG/end": OffNetworkStartStop,

	"O0/originating": OffNetworkHasPermission, "O0/group": OffNetworkSilence, "O0/private": OffNetworkHasNoPermission,
	"O0/broadcast": OffNetworkHasNoPermission, "O0/press": OffNetworkPendingRequest, "O0/taken": OffNetworkHasNoPermission,
	"O0/media": OffNetworkHasNoPermission, "O0/granted": OffNetworkHasNoPermission,
}

func (p *player) checkAnnexC(rows string) {
	for row := range strings.FieldsSeq(strings.TrimSuffix(rows, "]")) {
		if want, ok := annexC[row]; ok && p.machine.(*OffNetwork).State() != want {
			p.t.Errorf("row %s ends in %q, but the annex has %q", row, p.machine.(*OffNetwork).State(), want)
		}
	}
}

func (p *player) offNetworkCommand(words []string) bool {
	if words[0] != "radio" && words[0] != "voice" {
		return false
	}
	ssrc := 10 + uint32(memberNamed(words[1]))
	if words[0] == "voice" {
		p.handle("media", ReceiveMedia{SSRC: ssrc})
		if !p.machine.(*OffNetwork).Plays(ssrc) {
			p.print("not played")
		}
		return true
	}
	fields := append([]string{words[2], fmt.Sprint("SSRC=", ssrc), "UserID=" + words[1]}, words[3:]...)
	p.handle(words[2], Receive{p.overWire(build(messageKinds, fields).Interface().(Message))})
	return true
}

// sent returns the messages that an event makes a machine send.
func sent(o *OffNetwork, now time.Time, ev Event) (messages []Message) {
	for _, out := range must(o.Handle(now, ev)) {
		if s, ok := out.(Send); ok {
			messages = append(messages, s.Message)
		}
	}
	return messages
}

// The octets are worked out from clauses 7.2.3 and 8.2, one field to a group.
func TestOffNetworkOctets(t *testing.T) {
	o, now := must(NewOffNetwork(OffNetworkConfig{SSRC: 1, UserID: "aa", Queueing: true})), epoch
	const head = "00000001 4d435054 "
	const request = "80cc0005 " + head + "00020500 06026161 0d028400"
	queueing := new(IndicatorNormal | IndicatorQueueing)
	for _, step := range []struct {
		event Event
		wire  string
	}{
		{Established{Originating: true}, "81cc0008 " + head + "0102001e 0e06000000010000 00020000 06026161 0d028400"},
		{ReleaseTalk{}, "84cc0004 " + head + "06026161 0d028000"},
		{PressTalk{Priority: 5}, request}, {Tick{}, request}, {Tick{}, request},
		{Tick{}, "82cc0006 " + head + "06026161 0d028400 0e06000000010000"},
		{Receive{&Request{SSRC: 2, UserID: "bb"}}, "83cc0004 " + head + "02020001 06026262"},
		{Receive{&Request{SSRC: 2, UserID: "bb", Indicator: queueing}}, "89cc0007 " + head + "06026161 0e06000000020000 09026262 03020100"},
		{Receive{&Request{SSRC: 3, UserID: "cc", Priority: new(uint8(6))}},
			"81cc000d " + head + "0102001e 0e06000000030000 00020600 06026363 07020001 0e06000000020000 09026262 03020100 0d028400"},
		{ReceiveMedia{SSRC: 3}, ""},
		{PressTalk{Priority: 5}, request},
		{Receive{&QueuePositionInfo{SSRC: 3, QueuedUserID: "aa"}}, ""},
		{AskQueuePosition{}, "88cc0003 " + head + "06026161"},
	} {
		now = now.Add(40 * time.Millisecond)
		var got []byte
		for _, m := range sent(o, now, step.event) {
			got = append(got, encode(t, m)...)
		}
		if want := unhex(t, step.wire); string(got) != string(want) {
			t.Errorf("after %+v:\n got %x\nwant %x", step.event, got, want)
		}
	}
}

// A stranger's requests, each under a new name, fill the queue only as far as one packet can hand it on.
func TestOffNetworkFlood(t *testing.T) {
	for length, wantQueued := range map[int]int{6: 50, 30: 22, 255: 3} {
		o := must(NewOffNetwork(OffNetworkConfig{SSRC: 1, UserID: "a", Queueing: true}))
		sent(o, epoch, Established{Originating: true})
		answers, queued, full := 0, 0, 0
		for i := range 10_000 { // in one second
			r := &Request{SSRC: uint32(2 + i), UserID: fmt.Sprintf("%0*d", length, i), Indicator: new(IndicatorQueueing)}
			for _, m := range sent(o, epoch.Add(time.Duration(i)*100*time.Microsecond), Receive{r}) {
				answers++
				if deny, ok := m.(*Deny); !ok {
					queued++
				} else if *deny.Cause == DenyQueueFull {
					full++
				}
			}
		}
		if answers != 200 || queued != wantQueued || full != answers-queued {
			t.Errorf("IDs of %d octets: %d answers, %d queued, %d told that the queue is full", length, answers, queued, full)
		}
		// The answers are spent, and still a pre-emption goes through.
		emergency := &Request{SSRC: 99_999, UserID: strings.Repeat("x", 255), Indicator: new(IndicatorEmergency)}
		grant := sent(o, epoch.Add(time.Second-1), Receive{emergency})[0].(*Granted)
		if size := len(encode(t, grant)); size > 1300 || len(grant.Queue) != wantQueued {
			t.Errorf("IDs of %d octets: a grant of %d octets hands on %d requests", length, size, len(grant.Queue))
		}

		next := must(NewOffNetwork(OffNetworkConfig{SSRC: 99_999, UserID: emergency.UserID, Queueing: true}))
		for i := range 1000 {
			grant.Queue = append(grant.Queue, QueueEntry{SSRC: 5, UserID: fmt.Sprintf("%0*d", length, 20_000+i), Info: QueueInfo{200, 0}})
		}
		sent(next, epoch, PressTalk{})
		sent(next, epoch, Receive{grant})
		if onward := sent(next, epoch, ReleaseTalk{})[0].(*Granted); len(onward.Queue) != wantQueued-1 {
			t.Errorf("IDs of %d octets: of an overlong queue, %d requests go on", length, len(onward.Queue))
		}
	}
}
