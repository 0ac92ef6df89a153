package sipua

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
	"github.com/go-mcptt/mcptt/internal/sipua/transaction"
)

// ringingTimeout bounds an INVITE that nobody answers, like a proxy's timer C.
const ringingTimeout = 4 * time.Minute

// maxForks bounds the answerers of one INVITE that are kept track of.
const maxForks = 32

// A session is the INVITE usage of a dialog.
type session struct {
	*Dialog
	sessionTimer

	offered *Incoming // their INVITE, or UPDATE with an offer, until we answer
	ringing *loop.Timer
	givenUp bool // our INVITE has failed for want of a network

	// Our 2xx, until its ACK.
	unacked     *Incoming
	repeatFinal *loop.Repeater

	// Our reliable provisional response, until its PRACK, and what waits behind it.
	rseq              uint32
	repeatProvisional *loop.Repeater
	behind            []*callsetup.Response

	// By To tag: the last reliable provisional response seen, and how to repeat the ACK.
	seen map[string]provisionalID
	acks map[string]func()
}

type provisionalID struct {
	cseq uint32
	rseq uint64
}

// Invite sends an INVITE, with the options and Allow header that the agent backs.
// A second answerer of a forked INVITE is acknowledged and hung up on.
func (ua *UA) Invite(req *callsetup.Request, to Flow, h Handler) *Dialog {
	return ua.InviteWith(req, nil, to, h)
}

// InviteWith is Invite with the body that a function returns, unless that is nil. The loop calls it when the
// request's turn has come, so another goroutine can make the body meanwhile. Its error fails the request.
func (ua *UA) InviteWith(req *callsetup.Request, body func() (callsetup.Body, error), to Flow, h Handler) *Dialog {
	req = header.Clone(req)
	d := &Dialog{ua: ua, handler: h}
	s := &session{Dialog: d, acks: map[string]func(){}}
	d.session = s
	ua.loop.Post(func() {
		x := &exchange{req: req, onResponse: s.openingResponse}
		if body != nil {
			req.Body, x.unsendable = body()
		}
		addOption(&req.Header, "Supported", "100rel")
		s.prepare(req)
		s.ringing = ua.loop.After(ringingTimeout, d.hangup)
		ua.openDialog(d, x, to)
	})
	return d
}

func (s *session) openingResponse(res *callsetup.Response) {
	switch {
	case res.Status == 100:
	case !res.Final():
		fresh := s.provisional(s.opening, s.answerer(res), res)
		if fresh && !s.opening.cancelled {
			s.tell(res)
		}
	case res.Success():
		s.accepted(res)
	default:
		s.givenUp = Local(res) && !s.opening.cancelled
		s.tell(res)
		s.end(ErrRefused)
	}
}

func (s *session) tell(res *callsetup.Response) {
	if s.handler.Response != nil && !s.ended {
		s.handler.Response(res)
	}
}

func (s *session) accepted(res *callsetup.Response) {
	p := s.answerer(res)
	tag := header.Tag(p.to)
	if again := s.acks[tag]; again != nil {
		again()
		return
	}
	if len(s.acks) >= maxForks {
		return
	}
	s.acks[tag] = s.acknowledge(p, s.opening)
	if s.givenUp { // the INVITE has arrived all the same
		s.sendAside(p, byeOfLoss())
		return
	}
	if s.confirmed || s.ended || s.opening.cancelled { // an unwanted answer is hung up on (RFC 3261 13.2.2.4, 15)
		s.sendAside(p, s.lastRequest())
		if !s.confirmed {
			s.tell(header.Local(487, "answered after it was cancelled"))
			s.end(ErrCancelled)
		}
		return
	}
	s.ringing.Stop()
	s.peer = p
	s.confirmed = true
	s.notePeer(res.Header)
	s.answered(s.opening.req, res)
	s.opening.req.Body = nil
	s.tell(res)
	s.pump()
}

// provisional sends the PRACK that a response asks for, and reports whether the
// response is new and in order (RFC 3262 4).
func (s *session) provisional(invite *exchange, p peer, res *callsetup.Response) bool {
	rseq, err := strconv.ParseUint(res.Header.Get("RSeq"), 10, 32)
	if err != nil || res.Status == 100 || !res.Header.Contains("Require", "100rel") {
		return true
	}
	last, known := s.seen[header.Tag(p.to)]
	if last.cseq == invite.sequence && rseq != last.rseq+1 || !known && len(s.seen) >= maxForks {
		return false
	}
	if s.seen == nil {
		s.seen = map[string]provisionalID{}
	}
	s.seen[header.Tag(p.to)] = provisionalID{invite.sequence, rseq}
	rack := strconv.FormatUint(rseq, 10) + " " + header.CSeq(invite.sequence, callsetup.MethodInvite)
	s.sendAside(p, &callsetup.Request{Method: callsetup.MethodPrack, Header: callsetup.Header{{Name: "RAck", Value: rack}}})
	return true
}

func (s *session) awaitsFirstAck() bool { return s.unacked != nil && s.unacked.opens }

// mayOffer holds an offer back while one of the peer's is under way (RFC 3261 14.1).
func (s *session) mayOffer() bool { return s.offered == nil && s.unacked == nil }

