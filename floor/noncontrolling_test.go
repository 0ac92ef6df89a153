package floor_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/go-mcptt/mcptt/floor"
)

// references are the first temporary identifiers that Seed 0 gives.
var references = func() (list []uint32) {
	for random := rand.NewPCG(0, 0); len(list) < 8; {
		list = append(list, uint32(random.Uint64()))
	}
	return list
}()

// A transcript writes the temporary identifiers as @a, @b and so on.
var withReferences, withNames = func() (*strings.Replacer, *strings.Replacer) {
	var pairs []string
	for i, reference := range references {
		pairs = append(pairs, "@"+letter(MemberID(i+1)), fmt.Sprint(reference))
	}
	forward := strings.NewReplacer(pairs...)
	slices.Reverse(pairs)
	return forward, strings.NewReplacer(pairs...)
}()

// nonControllingCommand plays the commands of merging, splitting and relaying, and reports whether words was one.
func (p *player) nonControllingCommand(words []string) bool {
	n, isNonControlling := p.machine.(*NonControlling)
	list := func(v any) string { return "[" + showValue(reflect.ValueOf(v)) + "]" }
	switch {
	case words[0] == "merge":
		config := NonControllingConfig{SSRC: 77}
		fill(&config, words[1:])
		p.become(p.machine.(*Server).Merge(p.now, config))
	case words[0] == "split":
		config := ServerConfig{SSRC: 99}
		fill(&config, words[1:])
		p.become(n.Split(p.now, config))
	case words[0] == "media" && isNonControlling:
		id := memberNamed(words[1])
		p.handle("media", ReceiveMemberMedia{Member: id, SSRC: uint32(30 + id)})
	case words[0] == "relay":
		p.print("heard by %s", list(n.AppendRelayListeners(nil, uint32(must(strconv.ParseUint(words[1], 10, 32))))))
	case words[0] == "queue":
		var queued []MemberID
		for _, claim := range p.machine.(interface{ Queue() []Claim }).Queue() {
			queued = append(queued, claim.Member)
		}
		p.print("%s", list(queued))
	case words[0] == "hears" && isNonControlling:
		for _, id := range p.members {
			if listeners := n.AppendListeners(nil, id); n.Relays(id) || listeners != nil {
				p.print("%s is relayed: %v, and heard directly by %s", letter(id), n.Relays(id), list(listeners))
			}
		}
	default:
		return false
	}
	return true
}

func (p *player) become(next machine, outputs []Output, err error) {
	if p.printOutputs(outputs, err); err != nil {
		return
	}
	for _, s := range standings(p.machine, p.members) {
		if s.state != "Start-stop" {
			p.t.Errorf("the old machine is left in %q", s.state)
		}
	}
	p.machine = next
	for _, s := range standings(next, p.members) {
		if s.who == "" {
			p.print("= %s", s.state)
		} else if s.state != "Start-stop" {
			p.printFor("= ", s.who, s.state)
		}
	}
}

