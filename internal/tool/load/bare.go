package load

import (
	"net"
	"net/netip"
)

// maxDatagram holds any floor message or speech packet of a run.
const maxDatagram = 512

func onLoopback(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port)
}

func listen() (*net.UDPConn, error) {
	return net.ListenUDP("udp4", net.UDPAddrFromAddrPort(onLoopback(0)))
}

func addressOf(conn *net.UDPConn) netip.AddrPort {
	return onLoopback(conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())
}

// readAll hands each datagram to receive until the socket is closed.
func readAll(conn *net.UDPConn, receive func(packet []byte, from netip.AddrPort)) {
	for buffer := make([]byte, maxDatagram); ; {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		receive(buffer[:n], from)
	}
}

// startEcho is the baseline of a floor request. It runs until the process ends.
func startEcho() (uint16, error) {
	conn, err := listen()
	if err != nil {
		return 0, err
	}
	go readAll(conn, func(packet []byte, from netip.AddrPort) {
		_, _ = conn.WriteToUDPAddrPort(packet, from) // the sender counts a loss
	})
	return addressOf(conn).Port(), nil
}

// startFanOuts is the baseline of forwarding: a socket and a loop for each call.
func startFanOuts(calls [][]uint16) (ports []uint16, err error) {
	for _, listeners := range calls {
		conn, err := listen()
		if err != nil {
			return nil, err
		}
		go readAll(conn, func(packet []byte, _ netip.AddrPort) {
			for _, port := range listeners {
				_, _ = conn.WriteToUDPAddrPort(packet, onLoopback(port)) // only what arrives is counted
			}
		})
		ports = append(ports, addressOf(conn).Port())
	}
	return ports, nil
}