// offering reports whether an offer of ours to the peer with that tag is unanswered (RFC 3311 5.2).
func (s *session) offering(tag string) bool {
	if !s.confirmed && s.opening != nil {
		_, answered := s.opening.answers[tag]
		return !answered
	}
	q := s.lanes[offerLane].current
	return q != nil && q.exchange != nil && (q.req.Method == callsetup.MethodInvite || hasSDP(q.req.Body))
}

// glareDelay has the owner of the Call-ID wait longer (RFC 3261 14.1).
func (s *session) glareDelay() time.Duration {
	const step = 10 * time.Millisecond
	if s.opening != nil {
		return step * time.Duration(210+rand.N(190))
	}
	return step * time.Duration(rand.N(200))
}

func (s *session) receive(in *Incoming) {
	offer := in.method == callsetup.MethodInvite || in.method == callsetup.MethodUpdate && hasSDP(in.Body)
	switch {
	case in.method == callsetup.MethodPrack:
		s.pracked(in)
	case in.method == callsetup.MethodBye && s.to != "":
		s.deliver(in)
		s.end(nil)
	case in.method == callsetup.MethodBye: // the peer has answered, and waited in vain for our ACK (RFC 3261 13.3.1.4)
		in.send(status(200))
		s.openingResponse(header.Local(408, "the answer was lost"))
	case offer && s.offering(header.Tag(in.received.Get("From"))):
		in.refuse(491, "an offer of ours has crossed this one")
	case offer && s.offered != nil: // one offer at a time (RFC 3261 14.2)
		in.refuse(500, "an earlier offer has not been answered yet", callsetup.Field{Name: "Retry-After", Value: strconv.Itoa(rand.N(11))})
	case in.method == callsetup.MethodUpdate && len(in.Body) == 0:
		in.dialog = s.Dialog
		in.respond(status(200))
	case !s.confirmed && s.opening != nil:
		// It comes before the 2xx, or has overtaken it. Nobody above can take it yet.
		in.refuse(500, "the dialog is not established yet", callsetup.Field{Name: "Retry-After", Value: "1"})
	default:
		if offer {
			s.offered = in
		}
		s.deliver(in)
	}
}

func (s *session) respond(in *Incoming, res *callsetup.Response) {
	invite := in.method == callsetup.MethodInvite
	if invite && s.repeatProvisional != nil && res.Status < 300 {
		if len(s.behind) < maxHeld || res.Final() {
			s.behind = append(s.behind, res)
		}
		return
	}
	reliable := invite && res.Status > 100 && !res.Final() && s.numberReliable(in, res)
	if isOffer(in.method) && res.Success() {
		s.accept(in, res)
	}
	resend := in.send(res)
	if res.Final() && s.offered == in {
		s.offered = nil
		s.repeatProvisional.Stop()
		s.repeatProvisional, s.behind = nil, nil
	}
	switch {
	case reliable && !res.Final():
		s.repeatProvisional = s.ua.loop.Repeat(loop.Timeout, resend, func() {
			in.respond(s.ua.refusal(504, "a reliable provisional response got no PRACK"))
		})
	case invite && res.Success():
		s.repeatFinal.Stop()
		s.unacked = in
		s.repeatFinal = s.ua.loop.Repeat(loop.T2, resend, func() { s.abort(ErrNoAck) })
	}
}

// numberReliable makes a provisional response reliable if either side wants that
// and the peer can do it (RFC 3262 3).
func (s *session) numberReliable(in *Incoming, res *callsetup.Response) bool {
	wanted := res.Header.Contains("Require", "100rel")
	if !in.received.Contains("Require", "100rel") && (!wanted || !in.received.Contains("Supported", "100rel")) {
		if wanted {
			res.Header.Del("Require")
		}
		return false
	}
	if s.rseq == 0 {
		s.rseq = rand.N(uint32(1 << 30))
	}
	s.rseq++
	addOption(&res.Header, "Require", "100rel")
	res.Header.Set("RSeq", strconv.FormatUint(uint64(s.rseq), 10))
	return true
}

func (s *session) pracked(prack *Incoming) {
	invite := s.offered
	rack := strings.Join(strings.Fields(prack.received.Get("RAck")), " ")
	if s.repeatProvisional == nil || rack != strconv.FormatUint(uint64(s.rseq), 10)+" "+header.CSeq(invite.sequence, invite.method) {
		prack.refuse(481, "RAck names no response that waits for a PRACK")
		return
	}
	prack.send(status(200))
	s.repeatProvisional.Stop()
	behind := s.behind
	s.repeatProvisional, s.behind = nil, nil
	for _, res := range behind {
		invite.respond(res)
	}
}

func (s *session) acknowledged(ack *transaction.Arrival) {
	if s.unacked == nil || s.unacked.sequence != ack.Sequence {
		return
	}
	s.repeatFinal.Stop()
	s.unacked = nil
	if s.handler.Ack != nil {
		s.handler.Ack(ack.Request)
	}
	s.pump()
}

func (s *session) close() {
	s.ringing.Stop()
	s.due.Stop()
	s.expiry.Stop()
	s.repeatFinal.Stop()
	s.repeatProvisional.Stop()
	if s.offered != nil && !s.offered.answered { // a BYE ends what is pending (RFC 3261 15.1.2)
		s.offered.refuse(487, "the dialog has ended")
	}
	if s.opening != nil {
		s.opening.cancel()
	}
}
