// Package memsipgo runs a sipgo.UserAgent with a bridge on a network in memory, for tests.
package memsipgo

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/sipstack/sipgobridge"
)

// Start serves port 5060 of a host until the test ends. Call it under synctest.
// The test fails if sipgo dials by itself, which it could do only on the real network.
func Start(t *testing.T, host *memnet.Host) (*sipgobridge.Bridge, *sipgo.Server) {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	refuse := net.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
		t.Errorf("sipgo has tried to dial %s", address)
		return errors.ErrUnsupported
	}}
	transports := sip.TransportsConfig{TCP: &sip.TransportTCP{DialerCreate: func(net.Addr) net.Dialer { return refuse }}}
	addr, quiet := netip.AddrPortFrom(host.Addr(), 5060), slog.New(slog.DiscardHandler)

	bridge := sipgobridge.New(sipgobridge.Config{Addr: addr, Dial: host.Dial})
	ua, err := sipgo.NewUA(
		sipgo.WithUserAgentTransactionLayerOptions(bridge.Hook, sip.WithTransactionLayerLogger(quiet)),
		sipgo.WithUserAgentTransportLayerOptions(sip.WithTransportLayerTransports(transports)),
	)
	check(err)
	srv, err := sipgo.NewServer(ua, sipgo.WithServerLogger(quiet))
	check(err)
	bridge.Attach(srv)
	udp, err := host.ListenPacket(t.Context(), "udp", addr.String())
	check(err)
	tcp, err := host.Listen(t.Context(), "tcp", addr.String())
	check(err)
	go func() { _ = srv.ServeUDP(udp) }()
	go func() { _ = srv.ServeTCP(sipgobridge.Listener(tcp)) }()
	synctest.Wait()
	t.Cleanup(func() {
		synctest.Wait()
		check(errors.Join(ua.Close(), udp.Close(), tcp.Close()))
	})
	return bridge, srv
}
