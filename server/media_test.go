package server

import (
	"crypto/rand"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

func loopbackSocket(t testing.TB) (*net.UDPConn, netip.AddrPort) {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn, netip.MustParseAddrPort(conn.LocalAddr().String())
}

// A stage is a room on real sockets, without signalling. All of its members are at
// one address, and the first has the floor.
type stage struct {
	room   *room
	ports  []*port
	member *net.UDPConn
	at     netip.AddrPort
}

func newStage(t testing.TB, members int) *stage {
	t.Helper()
	s := &Server{log: slog.New(slog.DiscardHandler), cfg: Config{Media: MediaConfig{FloorRate: -1, PacketRate: -1}}}
	s.media.init(s)
	s.media.start(controlling.StartMedia{
		Call: controlling.Call{Kind: controlling.Private}, Floor: &floor.ServerConfig{T1: time.Hour, T2: time.Hour, T7: time.Hour},
	})
	t.Cleanup(func() { s.do(s.markClosed); s.media.stop(s.media.rooms[""]) })
	st := &stage{room: s.media.rooms[""]}
	st.member, st.at = loopbackSocket(t)
	out, _ := systemSocket(t, func([]datagram) {})
	var joins []controlling.Member
	for i := range members {
		id := controlling.ID(i + 1)
		p := s.newPort(id, &binding{flow: sipua.Flow{Source: st.at}})
		p.sockets, s.media.ports[id] = [...]socket{out, out, out}, p
		s.media.connect(participating.SetMedia{Dialog: id, Leg: id, Speech: st.at, Floor: st.at, PayloadType: 96})
		member := floor.Member{ID: floor.MemberID(id), UserID: fmt.Sprintf("sip:user%d@example.org", i)}
		st.ports = append(st.ports, p)
		joins = append(joins, controlling.Member{Leg: id, Floor: floor.Join{Member: member, ImplicitRequest: i == 0}})
	}
	s.media.carryOut(controlling.Attach{Members: joins})
	return st
}

func speechPacket() []byte { return append([]byte{0x80, 0x80 | 99}, make([]byte, 70)...) }

func TestForwardingDoesNotAllocate(t *testing.T) {
	st, packet := newStage(t, 10), speechPacket()
	// The race detector empties a sync.Pool at random, so the best run counts.
	least := 1.0
	for range 50 {
		least = min(least, testing.AllocsPerRun(1, func() { st.ports[0].receive(servermedia.SpeechPort, []datagram{{st.at, packet}}) }))
	}
	if sent := st.room.s.Stats().PacketsOut; least > 0 || sent != 900 {
		t.Errorf("%v allocations for a packet, %d packets sent", least, sent)
	}
}

// BenchmarkForward times one packet to nine listeners, beside a loop that only sends.
func BenchmarkForward(b *testing.B) {
	st, packet := newStage(b, 10), speechPacket()
	b.Run("bare", func(b *testing.B) {
		socket, _ := loopbackSocket(b)
		for b.Loop() {
			for range 9 {
				_, _ = socket.WriteToUDPAddrPort(packet, st.at)
			}
		}
	})
	b.Run("server", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			st.ports[0].receive(servermedia.SpeechPort, []datagram{{st.at, packet}})
		}
	})
	b.Run("recorded", func(b *testing.B) {
		b.ReportAllocs()
		st.ports[0].recording = discarded{}
		for b.Loop() {
			st.ports[0].receive(servermedia.SpeechPort, []datagram{{st.at, packet}})
		}
	})
}

// discarded is a recording that keeps nothing.
type discarded struct{}

func (discarded) Name() string     { return "" }
func (discarded) Put(SpeechPacket) {}
func (discarded) End()             {}

// BenchmarkFloorChange times a release and a grant, each told to every member.
func BenchmarkFloorChange(b *testing.B) {
	for _, members := range []int{100, 1000} {
		b.Run(fmt.Sprint(members), func(b *testing.B) {
			st := newStage(b, members)
			release, _ := (&floor.Release{}).MarshalBinary()
			request, _ := (&floor.Request{}).MarshalBinary()
			talker := st.ports[0]
			for b.Loop() {
				talker.receive(servermedia.FloorPort, []datagram{{st.at, release}})
				talker.receive(servermedia.FloorPort, []datagram{{st.at, request}})
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*members), "ns/member")
		})
	}
}

// BenchmarkRelay times a Floor Request and its Floor Granted through a relay, under both hops' keys,
// beside only sealing and sending the two.
func BenchmarkRelay(b *testing.B) {
	for _, relayed := range []bool{false, true} {
		b.Run(map[bool]string{false: "ends", true: "ends+relay"}[relayed], func(b *testing.B) {
			s := newStage(b, 0).room.s
			s.media.start(controlling.StartMedia{Call: controlling.Call{Session: "relay"}, Relay: true})
			out, _ := systemSocket(b, func([]datagram) {})
			_, at := loopbackSocket(b)
			csk, _ := mikey.NewKey(rand.Reader, mikey.CSK)
			spk, _ := mikey.NewKey(rand.Reader, mikey.SPK)
			client, host := &binding{}, &binding{peer: &peer{cfg: Partner{SPK: &spk}}}
			client.mediaKeys.SetCSK(csk)
			var ends [2]media.SRTP
			for i, key := range []mikey.Key{csk, spk} {
				id := controlling.ID(i + 1)
				p := s.newPort(id, []*binding{client, host}[i])
				p.sockets, s.media.ports[id] = [...]socket{out, out, out}, p
				s.media.connect(participating.SetMedia{Dialog: id, Leg: id, Speech: at, Floor: at})
				_ = ends[i].SetSendKey(media.MasterKey(key.ControlSRTP()))
			}
			s.media.carryOut(controlling.Attach{Session: "relay", Members: []controlling.Member{{Leg: 1}, {Leg: 2}}})
			defer s.media.stop(s.media.rooms["relay"])
			request, _ := (&floor.Request{SSRC: 1}).MarshalBinary()
			granted, _ := (&floor.Granted{SSRC: 2}).MarshalBinary()
			for b.Loop() {
				for i, message := range [][]byte{request, granted} {
					packet, _ := ends[i].ProtectRTCP(nil, message)
					out.send(at, packet)
					if relayed {
						s.media.ports[controlling.ID(i+1)].receive(servermedia.FloorPort, []datagram{{at, packet}})
					}
				}
			}
			if got := s.Stats().FloorMessages; relayed && got != uint64(2*b.N) {
				b.Fatalf("%d messages were taken", got)
			}
		})
	}
}
