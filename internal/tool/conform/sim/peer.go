package sim

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// A Peer is a scripted SIP endpoint on UDP and TCP. By itself it drops 100 (Trying) and
// retransmissions, and on real sockets does what tolerance.go has.
type Peer struct {
	Host   Host
	Addr   netip.AddrPort
	Remote string  // host:port to which its requests go; if unset, learnt from the first request's Via
	XMLKey *XMLKey // protects what it sends and is demanded of what it takes; nil in the clear

	Transport  target.Transport // of its requests
	SDPSession int              // the sess-id of the descriptions that it writes

	run    *Run
	name   string
	number byte // ends its simulated address
	udp    net.PacketConn

	diverted atomic.Pointer[diversion]

	mu         sync.Mutex
	seen       map[string]bool
	answers    map[string]transmission // the last one in each exchange
	unanswered map[string]bool
	conns      []net.Conn
	tcp        *flow // dialled
}

// A flow is the way to the other end.
type flow struct {
	transport string
	write     func([]byte) (int, error)
}

// Peer adds an endpoint: at that IP address and port 5060 in the simulated network, or on a free real port.
func (r *Run) Peer(name, ip string) *Peer { return r.PeerAt(name, ip, 0) }

// PeerAt is Peer with the port that it has on real sockets.
func (r *Run) PeerAt(name, ip string, port uint16) *Peer {
	if r.Simulated() {
		port = 5060
	}
	host := r.Host(ip)
	p := &Peer{Host: host, run: r, name: name, number: netip.MustParseAddr(ip).As4()[3], seen: map[string]bool{}}
	p.answers, p.unanswered = map[string]transmission{}, map[string]bool{}
	if !r.Simulated() {
		r.Meanwhile(p.answerOptions)
	}
	var listener net.Listener
	p.udp = r.listenUDP(host, port, func(at netip.AddrPort) (_ io.Closer, err error) {
		listener, err = host.Listen(r.ctx, "tcp", at.String())
		return listener, err
	})
	p.Addr = addrPort(p.udp.LocalAddr())
	go readDatagrams(p.udp, func(data []byte, from net.Addr) {
		if d := p.diverted.Load(); d != nil {
			d.datagram(data, from)
		} else if len(bytes.TrimSpace(data)) > 0 {
			m, err := readMessage(bufio.NewReader(bytes.NewReader(data)), !r.Simulated())
			p.receive(m, err, p.datagramsTo(from))
		}
	})
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			p.serve(conn)
		}
	}()
	r.Cleanup(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		for _, conn := range p.conns {
			conn.Close()
		}
	})
	return p
}

func readDatagrams(socket net.PacketConn, handle func([]byte, net.Addr)) {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := socket.ReadFrom(buffer)
		if err != nil {
			return
		}
		handle(bytes.Clone(buffer[:n]), from)
	}
}

func (p *Peer) datagramsTo(to net.Addr) *flow {
	return &flow{"UDP", func(data []byte) (int, error) { return p.udp.WriteTo(data, to) }}
}

func (p *Peer) serve(conn net.Conn) *flow {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns = append(p.conns, conn)
	back := &flow{"TCP", conn.Write}
	go func() {
		defer conn.Close()
		for in := bufio.NewReader(conn); !p.divertsStream(conn, in); {
			m, err := readMessage(in, false)
			if err == nil || errors.Is(err, errMalformed) {
				p.receive(m, err, back)
			}
			if err != nil {
				return
			}
		}
	}()
	return back
}

func (p *Peer) receive(m *Message, err error, back *flow) {
	if err != nil {
		p.run.arrive(&arrival{label: fmt.Sprintf("%s <- %v", p.name, err)})
		return
	}
	m.run, m.peer, m.back = p.run, p, back
	if p.dismiss(m) {
		return
	}
	identity := fmt.Sprint(m.Status, m.Headers)
	p.mu.Lock()
	repeated := p.seen[identity]
	p.seen[identity] = true
	p.mu.Unlock()
	p.heard(m, repeated)
	if !repeated && m.Status != 100 {
		label := strings.TrimSpace(fmt.Sprintf("%s <- %v %s%s", p.name, m, m.URI, m.Header("Warning")))
		provisional := m.Status > 100 && m.Status < 200
		p.run.arrive(&arrival{peer: p, message: m, label: label, optional: provisional && !p.run.Simulated()})
	}
}

