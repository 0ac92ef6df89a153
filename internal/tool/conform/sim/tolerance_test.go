package sim

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// onSockets plays a script between two peers on the loopback interface.
func onSockets(t *testing.T, script func(r *Run, a, b *Peer)) *Outcome {
	t.Parallel()
	setup := Setup{Target: target.Default()}
	setup.Target.Tester.Patience = 30 * time.Second
	return Play(t.Context(), setup, 0, func(r *Run) {
		r.Unjudged()
		a, b := r.Peer("A", "192.0.2.1"), r.Peer("B", "192.0.2.2")
		a.Remote = b.Addr.String()
		r.Step("1")
		script(r, a, b)
		r.Settle()
		r.NotApplicable("done") // without the wait at the end
	})
}

func TestAReliableProvisionalResponseIsAcknowledged(t *testing.T) {
	o := onSockets(t, func(r *Run, a, b *Peer) {
		a.Dialog(alice, group).Request("OPTIONS").Send().Expect(200)
		sent := a.Dialog(alice, group).Request("INVITE").Send()
		invite := b.Expect("INVITE")
		invite.Reply(183, "Require: 100rel", "RSeq: 7").Send()
		r.Meanwhile(func() {
			b.Serve("PRACK", func(m *Message) bool { return m.Header("RAck") == "7 1 INVITE" }, func(m *Message) {
				m.Reply(200).Send()
				invite.Reply(200).Send()
			})
		})
		sent.Expect(200)
	})
	if o.Reason != "done" || o.Failures != nil {
		t.Error(o.Failures, strings.Join(o.Trace, "\n"))
	}
}

func TestAnOpenMicrophoneIsHeardOnlyWhileItMayBe(t *testing.T) {
	o := onSockets(t, func(r *Run, a, b *Peer) {
		x, y := a.Port(4000), b.Port(4000)
		x.Remote, y.Remote = y.Addr, x.Addr
		speak := func() {
			x.SendRTP(99, []byte("speech"))
			r.Eventually(func() bool { return r.holds(func(a *arrival) bool { return a.port == y }) })
			r.Settle()
		}
		r.Step("before")
		speak()
		r.Step("granted")
		y.AllowSpeech(true)
		speak()
	})
	if len(o.Failures) != 1 || o.Failures[0].Step != "before" || o.Failures[0].Came != "B:4000 <- RTP" {
		t.Error(o.Failures)
	}
}

func TestARetransmittedRequestGetsItsAnswerAgain(t *testing.T) {
	var answers []string
	o := onSockets(t, func(r *Run, _, b *Peer) {
		conn, err := net.Dial("udp", b.Addr.String())
		r.Must(err)
		defer conn.Close()
		r.Must(conn.SetDeadline(time.Now().Add(r.Patience)))
		for i := range 2 {
			_, err = io.WriteString(conn, "BYE sip:b SIP/2.0\r\nVia: SIP/2.0/UDP a;branch=z9hG4bK1\r\nMax-Forwards: 9\r\n"+
				"From: <sip:a>;tag=1\r\nTo: <sip:b>\r\nCall-ID: c\r\nCSeq: 2 BYE\r\n\r\n")
			if r.Must(err); i == 0 {
				b.Expect("BYE").Reply(200).Send()
			}
			answer := make([]byte, 1500)
			n, err := conn.Read(answer)
			r.Must(err)
			answers = append(answers, string(answer[:n]))
		}
	})
	if o.Failures != nil || len(answers) != 2 || answers[0] != answers[1] || !strings.HasPrefix(answers[0], "SIP/2.0 200") {
		t.Error(o.Failures, answers)
	}
}

func TestFloorIdleMayBeRepeated(t *testing.T) {
	o := onSockets(t, func(r *Run, a, b *Peer) {
		x, y := a.Port(4000), b.Port(4000)
		x.Remote, y.Remote = y.Addr, x.Addr
		x.Send(FloorIdle, SequenceNumber.Number(1))
		x.Send(FloorIdle, SequenceNumber.Number(2))
		x.Send(FloorTaken, SequenceNumber.Number(3))
		y.Expect(FloorIdle)
		y.Expect(FloorTaken)
	})
	if o.Failures != nil {
		t.Error(o.Failures)
	}
}

func TestAScriptGoesOnAfterBodiesInTheWrongOrder(t *testing.T) {
	o := onSockets(t, func(_ *Run, a, b *Peer) {
		sent := a.Dialog(alice, group).Request("MESSAGE").Send(Info(), a.SDP())
		b.Expect("MESSAGE").Reply(200).Send()
		sent.Expect(200)
	})
	if o.Reason != "done" || len(o.Failures) != 1 || o.Failures[0].Clause != "TS 24.379 6.5" {
		t.Error(o.Reason, o.Failures)
	}
}

func TestSequenceNumbersOfAnotherServer(t *testing.T) {
	for name, c := range map[string]struct {
		legs     [][]uint16 // each with an SSRC of its own
		failures int
	}{
		"they start again after 65535":  {[][]uint16{{65534, 65535, 0, 1}}, 0},
		"a talker's leg lacks one":      {[][]uint16{{1, 3}, {1, 2, 3}}, 0},
		"each leg counts for itself":    {[][]uint16{{7, 8}, {40000, 40001}}, 0},
		"no leg has one":                {[][]uint16{{1, 4}, {1, 2, 4}}, 2},
		"one is missing past 65535":     {[][]uint16{{65535, 1}}, 1},
		"they fall back to before zero": {[][]uint16{{0, 65535}}, 1},
	} {
		r := &Run{numbered: map[uint32][]numbered{}}
		for ssrc, numbers := range c.legs {
			port := &Port{}
			for _, n := range numbers {
				r.noteNumber(port, &Control{Kind: FloorIdle, SSRC: uint32(ssrc), Fields: []Field{SequenceNumber.Number(n)}})
			}
		}
		if r.checkNumbers(); len(r.outcome.Failures) != c.failures {
			t.Errorf("%s: %v", name, r.outcome.Failures)
		}
	}
}
