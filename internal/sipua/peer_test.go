package sipua_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/testing/memsipgo"
)

// A rig is an agent at 192.0.2.1 facing a peer at 192.0.2.2 that speaks literal text.
type rig struct {
	*testing.T
	ua       *sipua.UA
	net      *memnet.Network
	host     *memnet.Host // the peer's
	udp      net.PacketConn
	arrived  chan text
	requests chan *sipua.Incoming
	branches int
	sipgo    *sipgo.Server // only in the tests named onSipgo

	mu  sync.Mutex
	log []string
}

// text is a message as the peer got it.
type text struct {
	raw  string
	conn net.Conn // nil for UDP
}

func (m text) header(name string) string {
	var values []string
	for _, match := range regexp.MustCompile(`(?m)^`+name+`: (.*)\r$`).FindAllStringSubmatch(m.raw, -1) {
		values = append(values, match[1])
	}
	return strings.Join(values, ", ")
}

func withRig(t *testing.T, adjust func(*sipua.Config), script func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		var network memnet.Network
		own := network.Host("192.0.2.1")
		r := &rig{T: t, net: &network, arrived: make(chan text, 1000), requests: make(chan *sipua.Incoming, 100)}
		r.host = network.Host("192.0.2.2", "proxy.example")
		cfg := sipua.Config{
			Addr: ":5060", Proxy: "sip:192.0.2.2", Identity: "sip:alice@example.org",
			ListenPacket: own.ListenPacket, Listen: own.Listen, Dial: own.Dial,
			OnRequest: func(in *sipua.Incoming) { r.requests <- in },
		}
		if adjust != nil {
			adjust(&cfg)
		}
		if strings.HasPrefix(t.Name(), onSipgo) {
			cfg.Stack, r.sipgo = memsipgo.Start(t, own)
		}
		var err error
		r.ua, err = sipua.New(t.Context(), cfg)
		r.check(err)
		defer r.ua.Close()
		r.udp, err = r.host.ListenPacket(t.Context(), "udp", ":5060")
		r.check(err)
		defer r.udp.Close()
		go func() {
			buffer := make([]byte, 1<<16)
			for {
				n, _, err := r.udp.ReadFrom(buffer)
				if err != nil {
					return
				}
				r.arrived <- text{raw: string(buffer[:n])}
			}
		}()
		script(r)
	})
}

func (r *rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) serve(l net.Listener) {
	r.Cleanup(func() { l.Close() })
	go func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			go r.readStream(conn)
		}
	}()
}

func (r *rig) listenTCP() net.Listener {
	l, err := r.host.Listen(r.Context(), "tcp", ":5060")
	r.check(err)
	return l
}

func (r *rig) dialTCP() net.Conn {
	conn, err := r.host.Dial(r.Context(), "tcp", "192.0.2.1:5060")
	r.check(err)
	go r.readStream(conn)
	return conn
}

func (r *rig) readStream(conn net.Conn) {
	defer r.note("peer: connection closed")
	defer conn.Close()
	lines := bufio.NewReader(conn)
	for {
		m := text{conn: conn}
		for !strings.HasSuffix(m.raw, "\r\n\r\n") {
			line, err := lines.ReadString('\n')
			if err != nil {
				return
			}
			m.raw += line
		}
		length, _ := strconv.Atoi(m.header("Content-Length"))
		body := make([]byte, length)
		if _, err := io.ReadFull(lines, body); err != nil {
			return
		}
		m.raw += string(body)
		r.arrived <- m
	}
}

// expect takes the next message, which must have arrived, start so and hold each of lines.
func (r *rig) expect(start string, lines ...string) text {
	r.Helper()
	synctest.Wait()
	select {
	case m := <-r.arrived:
		if !strings.HasPrefix(m.raw, start) {
			r.Fatalf("want %s, got:\n%s", start, m.raw)
		}
		for _, line := range lines {
			if !strings.Contains(m.raw, "\r\n"+line) {
				r.Errorf("no %q in:\n%s", line, m.raw)
			}
		}
		return m
	default:
		r.Fatalf("want %s, got nothing", start)
		return text{}
	}
}

// quiet lets d pass, all but its last instant without a message.
func (r *rig) quiet(d time.Duration) {
	r.Helper()
	time.Sleep(d - time.Nanosecond)
	synctest.Wait()
	if len(r.arrived) > 0 {
		r.Fatalf("unexpected message:\n%s", (<-r.arrived).raw)
	}
	time.Sleep(time.Nanosecond)
}

func (r *rig) discard() {
	synctest.Wait()
	for len(r.arrived) > 0 {
		<-r.arrived
	}
}

