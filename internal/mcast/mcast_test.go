package mcast_test

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/mcast"
)

// Everything here stays on the loopback interface.
func TestAMemberReadsOnlyItsGroup(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	loopback, err := mcast.Interface("", netip.MustParseAddr("127.0.0.1"))
	if check(err); loopback == nil || loopback.Flags&net.FlagLoopback == 0 {
		t.Fatalf("127.0.0.1 is on %v", loopback)
	}
	sender, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	check(err)
	defer sender.Close()
	check(mcast.Aim(sender, true, loopback, 0))
	ours, err := mcast.Listen(loopback, netip.MustParseAddrPort("239.255.77.1:0"))
	check(err)
	defer ours.Close()
	at := func(ip string) netip.AddrPort {
		return netip.AddrPortFrom(netip.MustParseAddr(ip), ours.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	}
	send := func(ip string) {
		_, err := sender.WriteToUDPAddrPort([]byte(ip), at(ip))
		check(err)
	}
	send("127.0.0.1")
	theirs, err := mcast.Listen(loopback, at("239.255.77.2"))
	check(err)
	defer theirs.Close()
	send("239.255.77.2")
	send("239.255.77.1")
	for want, conn := range map[string]net.PacketConn{"239.255.77.1": ours, "239.255.77.2": theirs} {
		buffer := make([]byte, 32)
		check(conn.SetReadDeadline(time.Now().Add(time.Minute)))
		n, _, err := conn.ReadFrom(buffer)
		if check(err); string(buffer[:n]) != want {
			t.Errorf("the member of %s read what was sent to %s", want, buffer[:n])
		}
	}
}

func TestUnknownInterface(t *testing.T) {
	if via, err := mcast.Interface("no-such-link", netip.Addr{}); err == nil {
		t.Errorf("found %v", via)
	}
}
