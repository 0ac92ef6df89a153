package transaction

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

func (nw *Network) listen(ctx context.Context) error {
	if err := nw.listenUDPAndTCP(ctx); err != nil {
		return fmt.Errorf("listening for SIP on %s: %w", nw.cfg.Addr, err)
	}
	if err := nw.advertise(ctx, AddrPort(nw.packets.LocalAddr())); err != nil {
		return err
	}
	if nw.cfg.TLSAddr == "" {
		return nil
	}
	if nw.cfg.TLS == nil {
		return errors.New("listening for SIP over TLS needs a certificate")
	}
	l, err := nw.cfg.Listen(ctx, "tcp", nw.cfg.TLSAddr)
	if err != nil {
		return fmt.Errorf("listening for SIP over TLS on %s: %w", nw.cfg.TLSAddr, err)
	}
	nw.listeners = append(nw.listeners, tls.NewListener(l, nw.cfg.TLS))
	nw.tlsAddr = netip.AddrPortFrom(nw.Addr().Addr(), AddrPort(l.Addr()).Port())
	return nil
}

// listenUDPAndTCP takes the same port for both (RFC 3261 18.2.1). The port that
// the system picks for UDP may be taken for TCP, so it tries a few.
func (nw *Network) listenUDPAndTCP(ctx context.Context) error {
	for triesLeft := 50; ; triesLeft-- {
		packets, err := nw.cfg.ListenPacket(ctx, "udp", nw.cfg.Addr)
		if err != nil {
			return err
		}
		l, err := nw.cfg.Listen(ctx, "tcp", packets.LocalAddr().String())
		if err == nil {
			nw.packets, nw.listeners = packets, []net.Listener{l}
			if udp, ok := packets.(*net.UDPConn); ok {
				_ = udp.SetReadBuffer(4 << 20) // a group's answers come all at once; the default works, with resends
			}
			return nil
		}
		packets.Close()
		if triesLeft == 0 || !strings.HasSuffix(nw.cfg.Addr, ":0") {
			return err
		}
	}
}

func (nw *Network) readPackets() {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := nw.packets.ReadFrom(buffer)
		if err != nil {
			if !nw.survives(err) {
				return
			}
			continue
		}
		data, source := buffer[:n], AddrPort(from)
		if len(bytes.TrimSpace(data)) == 0 || nw.shuns(data, source) {
			continue
		}
		running := nw.receive(data, link{udp: source})
		if !running {
			return
		}
	}
}

func (nw *Network) accept(l net.Listener, transport Transport) {
	for {
		conn, err := l.Accept()
		if err != nil {
			if !nw.survives(err) {
				return
			}
			continue
		}
		// Waiting for the loop lets us close a connection that it never took.
		taken := make(chan struct{})
		running := nw.loop.Post(func() {
			nw.adopt(conn, transport)
			close(taken)
		})
		if !running {
			conn.Close()
			return
		}
		<-taken
	}
}

// survives waits out a socket error that may pass, such as a full file table.
func (nw *Network) survives(err error) bool {
	if errors.Is(err, net.ErrClosed) || nw.loop.Context().Err() != nil {
		return false
	}
	nw.cfg.Logger.Warn("SIP socket error", "error", err)
	select {
	case <-time.After(20 * time.Millisecond):
		return true
	case <-nw.loop.Context().Done():
		return false
	}
}

// receive parses on the reader's goroutine. It reports whether the agent still runs.
func (nw *Network) receive(data []byte, from link) bool {
	message, err := callsetup.ParseMessage(data)
	if err != nil {
		nw.cfg.Logger.Debug("bad SIP message", "error", err)
	}
	switch m := message.(type) {
	case *callsetup.Request:
		read := time.Now()
		return nw.loop.PostRead(func() { nw.receiveRequest(m, err, from, read) })
	case *callsetup.Response:
		return nw.loop.PostRead(func() { nw.receiveResponse(m, from) })
	}
	return true
}
