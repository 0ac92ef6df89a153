package load

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
)

// A switchboard plays users who call and answer by pasting text, so that nearly all of the machine is the server's.
// It takes the sockets over that they have registered from.
type switchboard struct {
	server  netip.AddrPort
	sockets []*net.UDPConn
	readers sync.WaitGroup
	groups  []*pastedGroup
	byUser  map[string]*pastedGroup // by Contact, without the brackets
	count   atomic.Int64            // for IDs
	legs    atomic.Int64
}

type pastedGroup struct {
	invite *callsetup.Request
	caller *user
	socket *net.UDPConn
	steps  chan pastedStep
}

// A pastedStep is something that a call waits for: a leg that is up, with the way to end it, or one that is down.
type pastedStep struct {
	hangUp func()
	err    error
}

func (r *rig) newSwitchboard() (_ *switchboard, err error) {
	b := &switchboard{server: onLoopback(r.sipPort), byUser: map[string]*pastedGroup{}}
	if r.sink, err = listen(); err != nil {
		return nil, err
	}
	sockets := map[netip.AddrPort]*net.UDPConn{}
	for _, agent := range r.agents {
		agent.Close()
		conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(agent.Addr()))
		if err != nil {
			b.close()
			return nil, err
		}
		_ = conn.SetReadBuffer(4 << 20) // a loss shows as a call that fails
		sockets[agent.Addr()], b.sockets = conn, append(b.sockets, conn)
	}
	for n := range r.plan.Groups {
		caller := r.users[r.plan.member(n, 0)]
		g := &pastedGroup{caller: caller, socket: sockets[caller.agent.Addr()], steps: make(chan pastedStep, 4*r.plan.CallSize)}
		if g.invite, err = caller.inviteTo(groupID(n), addressOf(r.sink)); err != nil {
			b.close()
			return nil, err
		}
		b.groups = append(b.groups, g)
		for place := range r.plan.CallSize {
			b.byUser[r.users[r.plan.member(n, place)].contact] = g
		}
	}
	for _, conn := range b.sockets {
		b.readers.Go(func() { b.read(conn, addressOf(r.sink)) })
	}
	return b, nil
}

func (b *switchboard) close() {
	for _, conn := range b.sockets {
		conn.Close()
	}
	b.readers.Wait()
}

func (b *switchboard) callAll(ctx context.Context, length time.Duration) error {
	end, size := time.Now().Add(length), len(b.byUser)/len(b.groups)
	return each(ctx, b.groups, len(b.groups), func(ctx context.Context, g *pastedGroup) (err error) {
		for first := true; err == nil && (first || time.Now().Before(end)); first = false {
			err = b.call(ctx, g, size)
			b.legs.Add(int64(size))
		}
		return err
	})
}

// call brings every member in, and has all but the last leave, upon which the server ends the call.
func (b *switchboard) call(ctx context.Context, g *pastedGroup, size int) error {
	id := b.count.Add(1)
	req := *g.invite
	req.Header = append(callsetup.Header{
		{Name: "Via", Value: via(g.socket, id)}, {Name: "To", Value: "<" + req.URI + ">"},
		{Name: "Call-ID", Value: fmt.Sprintf("%d!%s", id, g.caller.contact)}, {Name: "CSeq", Value: "1 INVITE"},
	}, req.Header...)
	req.Header.Set("From", "<"+g.caller.id+">;tag=1")
	req.Header.Set("Contact", "<"+g.caller.contact+">")
	packet, err := req.MarshalBinary()
	if err != nil {
		return err
	}
	b.send(g.socket, packet)
	limit := time.NewTimer(patience)
	defer limit.Stop()
	var hangUps []func()
	for steps := 0; steps < 2*size; steps++ {
		select {
		case s := <-g.steps:
			if s.err != nil {
				return s.err
			}
			if s.hangUp != nil {
				hangUps = append(hangUps, s.hangUp)
			}
		case <-limit.C:
			return errors.New("a SIP message was lost in the test of cores")
		case <-ctx.Done():
			return ctx.Err()
		}
		for i := 0; steps == size-1 && i < len(hangUps)-1; i++ {
			hangUps[i]()
		}
	}
	return nil
}

func via(conn *net.UDPConn, id int64) string {
	return fmt.Sprintf("SIP/2.0/UDP %v;branch=z9hG4bK%d", addressOf(conn), id)
}

func (b *switchboard) send(conn *net.UDPConn, packet []byte) {
	_, _ = conn.WriteToUDPAddrPort(packet, b.server) // the call waits in vain
}