// flowFor chooses the transport of a request by its size (RFC 3261 18.1.1).
func (p *Peer) flowFor(size int) *flow {
	const mostForUDP = 1200 // leaves room for the Via
	if p.run.MaySend != nil {
		p.run.Must(p.run.MaySend(p.Remote))
	}
	if p.Transport == target.UDP || p.Transport == target.BySize && size <= mostForUDP {
		to, err := net.ResolveUDPAddr("udp4", p.Remote)
		p.run.Must(err)
		return p.datagramsTo(net.UDPAddrFromAddrPort(addrPort(to)))
	}
	if p.tcp == nil {
		conn, err := p.Host.Dial(p.run.Context(), "tcp", p.Remote)
		p.run.Must(err)
		p.tcp = p.serve(conn)
	}
	return p.tcp
}

// Send protects the parts and sends the message with them.
func (m *Message) Send(parts ...Part) *Message {
	return m.SendRaw(m.peer.XMLKey.Protect(m.run, parts)...)
}

// SendRaw sends the message with the parts as they are, once the product has dealt with what went before.
func (m *Message) SendRaw(parts ...Part) *Message {
	m.run.Rest()
	m.run.stirred = true
	p := m.peer
	if m.back == nil {
		m.back = p.flowFor(len(m.wire(parts)))
	}
	if m.Header("Via") == "" {
		via := fmt.Sprintf("Via: SIP/2.0/%s %v;branch=z9hG4bK%s", m.back.transport, p.Addr, m.run.Unique())
		m.Headers = append([]string{via}, m.Headers...)
	}
	m.run.note(fmt.Sprintf("  %s -> %v %s", p.name, m, m.URI))
	data := m.wire(parts)
	p.sent(m, transmission{m.back, data})
	_, err := m.back.write(data)
	m.run.MustHave(fmt.Sprint("a way to send ", m), err)
	return m
}

// Expect checks that a request comes, and that its body is protected as the peer demands.
func (p *Peer) Expect(method string) *Message {
	return p.ExpectWhere(method, func(*Message) bool { return true }).Unprotect(p.XMLKey)
}

// ExpectWhere is Expect for the oldest request that match accepts. It leaves the
// body as it came, for a key in it to be read first: call Unprotect next.
func (p *Peer) ExpectWhere(method string, match func(*Message) bool) *Message {
	m := p.run.take(method+" at "+p.name, p.request(method, match)).message
	m.Has("Via: ;branch", "From: ;tag", "To", "Call-ID", p.run.Exactly("Max-Forwards: 70", "Max-Forwards"))
	via := strings.ToUpper(strings.Join(strings.Fields(m.Header("Via")), ""))
	p.run.Want(strings.HasPrefix(via, "SIP/2.0/"+m.back.transport), fmt.Sprintf("%v with a Via for %s", m, m.back.transport), m.Header("Via"))
	if p.Remote == "" {
		_, p.Remote, _ = strings.Cut(split(m.Header("Via"), ';')[0], " ")
	}
	return m
}

func (p *Peer) request(method string, match func(*Message) bool) func(*arrival) bool {
	return func(a *arrival) bool {
		return a.peer == p && a.message.Status == 0 && a.message.Method == method && match(a.message)
	}
}

// Waiting reports whether a request has come that no step has taken. It is no check.
func (p *Peer) Waiting(method string) bool {
	p.run.Rest()
	return p.Holds(method, func(*Message) bool { return true })
}

// Holds is Waiting for a request that match accepts, without a rest first.
func (p *Peer) Holds(method string, match func(*Message) bool) bool {
	return p.run.holds(p.request(method, match))
}
