package fuzzer

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// A wire holds a session's sockets. All that is sent goes through it, so that it alone
// keeps the pace and keeps to the target. Handlers run one at a time, inside wait.
type wire struct {
	ctx     context.Context
	target  *Target
	gap     time.Duration // between two messages
	timeout time.Duration // for a connection to open or take a message
	stats   *Stats

	next     time.Time
	arrivals chan func()
	closed   chan struct{}
	sockets  []io.Closer
}

const maxDatagram = 65_000

func (w *wire) close() {
	close(w.closed)
	for _, s := range w.sockets {
		s.Close()
	}
}

func (w *wire) release(s io.Closer) {
	s.Close()
	w.sockets = slices.DeleteFunc(w.sockets, func(other io.Closer) bool { return other == s })
}

// admit waits for the turn of a message to an address, and reports whether it may go there.
func (w *wire) admit(to netip.AddrPort) bool {
	if !w.target.named(to.Addr()) || to.Port() == 0 || w.ctx.Err() != nil {
		return false
	}
	time.Sleep(time.Until(w.next))
	w.next = time.Now().Add(w.gap)
	w.stats.Sent++
	return true
}

func (w *wire) post(handle func()) {
	select {
	case w.arrivals <- handle:
	case <-w.closed:
	}
}

// wait handles what arrives until done is true, and reports whether that came within d.
func (w *wire) wait(d time.Duration, done func() bool) bool {
	const poll = 100 * time.Millisecond // for the end of the target's process
	end := time.Now().Add(d)
	for done == nil || !done() {
		left := time.Until(end)
		if left <= 0 || w.stopped() != nil {
			return false
		}
		select {
		case handle := <-w.arrivals:
			w.stats.Received++
			handle()
		case <-time.After(min(left, poll)):
		case <-w.ctx.Done():
			return false
		}
	}
	return true
}

func (w *wire) stopped() error {
	if w.target.Stopped == nil {
		return nil
	}
	return w.target.Stopped()
}

func addressOf(a net.Addr) netip.AddrPort {
	address, _ := netip.ParseAddrPort(a.String()) // those of UDP and TCP parse
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}

// A port is a UDP socket.
type port struct {
	conn  net.PacketConn
	local netip.AddrPort
}

// openRTP opens an even port and the next one, so that the target's RTCP reports reach nobody else.
func (w *wire) openRTP(receive func(data []byte, from netip.AddrPort)) (rtp, rtcp *port, err error) {
	for range 100 {
		if rtp, err = w.openPort(0, receive); err != nil {
			return nil, nil, err
		}
		if number := rtp.local.Port(); number%2 == 0 {
			if rtcp, err = w.openPort(number+1, func([]byte, netip.AddrPort) {}); err == nil {
				return rtp, rtcp, nil
			}
		}
		w.release(rtp.conn)
	}
	return nil, nil, errors.New("no pair of UDP ports is free")
}

func (w *wire) openPort(number uint16, receive func(data []byte, from netip.AddrPort)) (*port, error) {
	conn, err := w.target.Network.ListenPacket(w.ctx, "udp", netip.AddrPortFrom(w.target.Local, number).String())
	if err != nil {
		return nil, err
	}
	w.sockets = append(w.sockets, conn)
	go func() {
		for buffer := make([]byte, 1<<16); ; {
			n, source, err := conn.ReadFrom(buffer)
			if err != nil {
				return
			}
			w.arrive(bytes.Clone(buffer[:n]), source, receive)
		}
	}()
	return &port{conn, addressOf(conn.LocalAddr())}, nil
}

// arrive passes on a datagram from the target, and drops anyone else's.
func (w *wire) arrive(data []byte, source net.Addr, receive func(data []byte, from netip.AddrPort)) {
	if from := addressOf(source); w.target.named(from.Addr()) {
		w.post(func() { receive(data, from) })
	}
}

// send leaves a datagram that fails to be missed, as a lost one is.
func (w *wire) send(p *port, to netip.AddrPort, data []byte) {
	if w.admit(to) {
		_, _ = p.conn.WriteTo(data, net.UDPAddrFromAddrPort(to))
	}
}

// A flow is the way back for a SIP message.
// A garbled one ends its stream, whose framing it may have broken.
type flow func(message []byte, garbled bool)

