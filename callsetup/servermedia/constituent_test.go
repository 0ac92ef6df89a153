package servermedia_test

import (
	"encoding/hex"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/floor"
)

// speechOf is an RTP packet with an SSRC.
const speechOf = "80630001 00000000 %s f3c0"

func (e *end) talks(ssrc string) { e.send(servermedia.SpeechPort, octets(e, with(speechOf, ssrc))) }

// heardBy checks who has had speech since the last time.
func (p *plane) heardBy(want ...*end) {
	p.Helper()
	for _, e := range p.ends {
		if got := e.take(servermedia.SpeechPort); (len(got) == 1) != slices.Contains(want, e) {
			p.Fatalf("end %d has %d packets of speech", e.id, len(got))
		}
	}
}

// getsTypes checks the first octets of the floor messages that have come.
func (e *end) getsTypes(want string) {
	e.Helper()
	var got []byte
	for _, packet := range e.opened(servermedia.FloorPort) {
		got = append(got, packet[0])
	}
	if hex.EncodeToString(got) != want {
		e.Fatalf("end %d gets the types %x, want %s", e.id, got, want)
	}
}

const granted, taken, idle, revoke = "81", "82", "85", "86"

// groupCall returns a call of two clients, and a controlling function that is not in it yet.
func groupCall(p *plane) (call *servermedia.Call, a, b, up *end) {
	a, b, up = p.newClient(), p.newClient(), p.newPeer()
	a.member.Floor.Member.MaxPriority, a.member.Floor.Member.AudioSSRC = 3, new(uint32(0xa0a0))
	b.member.Floor.Member.Queueing, up.member.Controlling = true, true
	call = p.start(controlling.StartMedia{Floor: &floor.ServerConfig{}}, a, b)
	a.getsTypes(idle)
	b.getsTypes(idle)
	return call, a, b, up
}

func TestAConstituentGroupsFloorIsTheControllingFunctions(t *testing.T) {
	p := newPlane(t)
	call, a, b, up := groupCall(p)
	p.attach(call, up)

	// The priority is cut to the member's, and User ID and Track Info (TS 24.380 8.2.3.13) are added.
	a.says(with(requestOf, clientSSRC))
	request := up.gets("80cc0008 ........ 4d435054 00020300 06027531 0b0e0007 756e6b6e 6f776e00 ........")[0]
	track := "0b060000" + hex.EncodeToString(request[len(request)-4:])
	a.talks("0000beef")
	p.heardBy()
	a.getsTypes(revoke)

	up.says("81cc0007 0000000a 4d435054 0102001e 0e060000 beef0000" + track)
	a.getsTypes(granted)
	b.getsTypes(taken)
	a.talks("0000beef")
	p.heardBy(up)
	up.talks("0000beef")
	p.heardBy(b)
	if talkers := call.Talkers(); !slices.Equal(talkers, []controlling.ID{a.id}) {
		t.Errorf("talkers %v", talkers)
	}

	a.says(with(releaseOf, clientSSRC))
	up.gets("84cc0004 ........ 4d435054" + track)
	up.says("82cc0005 0000000a 4d435054 04027539 0e060000 cafe0000")
	a.getsTypes(taken)
	b.getsTypes(taken)
	up.talks("0000cafe")
	p.heardBy(a, b)
}

func TestATalkerOutlastsAMergeAndASplit(t *testing.T) {
	p := newPlane(t)
	call, a, b, up := groupCall(p)
	a.says(with(requestOf, clientSSRC))
	b.says(with(requestOf, clientSSRC))
	a.inbox, b.inbox = nil, nil

	p.attach(call, up)
	handOver := told[servermedia.Tell](p)[0].Event.(participating.HandOver)
	if r := handOver.Speakers[0].Request; handOver.Leg != up.id || r.SSRC != 0xa0a0 || r.UserID != "u1" || *r.Priority != 3 {
		t.Errorf("handed over %+v", r)
	}
	a.talks("0000a0a0")
	p.heardBy(b)
	up.gets()
	p.carryOut(call.Handle(p.now, servermedia.Control{Output: controlling.Prioritize{Events: []floor.Event{floor.MergeConfirmed{}}}}))
	up.getsTypes("80") // the request that was queued
	a.talks("0000a0a0")
	p.heardBy(b, up)

	p.carryOut(call.Handle(p.now, servermedia.Control{Output: controlling.Detach{Leg: up.id}}))
	a.talks("0000a0a0")
	p.heardBy(b)
	b.inbox = nil
	a.says(with(releaseOf, clientSSRC))
	b.getsTypes(granted)
}
