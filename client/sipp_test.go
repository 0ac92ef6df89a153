//go:build interop

package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/emiago/sipgo"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/sipstack"
	"github.com/go-mcptt/mcptt/sipstack/sipgobridge"
)

func sippPort(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer l.Close()
	return strconv.Itoa(l.Addr().(*net.TCPAddr).Port)
}

// onSipgo returns a bridge to a UserAgent on a free loopback port.
func onSipgo(t *testing.T) *sipgobridge.Bridge {
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	udp, err := net.ListenPacket("udp", tcp.Addr().String())
	if errors.Is(err, syscall.EADDRINUSE) {
		defer tcp.Close()
		return onSipgo(t)
	}
	must(t, err)
	bridge := sipgobridge.New(sipgobridge.Config{Addr: tcp.Addr().(*net.TCPAddr).AddrPort()})
	ua, err := sipgo.NewUA(sipgo.WithUserAgentTransactionLayerOptions(bridge.Hook))
	must(t, err)
	srv, err := sipgo.NewServer(ua)
	must(t, err)
	bridge.Attach(srv)
	go func() { _ = srv.ServeUDP(udp) }()
	go func() { _ = srv.ServeTCP(sipgobridge.Listener(tcp)) }()
	t.Cleanup(func() { must(t, errors.Join(ua.Close(), udp.Close(), tcp.Close())) })
	return bridge
}

// againstSIPp runs a scenario, which echoes RTP, over each transport, on our own sockets and
// on sipgo's. SIPp fails unless one call went as the scenario says.
func againstSIPp(t *testing.T, scenario string, test func(context.Context, *testing.T, *client.Client)) {
	for name, mode := range map[string]string{"udp": "u1", "tcp": "t1", "udp on sipgo": "u1", "tcp on sipgo": "t1"} {
		t.Run(name, func(t *testing.T) {
			var stack sipstack.Transactions
			transport, bridged := strings.CutSuffix(name, " on sipgo")
			if bridged {
				stack = onSipgo(t)
			}
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			port := sippPort(t)
			c, err := client.New(ctx, client.Config{
				User: alice, Server: "sip:mcptt@example.org", SIPAddress: "127.0.0.1:0", SIP: stack,
				Proxy: fmt.Sprintf("sip:127.0.0.1:%s;transport=%s", port, transport),
			})
			must(t, err)
			defer c.Close()

			var output bytes.Buffer
			sipp := exec.CommandContext(ctx, reference.Tool(t, "sipp"), c.SIPAddr().String(), "-sf", "testdata/"+scenario, "-t", mode, "-m", "1", "-nostdin",
				"-i", "127.0.0.1", "-p", port, "-ci", "127.0.0.1", "-cp", sippPort(t), "-mi", "127.0.0.1", "-mp", sippPort(t), "-rtp_echo")
			sipp.Stdout, sipp.Stderr = &output, &output
			must(t, sipp.Start())
			defer func() {
				if t.Failed() {
					cancel()
				}
				if err := sipp.Wait(); err != nil {
					t.Errorf("SIPp: %v\n%s", err, &output)
				}
			}()
			test(ctx, t, c)
		})
	}
}

func TestCallToSIPp(t *testing.T) {
	againstSIPp(t, "sipp-called.xml", func(ctx context.Context, t *testing.T, c *client.Client) {
		options := call.Options{Group: fire, Talk: true}
		k, err := c.Call(ctx, options)
		for refusedWith(err, 503, 0) { // SIPp is not listening yet
			time.Sleep(50 * time.Millisecond)
			k, err = c.Call(ctx, options)
		}
		must(t, err)
		must(t, k.SendAMRWB(frame(7)))
		if echo := hear(t, k); len(echo.Frames) != 1 || !bytes.Equal(echo.Frames[0].Data, frame(7).Data) {
			t.Errorf("the echo is %+v", echo)
		}
		var refusal *callsetup.Refusal
		if err := k.Upgrade(ctx, call.Upgrade{Priority: emergency.Emergency}); !errors.As(err, &refusal) || refusal.Warning.Code != 100 {
			t.Errorf("the upgrade: %v", err)
		}
		must(t, k.Hangup(ctx))
	})
}

func TestCallFromSIPp(t *testing.T) {
	againstSIPp(t, "sipp-calling.xml", func(ctx context.Context, t *testing.T, c *client.Client) {
		incoming := next[client.IncomingCall](t, c)
		if info := incoming.Info; !incoming.Ringing || info.Kind != call.Private || info.Peer != bob {
			t.Fatalf("%+v", incoming)
		}
		k, samples := incoming.Call, bytes.Repeat([]byte{0x7f}, 160)
		must(t, k.Accept())
		must(t, k.SendPCMU(samples))
		if echo := hear(t, k); !bytes.Equal(echo.PCMU, samples) {
			t.Errorf("the echo is %+v", echo)
		}
		must(t, k.Hangup(ctx))
	})
}
