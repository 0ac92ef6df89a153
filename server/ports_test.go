package server

import (
	"net"
	"net/netip"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
)

func TestSparePortsKeepNoPacketsAndAreClosed(t *testing.T) {
	h := newHall(t, true)
	m := &h.s.media
	m.blocks = newPortRange(MediaConfig{MinPort: 24000, MaxPort: 28000})
	open := func(dialog participating.ID) *port {
		p, err := m.open(participating.PortRequest{Dialog: dialog}, new(binding))
		if err != nil {
			t.Fatal(err)
		}
		m.ports[dialog] = p
		return p
	}
	// nextSpare passes over ports that are another program's.
	nextSpare := func() (netip.AddrPort, block) {
		for _, own := range m.spares {
			if sockets, err := own.open(); err == nil {
				return netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), own.base+uint16(floorPort)), sockets
			}
		}
		t.Fatalf("none of %d spares opens", len(m.spares))
		return netip.AddrPort{}, block{}
	}
	open(1)
	address, sockets := nextSpare()
	stranger, _ := loopbackSocket(h)
	request, _ := new(floor.Request).MarshalBinary()
	send := func() {
		if _, err := stranger.WriteToUDPAddrPort(request, address); err != nil {
			t.Fatal(err)
		}
		sockets[floorPort].catchUp()
	}
	send()
	if p := open(2); p.base+uint16(floorPort) != address.Port() {
		t.Fatalf("the dialog has port %d, and the spare is at %v", p.base, address)
	}
	send()
	h.until("the second packet", func() bool { return h.s.Stats().FloorMessages > 0 })
	if n := h.s.Stats().FloorMessages; n != 1 {
		t.Errorf("the dialog has had %d packets, want only that sent after it began", n)
	}

	_, sockets = nextSpare()
	m.closeSpares()
	if err := sockets[floorPort].Close(); err == nil {
		t.Errorf("a spare was still open, want %v", net.ErrClosed)
	}
}
