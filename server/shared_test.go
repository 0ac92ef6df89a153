package server

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/pion/stun/v3"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/sdp"
)

const (
	speechPort, floorPort = servermedia.SpeechPort, servermedia.FloorPort
	// hallPatience only bounds a test that is going to fail.
	hallPatience = 20 * time.Second
)

// A hall is a media plane with one shared block, on real sockets and without signalling.
type hall struct {
	*testing.T
	s      *Server
	guests int
}

// A scripted client has a leg in a hall. All of them are at one address.
type scripted struct {
	*hall
	port    *port
	sockets [floorPort + 1]*net.UDPConn
}

func newHall(t *testing.T, system bool) *hall {
	s := &Server{log: slog.New(slog.DiscardHandler), systemUDP: system}
	s.cfg.SIPAddress, s.cfg.ListenPacket = "127.0.0.1:0", new(net.ListenConfig).ListenPacket
	s.cfg.Media = MediaConfig{MaxLegs: 10, PacketRate: -1}
	for try := 0; len(s.media.shared) == 0; try++ {
		s.cfg.Media.MinSharedPort = uint16(61000 + 4*rand.N(1000))
		s.cfg.Media.MaxSharedPort = s.cfg.Media.MinSharedPort + 3
		s.media.init(s)
		if err := s.media.openShared(); err != nil && try == 100 {
			t.Fatal(err)
		}
	}
	t.Cleanup(func() {
		s.do(s.markClosed)
		s.media.closeAll()
		s.media.readers.Wait()
		x := &s.media.shared[0].ties
		if left := len(x.byFloorSSRC) + len(x.byICE) + len(x.byHost) + len(x.bySSRC) + len(x.byPeer[speechPort]); left > 0 {
			t.Errorf("%d ties are left", left)
		}
	})
	return &hall{T: t, s: s}
}

// behindNAT has the SDP name another address of loopback, at which nobody listens.
func behindNAT(o *participating.SetMedia) {
	hidden := netip.MustParseAddr("127.0.0.9")
	o.Speech, o.Floor = netip.AddrPortFrom(hidden, o.Speech.Port()), netip.AddrPortFrom(hidden, o.Floor.Port())
}

func (h *hall) join(session string, changes ...func(*participating.SetMedia)) *scripted {
	h.Helper()
	m, g := &h.s.media, &scripted{hall: h}
	h.guests++
	id := controlling.ID(h.guests)
	terms := participating.SetMedia{Dialog: id, Leg: id, Secure: true}
	g.sockets[speechPort], terms.Speech = loopbackSocket(h)
	g.sockets[floorPort], terms.Floor = loopbackSocket(h)
	var err error
	request := participating.PortRequest{Dialog: id, Sharing: participating.SharingOffered}
	if g.port, err = m.open(request, &binding{flow: sipua.Flow{Source: terms.Floor}}); err != nil {
		h.Fatal(err)
	}
	m.ports[id] = g.port
	for _, change := range changes {
		change(&terms)
	}
	m.connect(terms)
	if m.rooms[session] == nil {
		m.start(controlling.StartMedia{
			Call: controlling.Call{Session: session}, Floor: &floor.ServerConfig{T1: time.Hour, T2: time.Hour, T7: time.Hour},
		})
	}
	member := floor.Member{ID: floor.MemberID(id), UserID: fmt.Sprintf("sip:user%d@example.org", id), AudioSSRC: new(uint32(id))}
	m.carryOut(controlling.Attach{Session: session, Members: []controlling.Member{{Leg: id, Floor: floor.Join{Member: member}}}})
	return g
}

func (g *scripted) send(on servermedia.Port, packet []byte) {
	to := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), g.port.base+uint16(on))
	if _, err := g.sockets[on].WriteToUDPAddrPort(packet, to); err != nil {
		g.Error(err)
	}
}

func (g *scripted) next(on servermedia.Port) []byte {
	g.Helper()
	buffer := make([]byte, maxDatagram)
	_ = g.sockets[on].SetReadDeadline(time.Now().Add(hallPatience))
	n, from, err := g.sockets[on].ReadFromUDPAddrPort(buffer)
	if err != nil || from.Port() != g.port.base+uint16(on) {
		g.Fatalf("guest %d: from %v, %v; %+v", g.port.dialog, from, err, g.s.Stats())
	}
	return buffer[:n]
}

