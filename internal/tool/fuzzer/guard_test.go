package fuzzer_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/tool/conform/self"
	"github.com/go-mcptt/mcptt/internal/tool/fuzzer"
	"github.com/go-mcptt/mcptt/server"
)

// A stranger is a loopback address of the test's own that the user has not named. It counts what reaches it.
type stranger struct {
	udp      net.PacketConn
	address  netip.AddrPort
	contacts atomic.Int32
}

func newStranger(t *testing.T) *stranger {
	udp, err := new(net.ListenConfig).ListenPacket(t.Context(), "udp", "127.0.0.2:0")
	if err != nil {
		t.Skip("this system has one loopback address:", err)
	}
	t.Cleanup(func() { udp.Close() })
	s := &stranger{udp: udp, address: netip.MustParseAddrPort(udp.LocalAddr().String())}
	tcp := keytest.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", s.address.String()))
	t.Cleanup(func() { tcp.Close() })
	go func() {
		for _, _, err := udp.ReadFrom(make([]byte, 1)); err == nil; _, _, err = udp.ReadFrom(make([]byte, 1)) {
			s.contacts.Add(1)
		}
	}()
	go func() {
		for conn, err := tcp.Accept(); err == nil; conn, err = tcp.Accept() {
			s.contacts.Add(1)
			conn.Close()
		}
	}()
	return s
}

// rewriting changes what a server writes, and keeps a SIP message's Content-Length right.
type rewriting func(message []byte) []byte

var contentLength = regexp.MustCompile(`Content-Length: \d+`)

func (r rewriting) apply(message []byte) []byte {
	head, body, isSIP := bytes.Cut(r(bytes.Clone(message)), []byte("\r\n\r\n"))
	if !isSIP || message[0] > 0x7f {
		return message
	}
	return fmt.Appendf(nil, "%s\r\n\r\n%s", contentLength.ReplaceAll(head, fmt.Append(nil, "Content-Length: ", len(body))), body)
}

type rewritingSocket struct {
	net.PacketConn
	rewriting
}

func (s rewritingSocket) WriteTo(b []byte, to net.Addr) (int, error) {
	_, err := s.PacketConn.WriteTo(s.apply(b), to)
	return len(b), err
}

type rewritingConn struct {
	net.Conn
	rewriting
}

func (c rewritingConn) Write(b []byte) (int, error) {
	_, err := c.Conn.Write(c.apply(b))
	return len(b), err
}

type rewritingListener struct {
	net.Listener
	rewriting
}

func (l rewritingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return rewritingConn{conn, l.rewriting}, err
}

func (r rewriting) bench() bench {
	return bench{system: true, prepare: func(_ *memnet.Network, cfg *server.Config) {
		cfg.ListenPacket = func(ctx context.Context, network, address string) (net.PacketConn, error) {
			conn, err := new(net.ListenConfig).ListenPacket(ctx, network, address)
			return rewritingSocket{conn, r}, err
		}
		cfg.Listen = func(ctx context.Context, network, address string) (net.Listener, error) {
			l, err := new(net.ListenConfig).Listen(ctx, network, address)
			return rewritingListener{l, r}, err
		}
		cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, address)
			return rewritingConn{conn, r}, err
		}
	}}
}

func TestNothingGoesToAHostThatOnlyTheTargetNames(t *testing.T) {
	t.Parallel()
	s := newStranger(t)
	replace := func(pattern, with string) rewriting {
		return func(b []byte) []byte { return regexp.MustCompile(pattern).ReplaceAll(b, []byte(with)) }
	}
	address, media := replace(`c=IN IP4 [\d.]+`, "c=IN IP4 127.0.0.2"), replace(`(m=\w+) \d+`, fmt.Sprint("$1 ", s.address.Port()))
	sdp := func(b []byte) []byte { return media(address(b)) }
	var answers atomic.Int32
	call := keytest.Must(parseScript([]byte("mcptt fuzz script 1\na call\na talk\nb talk\na send\ncontrol 80cc00025eed5eed4d435054")))
	for _, c := range []struct {
		name    string
		rewrite rewriting
		want    string // in the error
	}{
		{"SDP", sdp, "its SDP names 127.0.0.2, which is not the target's address"},
		{"SDP in a later call", func(b []byte) []byte {
			if bytes.Contains(b, []byte("m=audio")) && answers.Add(1) > 2 {
				return sdp(b)
			}
			return b
		}, "its SDP names 127.0.0.2"},
		{"redirection", replace(`SIP/2.0 200 OK`, "SIP/2.0 302 Moved Temporarily\r\nContact: <sip:"+s.address.String()+">"), "302"},
		{"Contact and Record-Route", replace(`(Contact: <sip:call-\w+)@[\d.:]+`,
			fmt.Sprintf("Record-Route: <sip:%v;lr>\r\n$1@%[1]v", s.address)), ""},
	} {
		cfg := c.rewrite.bench().config(t)
		cfg.Rate, cfg.Patience = 1000, 2*time.Second
		_, err := fuzzer.Replay(t.Context(), cfg, call)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: the error is %v, want %q", c.name, err, c.want)
		}
		if n := s.contacts.Load(); n > 0 {
			t.Fatalf("%s: the stranger was contacted %d times", c.name, n)
		}
	}

	// Once the user names the host, it gets the media. That also shows that the stranger would have noticed.
	cfg := rewriting(sdp).bench().config(t)
	open := cfg.Open
	cfg.Open = func(ctx context.Context) (*fuzzer.Target, error) {
		target := keytest.Must(open(ctx))
		target.OtherHosts = []netip.Addr{s.address.Addr()}
		return target, nil
	}
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		for start := time.Now(); s.contacts.Load() == 0 && time.Since(start) < time.Minute; {
			time.Sleep(10 * time.Millisecond)
		}
		cancel()
	}()
	if _, _ = fuzzer.Replay(ctx, cfg, call); s.contacts.Load() == 0 {
		t.Error("a host that the user has named gets nothing")
	}
}

func TestAClientOnAnotherHostMustBeNamed(t *testing.T) {
	t.Parallel()
	host := newStranger(t).address.Addr()
	opener := fuzzer.Opener{File: self.Target(false), Client: true,
		Program: self.Client(func(cfg *client.Config) { cfg.SIPAddress = host.String() + ":0" })}
	opener.File.Tester.Patience = 30 * time.Second
	cfg := fuzzer.Config{Open: opener.Open, Seed: 1, Rounds: 1, Duration: time.Hour, Rate: 1000, Patience: 30 * time.Second,
		Progress: t.Output()}
	if _, err := fuzzer.Run(t.Context(), cfg); err == nil ||
		!strings.Contains(err.Error(), "the client's Contact names 127.0.0.2, which is not") {
		t.Errorf("unnamed: %v", err)
	}
	opener.OtherHosts = []netip.Addr{host}
	cfg.Open = opener.Open
	if r := run(t, cfg); r.Failure != nil || r.Controls[floor.TypeAck] == 0 {
		t.Errorf("named: %v, %v", r.Failure, r.Stats)
	}
}