// headerValue knows how our server writes.
func headerValue(message []byte, name string) []byte {
	_, rest, _ := bytes.Cut(message, []byte("\r\n"+name+": "))
	value, _, _ := bytes.Cut(rest, []byte("\r\n"))
	return value
}

var inBrackets = regexp.MustCompile(`<([^>]*)>`)

func (b *switchboard) read(conn *net.UDPConn, sink netip.AddrPort) {
	hangUps := map[string]func(){} // of the legs that wait for their ACK, by Call-ID
	for buffer := make([]byte, allByUDP); ; {
		n, err := conn.Read(buffer)
		if err != nil {
			return
		}
		m := buffer[:n]
		words := bytes.SplitN(m, []byte(" "), 3)
		if len(words) < 3 {
			continue
		}
		method, target, callID := string(words[0]), string(words[1]), string(headerValue(m, "Call-ID"))
		switch method {
		case "SIP/2.0":
			b.readResponse(conn, m, target)
		case "INVITE":
			hangUps[callID] = b.hangUp(conn, m, target, string(headerValue(m, "To"))+";tag=1", string(headerValue(m, "From")))
			_, offer, _ := bytes.Cut(m, []byte("\r\nv=0"))
			offer, _, _ = bytes.Cut(offer, []byte("\r\n--"))
			b.respond(conn, m, ";tag=1\r\nContent-Type: application/sdp\r\nContact: <"+target+">",
				append([]byte("v=0"), mediaPort.ReplaceAll(offer, fmt.Appendf(nil, "$1 %d", sink.Port()))...))
		case "ACK":
			b.step(target, pastedStep{hangUp: hangUps[callID]})
			delete(hangUps, callID)
		case "BYE":
			b.respond(conn, m, "", nil)
			b.step(target, pastedStep{})
		default:
			b.respond(conn, m, "", nil)
		}
	}
}

func (b *switchboard) step(contact string, s pastedStep) {
	if g := b.byUser[contact]; g != nil {
		offer(g.steps, s)
	}
}

// readResponse finds the user in an INVITE's Call-ID, or in a BYE's Via.
func (b *switchboard) readResponse(conn *net.UDPConn, m []byte, status string) {
	from, to, callID := string(headerValue(m, "From")), string(headerValue(m, "To")), headerValue(m, "Call-ID")
	_, caller, _ := bytes.Cut(callID, []byte("!"))
	switch {
	case status < "200":
	case bytes.HasSuffix(headerValue(m, "CSeq"), []byte("BYE")):
		_, user, _ := bytes.Cut(headerValue(m, "Via"), []byte(`;user="`))
		user, _, _ = bytes.Cut(user, []byte(`"`))
		b.step(string(user), pastedStep{})
	case status != "200":
		b.step(string(caller), pastedStep{err: fmt.Errorf("a call has got %s in the test of cores", status)})
	default:
		b.send(conn, b.inDialog(conn, m, "ACK", 1, string(caller), from, to))
		b.step(string(caller), pastedStep{hangUp: b.hangUp(conn, m, string(caller), from, to)})
	}
}

func (b *switchboard) hangUp(conn *net.UDPConn, m []byte, user, from, to string) func() {
	bye := b.inDialog(conn, m, "BYE", 2, user, from, to)
	return func() { b.send(conn, bye) }
}

// inDialog returns a request in the dialog that the server's message m opens.
func (b *switchboard) inDialog(conn *net.UDPConn, m []byte, method string, sequence int, user, from, to string) []byte {
	target := bytes.Trim(inBrackets.Find(headerValue(m, "Contact")), "<>")
	return fmt.Appendf(nil, "%s %s SIP/2.0\r\nVia: %s;user=%q\r\nFrom: %s\r\nTo: %s\r\nCall-ID: %s\r\nCSeq: %d %[1]s\r\nContent-Length: 0\r\n\r\n",
		method, target, via(conn, b.count.Add(1)), user, from, to, headerValue(m, "Call-ID"), sequence)
}

// respond sends a 200, in which more follows the value of To.
func (b *switchboard) respond(conn *net.UDPConn, m []byte, more string, body []byte) {
	res := []byte("SIP/2.0 200 OK")
	for _, name := range []string{"Via", "From", "Call-ID", "CSeq", "To"} {
		res = fmt.Appendf(res, "\r\n%s: %s", name, headerValue(m, name))
	}
	b.send(conn, fmt.Appendf(res, "%s\r\nContent-Length: %d\r\n\r\n%s", more, len(body), body))
}
