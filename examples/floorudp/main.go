// Floorudp embeds the floor machines in bare UDP loops, with no SIP and no
// audio. A server and two users run on loopback: Alice talks, and Bob is queued
// and gets the floor after her.
package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"time"

	"github.com/go-mcptt/mcptt/floor"
)

// machine is the shape that every machine has.
type machine interface {
	Handle(time.Time, floor.Event) ([]floor.Output, error)
	Deadline() (time.Time, bool)
}

// An endpoint is a machine on a socket.
type endpoint struct {
	machine machine
	conn    net.PacketConn
	// received makes an event of a message, or returns nil for a stranger's.
	received func(from net.Addr, m floor.Message) floor.Event
	// act carries out one output.
	act func(floor.Output) error
}

func (e *endpoint) handle(event floor.Event) error {
	outputs, err := e.machine.Handle(time.Now(), event)
	for _, output := range outputs {
		err = errors.Join(err, e.act(output))
	}
	return err
}

// step waits for one datagram or for the machine's deadline.
func (e *endpoint) step() error {
	deadline, running := e.machine.Deadline()
	if !running {
		deadline = time.Time{}
	}
	if err := e.conn.SetReadDeadline(deadline); err != nil {
		return err
	}
	var buffer [1500]byte
	n, from, err := e.conn.ReadFrom(buffer[:])
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return e.handle(floor.Tick{})
	} else if err != nil {
		return err
	}
	messages, _ := floor.Parse(buffer[:n]) // a bad datagram must not end the call
	for _, m := range messages {
		if event := e.received(from, m); event != nil {
			err = errors.Join(err, e.handle(event))
		}
	}
	return err
}

func send(conn net.PacketConn, to net.Addr, m floor.Message) error {
	datagram, err := m.MarshalBinary()
	if err == nil {
		_, err = conn.WriteTo(datagram, to)
	}
	return err
}

// serve arbitrates among users until conn is closed. Their addresses would come from SDP.
func serve(conn net.PacketConn, users []*user) error {
	s, err := floor.NewServer(floor.ServerConfig{SSRC: 100, IgnoreRequestUrgency: true})
	if err != nil {
		return err
	}
	e := endpoint{machine: s, conn: conn}
	e.received = func(from net.Addr, m floor.Message) floor.Event {
		for id, u := range users {
			if u.conn.LocalAddr().String() == from.String() {
				return floor.ReceiveFrom{Member: floor.MemberID(id), Message: m}
			}
		}
		return nil
	}
	e.act = func(output floor.Output) error {
		if o, ok := output.(floor.SendTo); ok {
			return send(conn, users[o.Member].conn.LocalAddr(), o.Message)
		}
		return nil
	}
	for id, u := range users {
		err = errors.Join(err, e.handle(floor.Join{Member: floor.Member{ID: floor.MemberID(id), UserID: u.id, Queueing: true}}))
	}
	for err == nil {
		err = e.step()
	}
	return err
}

type user struct {
	endpoint
	id          string
	participant *floor.Participant
}

func newUser(id string, ssrc uint32, conn net.PacketConn, server net.Addr, screen io.Writer) (*user, error) {
	p, err := floor.NewParticipant(floor.ParticipantConfig{SSRC: ssrc, UserID: id, Queueing: true, AcceptQueuedGrant: true})
	u := &user{endpoint{machine: p, conn: conn}, id, p}
	u.received = func(from net.Addr, m floor.Message) floor.Event {
		if from.String() != server.String() {
			return nil
		}
		return floor.Receive{Message: m}
	}
	u.act = func(output floor.Output) error {
		switch o := output.(type) {
		case floor.Send:
			return send(conn, server, o.Message)
		case floor.TalkGranted:
			fmt.Fprintln(screen, id, "may talk for", o.Duration)
		case floor.TalkQueued:
			fmt.Fprintln(screen, id, "is number", o.Position, "in the queue")
		case floor.TalkersChanged:
			fmt.Fprintln(screen, id, "listens to", o.Talkers[0].UserID)
		case floor.TalkDenied, floor.TalkRevoked, floor.TalkAbandoned:
			return fmt.Errorf("%s: %T%+[2]v", id, o)
		}
		return nil
	}
	return u, err
}

// do hands in an event, and runs the loop until the participant is in a state.
func (u *user) do(event floor.Event, until floor.ParticipantState) error {
	err := u.handle(event)
	for err == nil && u.participant.State() != until {
		err = u.step()
	}
	return err
}

func run(listen func() (net.PacketConn, error), screen io.Writer) error {
	var conns [3]net.PacketConn
	for i := range conns {
		conn, err := listen()
		if err != nil {
			return err
		}
		defer conn.Close()
		conns[i] = conn
	}
	alice, errA := newUser("sip:alice@example.org", 1, conns[1], conns[0].LocalAddr(), screen)
	bob, errB := newUser("sip:bob@example.org", 2, conns[2], conns[0].LocalAddr(), screen)
	if err := errors.Join(errA, errB); err != nil {
		return err
	}
	go func() {
		if err := serve(conns[0], []*user{alice, bob}); !errors.Is(err, net.ErrClosed) {
			log.Print("server: ", err)
		}
	}()
	for _, s := range []struct {
		user  *user
		event floor.Event
		until floor.ParticipantState
	}{
		{alice, floor.PressTalk{}, floor.ParticipantHasPermission},
		{bob, floor.PressTalk{}, floor.ParticipantQueued},
		{alice, floor.ReleaseTalk{}, floor.ParticipantHasNoPermission},
		{bob, floor.Tick{}, floor.ParticipantHasPermission},
		{bob, floor.ReleaseTalk{}, floor.ParticipantHasNoPermission},
	} {
		if err := s.user.do(s.event, s.until); err != nil {
			return err
		}
	}
	return nil
}

func main() {
	if err := run(func() (net.PacketConn, error) { return net.ListenPacket("udp", "127.0.0.1:0") }, os.Stdout); err != nil {
		log.Fatal(err)
	}
}
