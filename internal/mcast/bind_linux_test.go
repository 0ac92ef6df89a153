package mcast

import (
	"net"
	"net/netip"
	"testing"
	"time"
)

func TestAGroupIsHeardOnAPortThatAUnicastSocketHas(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	loopback := netip.MustParseAddr("127.0.0.1")
	other, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0)))
	check(err)
	defer other.Close()
	via, err := Interface("", loopback)
	check(err)
	group := netip.AddrPortFrom(netip.MustParseAddr("239.194.0.1"), other.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	conn, err := Listen(via, group)
	check(err)
	defer conn.Close()

	check(Aim(other, true, via, 0))
	_, err = other.WriteToUDPAddrPort([]byte("speech"), group)
	check(err)
	check(conn.SetReadDeadline(time.Now().Add(time.Minute)))
	buffer := make([]byte, 16)
	n, _, err := conn.ReadFrom(buffer)
	if check(err); string(buffer[:n]) != "speech" {
		t.Errorf("heard %q", buffer[:n])
	}
}