// The peers here are octets worked out from TS 24.380 clause 8, one field to a group. The function's SSRC is 4d,
// the controlling function's 63 and its mc_floor_ssrc 64. AAAAAAAA and BBBBBBBB are the temporary identifiers.
func TestNonControllingOnTheWire(t *testing.T) {
	const controlling, a, b = 0, 1, 2
	n := must(NewNonControlling(NonControllingConfig{SSRC: 0x4d, FloorSSRC: new(uint32(0x64))}))
	must(n.Handle(epoch, Join{Member: Member{ID: a, UserID: "sip:a@x", ParticipantType: "fire1", Queueing: true, MaxPriority: 5}}))
	must(n.Handle(epoch, Join{Member: Member{ID: b, UserID: "sip:b@x", Private: true}}))
	octets := func(text string) []byte {
		text = strings.ReplaceAll(text, "AAAAAAAA", fmt.Sprintf("%08x", references[0]))
		return unhex(t, strings.ReplaceAll(text, "BBBBBBBB", fmt.Sprintf("%08x", references[1])))
	}
	type packet struct {
		peer MemberID
		wire string
	}
	for _, step := range []struct {
		name string
		in   packet
		want []packet
	}{
		{"6.5.4.2: a request gains User ID and Track Info, and keeps an unknown field",
			packet{a, "80cc0004 0000000b 4d435054 00020300 5a02beef"},
			[]packet{
				{controlling, "80cc000b 00000064 4d435054 00020300 06077369703a614078000000 0b0e01056669726531000000AAAAAAAA 5a02beef"}}},
		{"6.5.4.2: under privacy no User ID, not even a repeated or an old-style one; the type is unknown",
			packet{b, "80cc0005 0000000c 4d435054 06026262 06026262 6d026262"},
			[]packet{{controlling, "80cc0006 00000064 4d435054 0b0e0007756e6b6e6f776e00BBBBBBBB"}}},
		{"6.5.4.6: the grant loses its Track Info, and the others get a Floor Taken that asks for no Floor Ack",
			packet{controlling, "91cc000b 00000063 4d435054 0102001e 0e06000000210000 00020300 0b0e01056669726531000000AAAAAAAA 0d028500"},
			[]packet{
				{a, "91cc0007 0000004d 4d435054 0102001e 0e06000000210000 00020300 0d028500"},
				{b, "82cc000b 0000004d 4d435054 04077369703a614078000000 05020001 08020001 0d028500 0e06000000210000 13010000"}}},
		{"6.5.4.5: the Floor Ack carries only the reference",
			packet{a, "8acc0004 0000000b 4d435054 0a020000 0c020100"},
			[]packet{{controlling, "8acc0006 00000064 4d435054 0a020000 0c020100 0b060000AAAAAAAA"}}},
		{"6.5.4.7: a denial finds its member",
			packet{controlling, "83cc0007 00000063 4d435054 02020001 0b0e0007756e6b6e6f776e00BBBBBBBB"},
			[]packet{{b, "83cc0003 0000004d 4d435054 02020001"}}},
		{"6.5.4.3: a release carries the queueing capability and the reference",
			packet{a, "84cc0002 0000000b 4d435054"},
			[]packet{{controlling, "84cc0004 00000064 4d435054 0b060100AAAAAAAA"}}},
		{"6.5.4.8: Floor Idle is renumbered, and acknowledged with source 3",
			packet{controlling, "95cc0004 00000063 4d435054 08020777 0d028500"},
			[]packet{
				{a, "85cc0004 0000004d 4d435054 08020002 0d028500"},
				{b, "85cc0004 0000004d 4d435054 08020002 0d028500"},
				{controlling, "8acc0004 00000064 4d435054 0a020003 0c020500"}}},
	} {
		var event Event = ReceiveFrom{step.in.peer, parseOne(t, octets(step.in.wire))}
		if step.in.peer == controlling {
			event = Receive{parseOne(t, octets(step.in.wire))}
		}
		var got, want []packet
		for _, o := range must(n.Handle(epoch, event)) {
			switch o := o.(type) {
			case Send:
				got = append(got, packet{controlling, fmt.Sprintf("%x", encode(t, o.Message))})
			case SendTo:
				got = append(got, packet{o.Member, fmt.Sprintf("%x", encode(t, o.Message))})
			}
		}
		for _, p := range step.want {
			want = append(want, packet{p.peer, fmt.Sprintf("%x", octets(p.wire))})
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s:\n got %v\nwant %v", step.name, got, want)
		}
	}
}

func TestFullTrackInfoIsRefused(t *testing.T) {
	n := must(NewNonControlling(NonControllingConfig{}))
	must(n.Handle(epoch, Join{Member: Member{ID: 1, Constituent: true}}))
	full := &TrackInfo{Queueing: true, References: make([]uint32, 63)}
	for _, msg := range []Message{&Request{TrackInfo: full}, &Release{TrackInfo: full}} {
		outputs, err := n.Handle(epoch, ReceiveFrom{1, parseOne(t, encode(t, msg))})
		if !errors.Is(err, ErrTooLong) || outputs != nil || n.Queue() != nil {
			t.Errorf("%v: %v, %v", msg.Header().Type, outputs, err)
		}
	}
}