func (g *scripted) await(want floor.Type) {
	g.Helper()
	for {
		if m, _, err := floor.ParseMessage(g.next(floorPort)); err == nil && m.Header().Type == want {
			return
		}
	}
}

func (g *scripted) tell(m floor.Message) {
	packet, _ := m.MarshalBinary()
	binary.BigEndian.PutUint32(packet[4:], g.port.tenant.floorSSRC)
	g.send(floorPort, packet)
}

func (g *scripted) takeFloor() {
	g.Helper()
	g.tell(&floor.Request{})
	g.await(floor.TypeGranted)
}

// report sends an empty receiver report under the SSRC that the server has given.
func (g *scripted) report(on servermedia.Port) {
	g.send(on, binary.BigEndian.AppendUint32([]byte{0x80, 201, 0, 1}, g.port.tenant.floorSSRC))
}

var anonymousReport = []byte{0x80, 201, 0, 1, 0, 0, 0, 0}

func rtp(ssrc uint32, words string) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0x80, 96, 0, 0, 0, 0, 0, 0}, ssrc), words...)
}

func (g *scripted) say(words string) { g.send(speechPort, rtp(uint32(g.port.dialog), words)) }

func (g *scripted) hears(words string) {
	g.Helper()
	if got := g.next(speechPort); !bytes.Equal(got[12:], []byte(words)) {
		g.Fatalf("guest %d hears %q, want %q", g.port.dialog, got[12:], words)
	}
}

func (h *hall) until(what string, done func() bool) {
	h.Helper()
	for began := time.Now(); !done(); time.Sleep(time.Millisecond) {
		if time.Since(began) > hallPatience {
			h.Fatalf("waited in vain for %s: %+v", what, h.s.Stats())
		}
	}
}

// found waits until the server has a port of the guest where it now is.
func (g *scripted) found(on servermedia.Port) {
	g.Helper()
	g.until("the address", func() bool {
		mu, _ := g.port.lock()
		defer mu.Unlock()
		return g.port.machine.Claim(on).Peer.String() == g.sockets[on].LocalAddr().String()
	})
}

func TestSharedPortsKeepCallsApart(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, system bool) {
		h := newHall(t, system)
		a, b, c, d := h.join("one"), h.join("one"), h.join("two"), h.join("two")
		a.takeFloor()
		c.takeFloor()
		b.await(floor.TypeTaken)
		for i := range 50 {
			a.say(fmt.Sprint("one", i))
			c.say(fmt.Sprint("two", i))
		}
		a.tell(&floor.Release{})
		for i := range 50 {
			b.hears(fmt.Sprint("one", i))
			d.hears(fmt.Sprint("two", i))
		}
		a.await(floor.TypeIdle)
	})
}

func TestSharedPortIgnoresAnotherMembersSSRC(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, system bool) {
		h := newHall(t, system)
		talker, listener, forger := h.join(""), h.join(""), h.join("")
		talker.takeFloor()
		talker.say("first")
		listener.hears("first")
		release, _ := (&floor.Release{SSRC: 1}).MarshalBinary()
		for range 2 { // from its own ports, and from new ones
			forger.send(speechPort, rtp(1, "forged"))
			forger.send(floorPort, release)
			forger.sockets[speechPort], _ = loopbackSocket(t)
			forger.sockets[floorPort], _ = loopbackSocket(t)
		}
		h.until("the drops", func() bool {
			s := h.s.Stats()
			return s.DroppedNoFloor == 1 && s.DroppedForeign == 2 && s.FloorMessages == 2
		})
		talker.say("second")
		listener.hears("second")
	})
}

func TestSharedPortIgnoresAnAddressThatIsOnlyNamed(t *testing.T) {
	h := newHall(t, true)
	talker, listener := h.join("one", behindNAT), h.join("one")
	h.join("two")
	elsewhere := netip.MustParseAddr("127.0.0.8")
	thief := h.join("two", func(o *participating.SetMedia) {
		o.Speech = netip.MustParseAddrPort(talker.sockets[speechPort].LocalAddr().String())
		h.s.media.ports[o.Dialog].handle(servermedia.ClientMoved{Host: elsewhere})
	})
	request, _ := (&floor.Request{}).MarshalBinary()
	from := netip.AddrPortFrom(elsewhere, netip.MustParseAddrPort(thief.sockets[floorPort].LocalAddr().String()).Port())
	thief.port.handle(servermedia.Receive{Port: floorPort, From: from, Data: request})
	if len(h.s.media.talkers("two")) != 1 {
		t.Fatal("the thief does not have the floor of its own call")
	}
	talker.takeFloor()
	talker.report(speechPort)
	talker.found(speechPort)
	talker.say("private")
	listener.hears("private")
}

