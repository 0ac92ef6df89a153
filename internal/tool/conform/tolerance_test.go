package conform

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/tool/conform/self"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// An oddSocket sends, for each datagram, those that send returns. It receives only those that keep accepts.
type oddSocket struct {
	net.PacketConn
	send func([]byte) [][]byte
	keep func([]byte) bool
}

func (s oddSocket) WriteTo(data []byte, to net.Addr) (int, error) {
	for _, datagram := range s.send(data) {
		if _, err := s.PacketConn.WriteTo(datagram, to); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

func (s oddSocket) ReadFrom(buffer []byte) (int, net.Addr, error) {
	for {
		if n, from, err := s.PacketConn.ReadFrom(buffer); err != nil || s.keep == nil || s.keep(buffer[:n]) {
			return n, from, err
		}
	}
}

func oddClient(send func([]byte) [][]byte, keep func([]byte) bool) Plan {
	return Plan{Program: self.Client(func(cfg *client.Config) {
		cfg.ListenPacket = func(ctx context.Context, network, address string) (net.PacketConn, error) {
			socket, err := new(net.ListenConfig).ListenPacket(ctx, network, address)
			return oddSocket{socket, send, keep}, err
		}
	})}
}

// secondTry loses the first copy of each datagram that has the text.
func secondTry(text string) func([]byte) bool {
	var seen sync.Map
	return func(data []byte) bool {
		_, again := seen.LoadOrStore(string(data), true)
		return again || !bytes.Contains(data, []byte(text))
	}
}

func asItIs(data []byte) [][]byte { return [][]byte{data} }

func isFloor(data []byte) bool { return len(data) >= 12 && string(data[8:12]) == "MCPT" }

// subscriber is our client with the subscriptions of an IMS terminal, which it sends as a call is released.
// Each NOTIFY of the registration is passed on.
func subscriber(notified chan<- string) Plan {
	var once sync.Once
	return Plan{Program: self.Client(func(cfg *client.Config) {
		tester := net.UDPAddrFromAddrPort(netip.MustParseAddrPort(strings.TrimPrefix(cfg.Proxy, "sip:")))
		cfg.ListenPacket = func(ctx context.Context, network, address string) (net.PacketConn, error) {
			socket, err := new(net.ListenConfig).ListenPacket(ctx, network, address)
			send := func(data []byte) (datagrams [][]byte) {
				if bytes.HasPrefix(data, []byte("SIP/2.0 200")) && bytes.Contains(data, []byte(" BYE\r\n")) {
					once.Do(func() {
						for _, event := range []string{"reg", "conference"} {
							datagrams = append(datagrams, fmt.Appendf(nil, "SUBSCRIBE sip:a@example.org SIP/2.0\r\nMax-Forwards: 70\r\n"+
								"Via: SIP/2.0/UDP %s;branch=z9hG4bK%s\r\nFrom: <sip:a@example.org>;tag=1\r\nTo: <sip:a@example.org>\r\n"+
								"Call-ID: own-%[2]s\r\nCSeq: 1 SUBSCRIBE\r\nContact: <sip:%[1]s>\r\nEvent: %[2]s\r\n\r\n", socket.LocalAddr(), event))
						}
					})
				}
				return append(datagrams, data)
			}
			keep := func(data []byte) bool {
				if head, _, _ := strings.Cut(string(data), "\r\nContent-"); strings.HasPrefix(head, "NOTIFY") && strings.Contains(head, "own-reg") {
					_, headers, _ := strings.Cut(head, "\r\n")
					_, _ = socket.WriteTo([]byte("SIP/2.0 200 OK\r\n"+headers+"\r\n\r\n"), tester) // or else the case fails
					notified <- string(data)
				}
				return !bytes.Contains(data, []byte("Call-ID: own-"))
			}
			return oddSocket{socket, send, keep}, err
		}
	})}
}

func TestAClientMayDoAllThatTheStandardAllows(t *testing.T) {
	passes := func(name string, plan Plan, changes ...func(*target.Target)) func(*testing.T) {
		return func(t *testing.T) {
			r := playClient(t, name, plan, changes...)
			if expectVerdicts(t, r, sim.Pass); strings.Contains(r.Text(false), "warning") {
				t.Error(r.Text(false))
			}
		}
	}
	unusual := strings.NewReplacer("\r\nCall-ID: ", "\r\nX-Vendor: 1\r\ni:\r\n\t", "\r\nFrom: ", "\r\nf : ", "Max-Forwards: 70",
		"max-forwards: 20",
		"\r\nContent-Length: 0", "")
	together(t, map[string]func(*testing.T){
		"everything twice":          passes("client/6.1.1.3", oddClient(func(data []byte) [][]byte { return [][]byte{data, data} }, nil)),
		"lose the tester's request": passes("client/6.2.4", oddClient(asItIs, secondTry("BYE sip:"))),
		"compact, folded and further headers": passes("client/6.1.1.3", oddClient(func(data []byte) [][]byte {
			return asItIs([]byte(unusual.Replace(string(data))))
		}, nil)),
		"a provisional response": passes("client/6.2.4", oddClient(func(data []byte) [][]byte {
			if bytes.HasPrefix(data, []byte("SIP/2.0 200")) && bytes.Contains(data, []byte(" BYE\r\n")) {
				return [][]byte{bytes.Replace(data, []byte("200 OK"), []byte("182 Queued"), 1), data}
			}
			return asItIs(data)
		}, nil)),
		"a report before a floor message, and a keep-alive": passes("client/6.1.1.3", oddClient(func(data []byte) [][]byte {
			if isFloor(data) {
				return [][]byte{{}, bytes.Join([][]byte{{0x80, 201, 0, 1}, data[4:8], data}, nil)}
			}
			return asItIs(data)
		}, nil)),
		"a subscription of its own": passes("client/6.1.1.3",
			Plan{Program: self.Client(func(cfg *client.Config) { cfg.Presence.ManualWatch = false })}),
		"subscriptions to its registration and its call": func(t *testing.T) {
			notified := make(chan string, 16)
			passes("client/6.2.4", subscriber(notified))(t)
			if len(notified) == 0 || !strings.Contains(<-notified, `aor="sip:public-a@ims.example.org"`) {
				t.Error("it is not notified of its registration")
			}
		},
		"authorisation only by PUBLISH, and no queueing": passes("client/6.1.1.3", Plan{Program: self.Client()}, func(t *target.Target) {
			t.Options = map[target.Option]bool{target.AuthoriseByRegister: false, target.AuthoriseByPublish: true, target.Queueing: false}
		}),
		"no login": func(t *testing.T) {
			// The client is handed sockets that are open already, since the target file must say where it listens.
			listener, socket := listenTwice(t)
			plan := Plan{Program: self.Client(func(cfg *client.Config) {
				cfg.Listen = func(context.Context, string, string) (net.Listener, error) { return listener, nil }
				cfg.ListenPacket = func(ctx context.Context, network, address string) (net.PacketConn, error) {
					if address == socket.LocalAddr().String() {
						return socket, nil
					}
					return new(net.ListenConfig).ListenPacket(ctx, network, address)
				}
			})}
			passes("client/6.2.4", plan, func(t *target.Target) {
				t.Options[target.Login], t.Client.SIP, t.Protected = false, socket.LocalAddr().String(), true
			})(t)
		},
	})
}

// listenTwice opens one port for TCP and UDP.
func listenTwice(t *testing.T) (net.Listener, net.PacketConn) {
	for {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { listener.Close() })
		if socket, err := net.ListenPacket("udp", listener.Addr().String()); err == nil {
			t.Cleanup(func() { socket.Close() })
			return listener, socket
		}
	}
}

func TestToleranceHasItsLimits(t *testing.T) {
	t.Parallel()
	r := playClient(t, "client/6.1.1.3", oddClient(func(data []byte) [][]byte {
		if isFloor(data) && data[0]&0x0f == sim.FloorRelease.Subtype {
			return [][]byte{data, append([]byte{0x80 | sim.QueuePositionRequest.Subtype}, data[1:]...)}
		}
		return asItIs(data)
	}, nil))
	expectVerdicts(t, r, sim.Fail)
	expectText(t, r, "expected: no message", "Floor Queue Position Request")
}
