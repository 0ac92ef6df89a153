package sipua

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
)

func (ua *UA) listen(ctx context.Context) error {
	if err := ua.listenUDPAndTCP(ctx); err != nil {
		return fmt.Errorf("listening for SIP on %s: %w", ua.cfg.Addr, err)
	}
	bound := addrPort(ua.packets.LocalAddr())
	ua.addr.Store(new(netip.AddrPort)) // either family may lead to the proxy
	host, err := ua.advertised(ctx, bound.Addr())
	if err != nil {
		return err
	}
	ua.addr.Store(new(netip.AddrPortFrom(host, bound.Port())))
	if ua.cfg.TLSAddr == "" {
		return nil
	}
	if ua.cfg.TLS == nil {
		return errors.New("listening for SIP over TLS needs a certificate")
	}
	l, err := ua.cfg.Listen(ctx, "tcp", ua.cfg.TLSAddr)
	if err != nil {
		return fmt.Errorf("listening for SIP over TLS on %s: %w", ua.cfg.TLSAddr, err)
	}
	ua.listeners = append(ua.listeners, tls.NewListener(l, ua.cfg.TLS))
	ua.tlsAddr = netip.AddrPortFrom(host, addrPort(l.Addr()).Port())
	return nil
}

// listenUDPAndTCP takes the same port for both (RFC 3261 18.2.1). The port that
// the system picks for UDP may be taken for TCP, so it tries a few.
func (ua *UA) listenUDPAndTCP(ctx context.Context) error {
	for triesLeft := 50; ; triesLeft-- {
		packets, err := ua.cfg.ListenPacket(ctx, "udp", ua.cfg.Addr)
		if err != nil {
			return err
		}
		l, err := ua.cfg.Listen(ctx, "tcp", packets.LocalAddr().String())
		if err == nil {
			ua.packets, ua.listeners = packets, []net.Listener{l}
			if udp, ok := packets.(*net.UDPConn); ok {
				_ = udp.SetReadBuffer(4 << 20) // a group's answers come all at once; the default works, with resends
			}
			return nil
		}
		packets.Close()
		if triesLeft == 0 || !strings.HasSuffix(ua.cfg.Addr, ":0") {
			return err
		}
	}
}

func (ua *UA) advertised(ctx context.Context, bound netip.Addr) (netip.Addr, error) {
	switch {
	case ua.cfg.Advertise.IsValid():
		return ua.cfg.Advertise, nil
	case !bound.IsUnspecified():
		return bound, nil
	case ua.proxy.Addr != "":
		local, _, err := ua.route(ctx, ua.proxy.Addr)
		if err != nil {
			return bound, fmt.Errorf("finding the way to SIP proxy %s: %w", ua.proxy.Addr, err)
		}
		return local.Addr(), nil
	}
	addrs, err := net.InterfaceAddrs()
	if err != nil {
		return bound, fmt.Errorf("choosing an address to advertise: %w", err)
	}
	for _, a := range addrs {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().IsGlobalUnicast() {
			return prefix.Addr(), nil
		}
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1}), nil
}

func (ua *UA) readPackets() {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := ua.packets.ReadFrom(buffer)
		if err != nil {
			if !ua.survives(err) {
				return
			}
			continue
		}
		data, source := buffer[:n], addrPort(from)
		if len(bytes.TrimSpace(data)) > 0 && !ua.shuns(data, source) && !ua.receive(data, link{udp: source}) {
			return
		}
	}
}

func (ua *UA) accept(l net.Listener, transport Transport) {
	for {
		conn, err := l.Accept()
		if err != nil {
			if !ua.survives(err) {
				return
			}
			continue
		}
		// Waiting for the loop lets us close a connection that it never took.
		taken := make(chan struct{})
		if !ua.post(func() { ua.adopt(conn, transport); close(taken) }) {
			conn.Close()
			return
		}
		<-taken
	}
}

// survives waits out a socket error that may pass, such as a full file table.
func (ua *UA) survives(err error) bool {
	if errors.Is(err, net.ErrClosed) || ua.ctx.Err() != nil {
		return false
	}
	ua.cfg.Logger.Warn("SIP socket error", "error", err)
	select {
	case <-time.After(20 * time.Millisecond):
		return true
	case <-ua.ctx.Done():
		return false
	}
}

// receive parses on the reader's goroutine. It reports whether the agent still runs.
func (ua *UA) receive(data []byte, from link) bool {
	message, err := callsetup.ParseMessage(data)
	if err != nil {
		ua.cfg.Logger.Debug("bad SIP message", "error", err)
	}
	switch m := message.(type) {
	case *callsetup.Request:
		read := time.Now()
		return ua.postRead(func() { ua.receiveRequest(m, err, from, read) })
	case *callsetup.Response:
		return ua.postRead(func() { ua.receiveResponse(m, from) })
	}
	return true
}