// A radio that has restarted uses the ports of its old leg, which the server still holds.
func TestSharedPortPrefersTheTalkerAtAnAddress(t *testing.T) {
	h := newHall(t, true)
	talker, listener := h.join("one"), h.join("one")
	h.join("two", func(o *participating.SetMedia) {
		o.Speech = netip.MustParseAddrPort(talker.sockets[speechPort].LocalAddr().String())
	})
	talker.takeFloor()
	talker.say("words")
	listener.hears("words")
}

func TestSharedPortFindsRadiosBehindOneNAT(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, system bool) {
		h := newHall(t, system)
		// Alone at its address, a radio is found by any keep-alive.
		plain := h.join("", behindNAT)
		plain.send(floorPort, anonymousReport)
		plain.found(floorPort)
		plain.send(speechPort, nil)
		plain.found(speechPort)

		reporter := h.join("", behindNAT)
		checker := h.join("", behindNAT, func(o *participating.SetMedia) { o.ICE = &sdp.ICE{Username: "ours", Password: "secret"} })
		checker.send(speechPort, nil) // whose it is cannot be told
		h.until("the drop", func() bool { return h.s.Stats().DroppedForeign == 1 })
		reporter.report(speechPort)
		reporter.found(speechPort)
		check := stun.MustBuild(stun.TransactionID, stun.BindingRequest, stun.NewUsername("ours:theirs"), stun.NewShortTermIntegrity("secret"))
		checker.send(speechPort, check.Raw)
		if answer := checker.next(speechPort); !stun.IsMessage(answer) {
			t.Fatalf("the check is answered with %x", answer)
		}
		plain.takeFloor()
		plain.say("before")
		reporter.hears("before")
		checker.hears("before")

		// The talker's NAT starts afresh, and it registers again. Its speech is known by its SSRC.
		plain.sockets[speechPort], _ = loopbackSocket(t)
		plain.port.handle(servermedia.ClientMoved{Host: netip.MustParseAddr("127.0.0.1")})
		plain.say("after")
		reporter.hears("after")
	})
}

// The keep-alives of a session that the server has forgotten come to the same port as those of the new one.
func TestSharedPortCorrectsAGuess(t *testing.T) {
	h := newHall(t, true)
	g := h.join("", behindNAT)
	for _, on := range []servermedia.Port{floorPort, speechPort} {
		g.send(on, anonymousReport)
		g.found(on)
	}
	for _, on := range []servermedia.Port{floorPort, speechPort} {
		g.sockets[on], _ = loopbackSocket(t)
		g.report(on)
		g.found(on)
	}
	// But only a guess: in the clear, the SSRC is no secret from those on the path.
	g.sockets[speechPort], _ = loopbackSocket(t)
	g.report(speechPort)
	h.until("the drop", func() bool { return h.s.Stats().DroppedForeign == 1 })
}

// While the call is held up, one member sends far more than any buffer holds. The talker's words, sent in the midst of it, all arrive.
func TestFloodOnASharedPortStarvesNobody(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, system bool) {
		h := newHall(t, system)
		talker, listener, flooder, asker := h.join(""), h.join(""), h.join(""), h.join("")
		talker.takeFloor()
		common := &talker.port.tenant.block.common
		kernelSorts := system && runtime.GOOS == "linux"
		if kernelSorts { // so it does not matter whether the common sockets keep up
			common[speechPort].Close()
			common[floorPort].Close()
		}
		mu, _ := talker.port.lock()
		for i := range 20 {
			for range 50 {
				flooder.send(speechPort, rtp(1, "under the talker's SSRC"))
				flooder.report(floorPort)
			}
			if !kernelSorts {
				common[speechPort].catchUp()
				common[floorPort].catchUp()
			}
			talker.say(fmt.Sprint(i))
		}
		asker.tell(&floor.Request{})
		mu.Unlock()
		for i := range 20 {
			listener.hears(fmt.Sprint(i))
		}
		asker.await(floor.TypeDeny)
		if s := h.s.Stats(); s.DroppedNoFloor >= 1000 {
			t.Errorf("no buffer has overflowed: %+v", s)
		}
	})
}