func TestMergeDeniesARequestWithFullTrackInfo(t *testing.T) {
	s := must(NewServer(ServerConfig{}))
	must(s.Handle(epoch, Join{Member: Member{ID: 1}, ImplicitRequest: true}))
	must(s.Handle(epoch, Join{Member: Member{ID: 2, Constituent: true, Queueing: true}}))
	must(s.Handle(epoch, ReceiveFrom{2, &Request{TrackInfo: &TrackInfo{Queueing: true, References: make([]uint32, 63)}}}))
	n, outputs, err := s.Merge(epoch, NonControllingConfig{})
	if err != nil || n.Queue() != nil || outputs[0].(SendTo).Message.Header().Type != TypeDeny {
		t.Errorf("got %v, %v", outputs, err)
	}
}

func TestRefusedMergeOrSplitLosesNothing(t *testing.T) {
	s := must(NewServer(ServerConfig{}))
	must(s.Handle(epoch, Join{Member: Member{ID: 1}, ImplicitRequest: true}))
	if _, _, err := s.Merge(epoch, NonControllingConfig{C8: -1}); !errors.Is(err, ErrInvalid) || s.MemberState(1) != MemberPermitted {
		t.Errorf("merge: %v in %q", err, s.MemberState(1))
	}
	n, _, _ := s.Merge(epoch, NonControllingConfig{})
	if _, _, err := n.Split(epoch, ServerConfig{T1: -1}); !errors.Is(err, ErrInvalid) || n.MemberState(1) != NonControllingHasPermission {
		t.Errorf("split: %v in %q", err, n.MemberState(1))
	}
	must(s.Handle(epoch, CallEnding{}))
	if _, _, err := s.Merge(epoch, NonControllingConfig{}); !errors.Is(err, ErrState) {
		t.Errorf("merge of a call that ends: %v", err)
	}
}

func TestPeersCannotGrowANonControllingFunction(t *testing.T) {
	n := must(NewNonControlling(NonControllingConfig{}))
	must(n.Handle(epoch, Join{Member: Member{ID: 1, Constituent: true}}))
	bursts := 0
	for i := range uint32(400) {
		must(n.Handle(epoch, ReceiveFrom{1, &Request{TrackInfo: &TrackInfo{Queueing: true, References: []uint32{i}}}}))
		grant := &Granted{Indicator: new(IndicatorMultiTalker), TrackInfo: &TrackInfo{References: []uint32{1000 + i, references[0]}}}
		if slices.Contains(must(n.Handle(epoch, Receive{grant})), Output(BurstStarted{1})) {
			bursts++
		}
	}
	if len(n.Queue()) != 253 || bursts != 63 {
		t.Errorf("%d queued and %d talking", len(n.Queue()), bursts)
	}
}

func TestUnreadableCancelListIsNotPassedOn(t *testing.T) {
	n := must(NewNonControlling(NonControllingConfig{}))
	must(n.Handle(epoch, Join{Member: Member{ID: 1, MayCancelQueue: true}}))
	outputs := must(n.Handle(epoch, ReceiveFrom{1, parseOne(t, unhex(t, "8ecc0004 0000000b 4d435054 15020000 16020909"))}))
	if len(outputs) != 1 || !bytes.Equal(encode(t, outputs[0].(SendTo).Message), unhex(t, "8ecc0004 00000000 4d435054 15020001 170200ff")) {
		t.Errorf("got %v", outputs)
	}
}

func TestRelayingDoesNotAllocate(t *testing.T) {
	n := must(NewNonControlling(NonControllingConfig{}))
	must(n.Handle(epoch, Join{Member: Member{ID: 1}}))
	must(n.Handle(epoch, Join{Member: Member{ID: 2}}))
	must(n.Handle(epoch, Receive{&Granted{AudioSSRC: new(uint32(31)), TrackInfo: &TrackInfo{References: references[:1]}}}))
	listeners, relays := make([]MemberID, 0, 2), false
	allocations := testing.AllocsPerRun(10, func() {
		must(n.Handle(epoch, ReceiveMemberMedia{Member: 1, SSRC: 31}))
		must(n.Handle(epoch, ReceiveMedia{31}))
		relays, listeners = n.Relays(1), n.AppendRelayListeners(n.AppendListeners(listeners[:0], 1), 31)
	})
	if allocations != 0 || !relays || !slices.Equal(listeners, []MemberID{2}) {
		t.Errorf("%v allocations; relayed: %v; heard by %v", allocations, relays, listeners)
	}
}
