package floor_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/pion/rtcp"

	. "github.com/go-mcptt/mcptt/floor"
)

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

var usualTaken = &Taken{SSRC: 1, GrantedParty: "sip:alice@mcptt.example.org", MayRequest: new(true),
	Sequence: new(uint16(7)), Indicator: normal, AudioSSRC: new(uint32(9)), Location: &Location{}}

type machine interface {
	Handle(time.Time, Event) ([]Output, error)
	Deadline() (time.Time, bool)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// callOf returns a server whose members are numbered from 1000, so that their
// IDs are not among the small numbers that Go boxes for free.
func callOf(members int) *Server {
	s := must(NewServer(ServerConfig{}))
	for i := range members {
		must(s.Handle(epoch, Join{Member: Member{ID: MemberID(1000 + i), UserID: fmt.Sprintf("sip:%d@example.org", i), Queueing: true}}))
	}
	return s
}

// hotPaths are the operations that must not allocate.
func hotPaths() map[string]func() {
	s, p := callOf(10), must(NewParticipant(ParticipantConfig{}))
	talker, ssrc := MemberID(1000), uint32(0x12345678)
	must(s.Handle(epoch, ReceiveFrom{talker, &Request{}}))
	must(p.Handle(epoch, Receive{&Taken{AudioSSRC: &ssrc}}))
	parser, wire := new(Parser), must(usualTaken.MarshalBinary())
	buffer, listeners := make([]byte, 0, 1500), make([]MemberID, 0, 10)
	return map[string]func(){
		"decode":            func() { _, _, _ = parser.ParseMessage(wire) },
		"encode":            func() { buffer = must(usualTaken.AppendBinary(buffer[:0])) },
		"participant media": func() { must(p.Handle(epoch, ReceiveMedia{ssrc})) },
		"server media":      func() { must(s.Handle(epoch, ReceiveMediaFrom{talker})) },
		"listeners":         func() { listeners = s.AppendListeners(listeners[:0], talker) },
		"deadlines":         func() { s.Deadline(); p.Deadline() },
	}
}

func TestAllocations(t *testing.T) {
	for name, op := range hotPaths() {
		if n := testing.AllocsPerRun(100, op); n != 0 {
			t.Errorf("%s: %v allocations", name, n)
		}
	}
	wire := encode(t, usualTaken)
	if n := testing.AllocsPerRun(100, func() { _, _, _ = ParseMessage(wire) }); n != 2 {
		t.Errorf("decoding a Floor Taken: %v allocations, want the message and one string", n)
	}
}

func BenchmarkDecodeTaken(b *testing.B) {
	wire, parser := encode(b, usualTaken), new(Parser)
	for _, c := range []struct {
		name   string
		decode func() error
	}{
		{"Parser", func() error { _, _, err := parser.ParseMessage(wire); return err }},
		{"ParseMessage", func() error { _, _, err := ParseMessage(wire); return err }},
		{"Parse", func() error { _, err := Parse(wire); return err }},
		{"baseline rtcp.Unmarshal", func() error { _, err := rtcp.Unmarshal(wire); return err }},
	} {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := c.decode(); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}

func BenchmarkHotPath(b *testing.B) {
	paths := hotPaths()
	bare := &rtcp.ApplicationDefined{SubType: 2, SSRC: 1, Name: "MCPT", Data: encode(b, usualTaken)[12:]}
	paths["baseline rtcp encode"] = func() { must(bare.Marshal()) }
	for _, name := range []string{"encode", "baseline rtcp encode", "participant media", "server media", "listeners"} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for op := paths[name]; b.Loop(); {
				op()
			}
		})
	}
}

// BenchmarkGrowth reports the cost for each member of setting up a call, and of
// one floor change: a grant or a release, with every message encoded.
func BenchmarkGrowth(b *testing.B) {
	for _, members := range []int{100, 1000} {
		perMember := func(b *testing.B, ops int) {
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*ops*members), "ns/member")
		}
		b.Run(fmt.Sprint("setup/", members), func(b *testing.B) {
			for b.Loop() {
				callOf(members)
			}
			perMember(b, 1)
		})
		b.Run(fmt.Sprint("change/", members), func(b *testing.B) {
			s, buffer := callOf(members), make([]byte, 0, 1500)
			for b.Loop() {
				for _, m := range []Message{&Request{}, &Release{}} {
					for _, o := range must(s.Handle(epoch, ReceiveFrom{1000, m})) {
						if send, ok := o.(SendTo); ok {
							buffer = must(send.Message.AppendBinary(buffer[:0]))
						}
					}
				}
			}
			perMember(b, 2)
		})
	}
}
