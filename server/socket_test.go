package server

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/servermedia"
)

// listenOn makes a socket as the server does on the system's network, or on an application's.
func listenOn(t testing.TB, conn net.PacketConn, system bool, receive func([]datagram)) listener {
	t.Helper()
	var ps pollers
	var readers sync.WaitGroup
	var s listener = newPortableSocket(conn, readers.Go)
	var err error
	if system {
		s, err = ps.adopt(conn, servermedia.SpeechPort, readers.Go)
	}
	if err == nil {
		err = s.listen(receive)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close(); readers.Wait() })
	return s
}

func systemSocket(t testing.TB, receive func([]datagram)) (listener, netip.AddrPort) {
	t.Helper()
	conn, at := loopbackSocket(t)
	return listenOn(t, conn, true, receive), at
}

func onBothNetworks(t *testing.T, test func(t *testing.T, system bool)) {
	t.Run("system", func(t *testing.T) { test(t, true) })
	t.Run("portable", func(t *testing.T) { test(t, false) })
}

func TestSocketCatchesUp(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, system bool) {
		conn, at := loopbackSocket(t)
		sender, _ := loopbackSocket(t)
		var received atomic.Int64
		s := listenOn(t, conn, system, func(datagrams []datagram) { received.Add(int64(len(datagrams))) })
		for sent := int64(1); sent <= 200; sent++ {
			if _, err := sender.WriteToUDPAddrPort([]byte{1}, at); err != nil {
				t.Fatal(err)
			}
			if sent%20 == 0 {
				if s.catchUp(); received.Load() != sent {
					t.Fatalf("%d of %d packets handled", received.Load(), sent)
				}
			}
		}
		s.Close()
		s.catchUp()
		if s.send(at, []byte{1}) != 0 {
			t.Error("a closed socket has sent")
		}
	})
}

// A socket of any family echoes a batch in order, but for the datagram that is too long.
func TestSocketEchoes(t *testing.T) {
	for _, c := range []struct{ bound, peer string }{{"127.0.0.1", "127.0.0.1"}, {"::1", "::1"}, {"", "127.0.0.1"}} {
		t.Run(c.bound, func(t *testing.T) {
			onBothNetworks(t, func(t *testing.T, system bool) {
				conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(c.bound)})
				if err != nil {
					t.Skip(err)
				}
				peer, err := net.DialUDP("udp", nil, &net.UDPAddr{IP: net.ParseIP(c.peer), Port: conn.LocalAddr().(*net.UDPAddr).Port})
				if err != nil {
					t.Fatal(err)
				}
				defer peer.Close()
				for _, size := range []int{1, maxDatagram + 1, maxDatagram, 0, 3} {
					_, _ = peer.Write(make([]byte, size))
				}
				arrived := make(chan datagram, maxBatch)
				s := listenOn(t, conn, system, func(datagrams []datagram) {
					for _, d := range datagrams {
						arrived <- datagram{d.from, slices.Clone(d.data)}
					}
				})
				batch := []datagram{<-arrived, <-arrived, <-arrived, <-arrived}
				if from := batch[0].from; from.String() != peer.LocalAddr().String() {
					t.Fatalf("from %v, want %v", from, peer.LocalAddr())
				}
				if sent := s.send(batch[0].from, batch[0].data, batch[1].data, batch[2].data, batch[3].data); sent != 4 {
					t.Fatalf("%d sent", sent)
				}
				for _, want := range []int{1, maxDatagram, 0, 3} {
					if n, err := peer.Read(make([]byte, 2*maxDatagram)); n != want || err != nil {
						t.Fatalf("%d octets, %v; want %d", n, err, want)
					}
				}
			})
		})
	}
}