// A sipSocket takes SIP by UDP and TCP at one port, and sends it to the target.
type sipSocket struct {
	*wire
	local   netip.AddrPort
	udp     *port
	tcp     net.Conn // dialled
	receive func(message []byte, back flow)
}

func (w *wire) openSIP(receive func(message []byte, back flow)) (s *sipSocket, err error) {
	s = &sipSocket{wire: w, receive: receive}
	datagram := func(data []byte, from netip.AddrPort) {
		receive(data, func(reply []byte, _ bool) { w.send(s.udp, from, reply) })
	}
	if c := w.target.Client; c != nil {
		conn := c.TakeSIP(func(data []byte, from net.Addr) { w.arrive(data, from, datagram) }, s.serve)
		s.udp = &port{conn, addressOf(conn.LocalAddr())}
		s.local = s.udp.local
		return s, nil
	}
	for range 10 { // TCP's port of the same number may be taken
		s.udp, err = w.openPort(0, datagram)
		if err != nil {
			return nil, err
		}
		var listener net.Listener
		if listener, err = w.target.Network.Listen(w.ctx, "tcp", s.udp.local.String()); err == nil {
			s.local, w.sockets = s.udp.local, append(w.sockets, listener)
			go s.accept(listener)
			return s, nil
		}
		w.release(s.udp.conn)
	}
	return nil, err
}

func (s *sipSocket) accept(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		go s.serve(conn)
	}
}

// serve reads a connection that the target has made, and closes anyone else's.
func (s *sipSocket) serve(conn net.Conn) {
	if s.target.named(addressOf(conn.RemoteAddr()).Addr()) {
		s.read(conn)
	}
	conn.Close()
}

func (s *sipSocket) read(conn net.Conn) {
	ended := make(chan struct{})
	defer close(ended)
	go func() {
		select {
		case <-s.closed:
		case <-ended:
		}
		conn.Close()
	}()
	back := func(reply []byte, garbled bool) {
		_ = s.writeTo(conn, reply)
		if garbled {
			conn.Close()
		}
	}
	messages := bufio.NewScanner(conn)
	messages.Buffer(nil, 1<<20)
	for messages.Split(callsetup.ScanMessages); messages.Scan(); {
		data := bytes.Clone(messages.Bytes())
		s.post(func() { s.receive(data, back) })
	}
	s.post(func() {
		if s.tcp == conn {
			s.tcp = nil
		}
	})
}

func (s *sipSocket) writeTo(conn net.Conn, message []byte) error {
	if !s.admit(s.target.SIP) {
		return s.ctx.Err()
	}
	_ = conn.SetWriteDeadline(time.Now().Add(s.timeout)) // a closed connection fails the write too
	_, err := conn.Write(message)
	return err
}

func (s *sipSocket) dial() (net.Conn, error) {
	ctx, cancel := context.WithTimeout(s.ctx, s.timeout)
	defer cancel()
	conn, err := s.target.Network.Dial(ctx, "tcp", s.target.SIP.String())
	if err == nil {
		go s.read(conn)
	}
	return conn, err
}

// write sends a message. One that cannot be sent shows as one that gets no answer.
func (s *sipSocket) write(message []byte, stream bool) {
	switch {
	case !stream:
		s.send(s.udp, s.target.SIP, message)
	case s.tcp == nil || s.writeTo(s.tcp, message) != nil:
		if conn, err := s.dial(); err == nil {
			s.tcp, _ = conn, s.writeTo(conn, message)
		}
	}
}

// writeApart sends a message that may break a stream's framing, where that harms no other message.
func (s *sipSocket) writeApart(message []byte) {
	if s.target.Transport != target.TCP && len(message) <= maxDatagram {
		s.write(message, false)
	} else if conn, err := s.dial(); err == nil {
		_ = s.writeTo(conn, message)
		time.AfterFunc(time.Second, func() { conn.Close() })
	}
}

// errStranger is the error for an address that the user has not named.
var errStranger = errors.New("which is not the target's address, so nothing is sent there; if it is yours to test, give it with --host")

func (w *wire) checkMedia(to netip.AddrPort) error {
	if to.IsValid() && !w.target.named(to.Addr()) {
		return fmt.Errorf("its SDP names %v, %w", to.Addr(), errStranger)
	}
	return nil
}
