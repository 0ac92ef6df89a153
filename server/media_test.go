package server

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/stun/v3"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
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
	r, err := newRoom(s, controlling.StartMedia{Call: controlling.Call{Kind: controlling.Private}, Floor: &floor.ServerConfig{T1: time.Hour, T2: time.Hour, T7: time.Hour}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(r.close)
	st := &stage{room: r}
	st.member, st.at = loopbackSocket(t)
	socket, _ := loopbackSocket(t)
	byLeg, joins := map[controlling.ID]*port{}, []controlling.Member{}
	for i := range members {
		id := controlling.ID(i + 1)
		p := newPort(s, id, 0, new(floorCipher), st.at.Addr())
		p.speech.socket, p.floor.socket = socket, socket
		p.connect(participating.SetMedia{Speech: st.at, Floor: st.at, PayloadType: 96, ICE: &sdp.ICE{Username: "server", Password: "secret"}})
		member := floor.Member{ID: floor.MemberID(id), UserID: fmt.Sprintf("sip:user%d@example.org", i)}
		byLeg[id], st.ports = p, append(st.ports, p)
		joins = append(joins, controlling.Member{Leg: id, Floor: floor.Join{Member: member, ImplicitRequest: i == 0}})
	}
	r.attach(joins, byLeg)
	return st
}

func speechPacket() []byte { return append([]byte{0x80, 0x80 | 99}, make([]byte, 70)...) }

// next returns the next datagram at the members' address that is not floor control.
func (st *stage) next(t testing.TB) []byte {
	t.Helper()
	for buffer := make([]byte, 1500); ; {
		_ = st.member.SetReadDeadline(time.Now().Add(time.Minute))
		n, err := st.member.Read(buffer)
		if err != nil {
			t.Fatal(err)
		}
		if buffer[1] != 204 {
			return buffer[:n]
		}
	}
}

func TestClearSpeechGetsTheListenersPayloadType(t *testing.T) {
	st := newStage(t, 2)
	st.ports[0].receiveSpeech(speechPacket(), st.at)
	if got := st.next(t); got[1] != 0x80|96 || len(got) != 72 {
		t.Errorf("forwarded % x", got)
	}
}

func TestForwardingDoesNotAllocate(t *testing.T) {
	st, packet := newStage(t, 10), speechPacket()
	// The race detector empties a sync.Pool at random, so the best run counts.
	least := 1.0
	for range 50 {
		least = min(least, testing.AllocsPerRun(1, func() { st.ports[0].receiveSpeech(packet, st.at) }))
	}
	if sent := st.room.s.Stats().PacketsOut; least > 0 || sent != 900 {
		t.Errorf("%v allocations for a packet, %d packets sent", least, sent)
	}
}

func TestICECheckLatchesTheSpeechPort(t *testing.T) {
	st := newStage(t, 2)
	listener := st.ports[1]
	listener.connect(participating.SetMedia{Speech: netip.MustParseAddrPort("127.0.0.1:0"), Secure: true, ICE: listener.terms.Load().ICE})
	for _, password := range []string{"guess", "secret"} {
		check := stun.MustBuild(stun.TransactionID, stun.BindingRequest, stun.NewUsername("server:client"), stun.NewShortTermIntegrity(password), stun.Fingerprint)
		if listener.receiveSpeech(check.Raw, st.at); listener.speech.leadsTo(st.at) != (password == "secret") {
			t.Fatalf("after a check with %q the port leads to %v", password, listener.speech.peer.Load())
		}
	}
	answer := &stun.Message{Raw: st.next(t)}
	var mapped stun.XORMappedAddress
	if answer.Decode() != nil || answer.Type != stun.BindingSuccess || mapped.GetFrom(answer) != nil || mapped.String() != st.at.String() ||
		stun.NewShortTermIntegrity("secret").Check(answer) != nil {
		t.Errorf("the answer is %v, for %v", answer, mapped)
	}
	st.ports[0].receiveSpeech(speechPacket(), st.at)
	if got := st.next(t); got[1] != 0x80|99 {
		t.Errorf("the header of SRTP was changed: % x", got)
	}
}

func TestReaderCatchesUp(t *testing.T) {
	socket, at := loopbackSocket(t)
	sender, _ := loopbackSocket(t)
	var received atomic.Int64
	r := newReader(socket, func([]byte, netip.AddrPort) { received.Add(1) })
	go r.run()
	for sent := int64(1); sent <= 200; sent++ {
		if _, err := sender.WriteToUDPAddrPort([]byte{1}, at); err != nil {
			t.Fatal(err)
		}
		if sent%20 == 0 {
			if r.catchUp(); received.Load() != sent {
				t.Fatalf("%d of %d packets handled", received.Load(), sent)
			}
		}
	}
	socket.Close()
	r.catchUp()
}

func TestFloorRequestThatOvertakesTheAnswerIsKept(t *testing.T) {
	st := newStage(t, 2)
	p := newPort(st.room.s, 3, 0, new(floorCipher), st.at.Addr())
	p.floor.socket = st.ports[0].floor.socket
	request, _ := (&floor.Request{}).MarshalBinary()
	p.receiveFloor(request, st.at)
	p.connect(participating.SetMedia{Speech: st.at, Floor: st.at})
	st.room.attach([]controlling.Member{{Leg: 3, Floor: floor.Join{Member: floor.Member{ID: 3, Queueing: true}}}}, map[controlling.ID]*port{3: p})
	if queue := st.room.arbiter.Queue(); len(queue) != 1 || queue[0].Member != 3 {
		t.Errorf("the queue is %v", queue)
	}
}

// A promptSocket is a client that acts on a floor message before its sender goes on.
type promptSocket struct {
	socket
	act func()
}

func (s promptSocket) WriteToUDPAddrPort(b []byte, _ netip.AddrPort) (int, error) {
	s.act()
	return len(b), nil
}

func TestAPortIsSeatedBeforeItsClientHearsOfTheFloor(t *testing.T) {
	st := newStage(t, 2)
	p, seated := newPort(st.room.s, 3, 0, new(floorCipher), st.at.Addr()), []bool{}
	p.floor.socket = promptSocket{act: func() { seated = append(seated, p.seat.Load() != nil) }}
	p.connect(participating.SetMedia{Speech: st.at, Floor: st.at})
	st.room.attach([]controlling.Member{{Leg: 3, Floor: floor.Join{Member: floor.Member{ID: 3}}}}, map[controlling.ID]*port{3: p})
	if len(seated) == 0 || !seated[0] {
		t.Errorf("speech that answers a Floor Granted would be dropped: %v", seated)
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
			st.ports[0].receiveSpeech(packet, st.at)
		}
	})
}

// BenchmarkFloorChange times a release and a grant, each told to every member.
func BenchmarkFloorChange(b *testing.B) {
	for _, members := range []int{100, 1000} {
		b.Run(fmt.Sprint(members), func(b *testing.B) {
			st := newStage(b, members)
			talker := st.ports[0].seat.Load()
			for b.Loop() {
				st.room.receive(time.Now(), talker, &floor.Release{})
				st.room.receive(time.Now(), talker, &floor.Request{})
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*members), "ns/member")
		})
	}
}