func (r *rig) write(conn net.Conn, raw string) {
	r.Helper()
	var err error
	if conn != nil {
		_, err = io.WriteString(conn, raw)
	} else {
		_, err = r.udp.WriteTo([]byte(raw), &net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 5060})
	}
	r.check(err)
	synctest.Wait()
}

// compose takes a last line that starts "v=0" as the body.
func compose(lines ...string) string {
	body := ""
	if last := lines[len(lines)-1]; strings.HasPrefix(last, "v=0") {
		body, lines[len(lines)-1] = last, "Content-Type: application/sdp"
	}
	return fmt.Sprintf("%s\r\nContent-Length: %d\r\n\r\n%s", strings.Join(lines, "\r\n"), len(body), body)
}

func (r *rig) reply(to text, status string, lines ...string) { r.replyAs("peer", to, status, lines...) }

func (r *rig) replyAs(tag string, to text, status string, lines ...string) {
	r.Helper()
	address := to.header("To")
	if !strings.Contains(address, "tag=") {
		address += ";tag=" + tag
	}
	r.write(to.conn, compose(append([]string{
		"SIP/2.0 " + status, "Via: " + to.header("Via"), "From: " + to.header("From"), "To: " + address,
		"Call-ID: " + to.header("Call-ID"), "CSeq: " + to.header("CSeq"), "Contact: <sip:" + tag + "@192.0.2.2>",
	}, lines...)...))
}

// A leg is the peer's view of a dialog.
type leg struct{ from, to, callID string }

var newLeg = leg{"<sip:bob@example.org>;tag=peer", "<sip:alice@example.org>", "call-1"}

func answering(req text) leg {
	return leg{req.header("To") + ";tag=peer", req.header("From"), req.header("Call-ID")}
}

func (l leg) answeredBy(res text) leg { return leg{l.from, res.header("To"), l.callID} }

func (r *rig) compose(l leg, method string, cseq int, lines ...string) string {
	r.branches++
	return compose(append([]string{
		method + " sip:192.0.2.1 SIP/2.0", fmt.Sprintf("Via: SIP/2.0/UDP 192.0.2.2;branch=z9hG4bK%d", r.branches),
		"From: " + l.from, "To: " + l.to, "Call-ID: " + l.callID, fmt.Sprintf("CSeq: %d %s", cseq, method),
		"Contact: <sip:peer@192.0.2.2>",
	}, lines...)...)
}

func (r *rig) request(l leg, method string, cseq int, lines ...string) string {
	r.Helper()
	raw := r.compose(l, method, cseq, lines...)
	r.write(nil, raw)
	return raw
}

func (r *rig) incoming(method callsetup.Method) *sipua.Incoming {
	r.Helper()
	synctest.Wait()
	if len(r.requests) == 0 {
		r.Fatalf("no %s was delivered", method)
	}
	in := <-r.requests
	if in.Method != method {
		r.Fatalf("delivered %s, want %s", in.Method, method)
	}
	return in
}

func (r *rig) note(entry string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.log = append(r.log, entry)
}

func (r *rig) noteResponse(res *callsetup.Response) { r.note(strconv.Itoa(res.Status)) }

func (r *rig) handler() sipua.Handler {
	return sipua.Handler{
		Response: r.noteResponse,
		Request:  func(in *sipua.Incoming) { r.requests <- in },
		Ack:      func(*callsetup.Request) { r.note("ack") },
		End:      func(err error) { r.note(fmt.Sprint("end: ", err)) },
	}
}

// told checks the callbacks since it was last called.
func (r *rig) told(want ...string) {
	r.Helper()
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	if got, want := strings.Join(r.log, " | "), strings.Join(want, " | "); got != want {
		r.Errorf("callbacks: %q, want %q", got, want)
	}
	r.log = nil
}

func request(method callsetup.Method, header ...string) *callsetup.Request {
	req := &callsetup.Request{Method: method, URI: "sip:bob@example.org"}
	for i := 0; i < len(header); i += 2 {
		req.Header.Add(header[i], header[i+1])
	}
	if method == callsetup.MethodInvite {
		req.Body.Add("application/sdp", []byte("v=0 offer"))
	}
	return req
}

func ok() *callsetup.Response { return &callsetup.Response{Status: 200} }

// call sets up an outgoing session.
func (r *rig) call(answer ...string) (*sipua.Dialog, leg) {
	r.Helper()
	d := r.ua.Invite(request(callsetup.MethodInvite, "Session-Expires", "1800"), sipua.Flow{}, r.handler())
	invite := r.expect("INVITE")
	r.reply(invite, "200 OK", answer...)
	r.expect("ACK sip:peer@192.0.2.2")
	r.told("200")
	return d, answering(invite)
}