// Each packet to a listener who has gone brings an ICMP error, which a connected socket reports.
func TestSharedPortOutlastsAnAbsentListener(t *testing.T) {
	h := newHall(t, true)
	talker, absent, present := h.join(""), h.join(""), h.join("")
	address := absent.sockets[speechPort].LocalAddr().(*net.UDPAddr)
	absent.sockets[speechPort].Close()
	talker.takeFloor()
	for range 2 * maxReadErrors {
		talker.say("lost")
		present.hears("lost")
	}
	var err error
	if absent.sockets[speechPort], err = net.ListenUDP("udp", address); err != nil {
		t.Skip("another program has taken the port")
	}
	defer absent.sockets[speechPort].Close()
	talker.say("back")
	absent.hears("back")
	present.hears("back")
	talker.tell(&floor.Release{})
	talker.await(floor.TypeIdle)
	absent.takeFloor()
	absent.say("thanks")
	present.hears("thanks")
}

func TestSharedPortsBelongToOneServer(t *testing.T) {
	h := newHall(t, true)
	h.join("")
	cfg := Config{SIPAddress: "127.0.0.1:0", Media: h.s.cfg.Media}
	if second, err := Start(context.Background(), cfg); err == nil {
		second.Close()
		t.Error("a second server has the same shared ports")
	}
}

func TestLegsThatCouldBeConfusedGetDifferentBlocks(t *testing.T) {
	s := &Server{cfg: Config{Media: MediaConfig{MinPort: 10000, MaxPort: 10015}}}
	m := &s.media
	m.init(s)
	for range 2 {
		m.shared = append(m.shared, &sharedBlock{s: s, clients: map[*binding]bool{}})
	}
	at := func(host string) *binding {
		return &binding{flow: sipua.Flow{Source: netip.AddrPortFrom(netip.MustParseAddr(host), 5060)}}
	}
	place := func(client *binding, behindNAT bool) *sharedBlock {
		b := m.blockAmong(client, behindNAT)
		if b != nil {
			b.admit(0, client)
		}
		return b
	}
	one := at("192.0.2.1")
	first := place(one, false)
	place(at("192.0.2.9"), false)
	if second, third := place(one, false), place(one, false); second == nil || second == first || third != nil {
		t.Error("a client's legs must be on different blocks, and then on ports of their own")
	}
	if place(at("192.0.2.1"), false) == nil {
		t.Error("a neighbour whose SDP is true does not share")
	}
	first = place(at("192.0.2.2"), true)
	place(at("192.0.2.8"), false)
	if second, third := place(at("192.0.2.2"), true), place(at("192.0.2.2"), true); second == nil || second == first || third != nil {
		t.Error("legs behind one NAT must be on different blocks, and then on ports of their own")
	}
	m.blocks.take()
	m.blocks.take()
	if place(at("192.0.2.2"), true) == nil {
		t.Error("half of the ports must be left to clients that cannot share")
	}
}

func TestEmergencySharesWhenNoPortsAreLeft(t *testing.T) {
	m := &newHall(t, true).s.media // which has only shared ports
	if _, err := m.open(participating.PortRequest{}, new(binding)); err == nil {
		t.Error("a client that does not multiplex is given shared ports")
	}
	p, err := m.open(participating.PortRequest{Urgent: true}, new(binding))
	if err != nil {
		t.Fatal(err)
	}
	p.close()
}

func FuzzTies(f *testing.F) {
	f.Add(rtp(1, "words"), uint8(0))
	f.Add([]byte{0x80, 201, 0, 1, 0, 0, 0, 1}, uint8(2))
	f.Add(stun.MustBuild(stun.TransactionID, stun.BindingRequest, stun.NewUsername("ours:theirs")).Raw, uint8(1))
	var x ties
	only := new(tenant)
	x.add(only)
	x.setICE(only, "secret fragment")
	x.move(only, floorPort, tie{host: netip.MustParseAddr("192.0.2.1"), open: true})
	x.bySSRC.add(1, only)
	f.Fuzz(func(t *testing.T, packet []byte, on uint8) {
		if found, _ := x.find(servermedia.Port(on%3), datagram{netip.MustParseAddrPort("192.0.2.2:9"), packet}); found != nil {
			t.Error("a stranger's packet is tied to a leg")
		}
	})
}
