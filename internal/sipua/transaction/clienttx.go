package transaction

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
)

// A clientTx is one request on its way (RFC 3261 17.1).
type clientTx struct {
	nw         *Network
	req        *callsetup.Request // with its Via once sent
	branch     string
	flow       Flow
	size       int
	attempts   int    // to find a link
	moves      uint32 // of the peer, before the latest attempt
	sentAt     time.Time
	link       link
	timers     *loop.Repeater            // A and B, or E and F; nil before it is sent, and once it is finished
	onResponse func(*callsetup.Response) // gets every 2xx to an INVITE, repeats too

	proceeding, cancelled, finished bool
	abandoned                       bool // a connection, once
	// ringing is an INVITE that a user may yet answer, on a new connection if need be (RFC 3261 18.2.2).
	ringing bool
}

// viaAllowance is room for the Via, which depends on the transport being chosen.
const viaAllowance = 100

// Request is part of [Layer].
func (nw *Network) Request(req *callsetup.Request, to Flow, onResponse func(*callsetup.Response)) Client {
	tx := &clientTx{nw: nw, req: req, branch: header.NewBranch(), flow: to, onResponse: onResponse}
	encoded, err := req.MarshalBinary()
	if err != nil {
		nw.loop.Post(func() { tx.fail(header.Local(400, err.Error())) })
		return tx
	}
	tx.size = len(encoded) + viaAllowance
	if to.tether != nil {
		to.tether.pending = append(to.tether.pending, tx)
	}
	tx.send()
	return tx
}

// send finds the request a link. Called again, it repeats the request on the link of that time.
func (tx *clientTx) send() {
	nw := tx.nw
	tx.attempts, tx.moves = tx.attempts+1, tx.flow.current().moves
	attempt := tx.attempts
	tx.leaveStream()
	nw.connect(tx.flow, tx.size, func(l link, err error) {
		switch {
		case attempt != tx.attempts || tx.finished || tx.proceeding:
		case err != nil:
			nw.loop.Post(func() { tx.fail(header.Unreachable(err)) })
		case tx.cancelled:
			tx.fail(header.Local(487, "not sent"))
		default:
			if tx.timers != nil {
				tx.timers.Stop()
				tx.req.Header = tx.req.Header[1:] // the Via
			}
			tx.req = nw.withVia(tx.req, l, tx.branch)
			tx.start(l)
		}
	})
}

func (tx *clientTx) leaveStream() {
	if tx.link.stream != nil {
		delete(tx.link.stream.clients, tx)
	}
}

// Ack is part of [Layer].
func (nw *Network) Ack(ack *callsetup.Request, to Flow) (again func()) {
	branch := header.NewBranch()
	again = func() {
		nw.connect(to, 0, func(l link, err error) {
			if err == nil { // or else the peer repeats its 2xx
				nw.writeMessage(l, nw.withVia(ack, l, branch))
			}
		})
	}
	again()
	return again
}

func (nw *Network) withVia(req *callsetup.Request, l link, branch string) *callsetup.Request {
	sent := header.WithVia(req, l.transport().String(), nw.sentBy(l.transport()).String(), branch)
	nw.updateContact(sent.Header)
	return sent
}

func (tx *clientTx) Pin(f Flow) Flow {
	if tx.link.stream != nil {
		f.stream = tx.link.stream
	}
	return f
}

func (tx *clientTx) key() string { return tx.branch + " " + string(tx.req.Method) }

// start sends the request on a link. Over UDP it is repeated at doubling intervals, which only
// for an INVITE grow past T2 (RFC 3261 17.1.1.2, 17.1.2.2).
func (tx *clientTx) start(l link) {
	nw := tx.nw
	encoded, encodingErr := tx.req.MarshalBinary()
	write := func() {
		err := encodingErr
		if err == nil {
			err = nw.write(l, encoded)
		}
		if err != nil {
			nw.loop.Post(func() { tx.fail(header.Unreachable(err)) })
		}
	}
	tx.link, tx.sentAt = l, time.Now()
	nw.clients[tx.key()] = tx
	resend, longest := write, loop.T2
	if tx.req.Method == callsetup.MethodInvite {
		longest = loop.Timeout
	}
	if l.stream != nil {
		resend = nil
		l.stream.clients[tx] = struct{}{}
		tx.watchStream(len(encoded))
	}
	tx.timers = nw.loop.Repeat(longest, resend, tx.timeOut)
	write()
}

func (nw *Network) receiveResponse(res *callsetup.Response, from link) {
	key, ok := header.ClientKey(res.Header)
	tx := nw.clients[key]
	if !ok || tx == nil {
		return
	}
	old := tx.link.stream
	if old != nil && old.ended && from.stream != nil && from.stream.transport == old.transport {
		tx.link = from // the peer has come back, and is there to be acknowledged
	}
	tx.receive(res)
}

func (tx *clientTx) receive(res *callsetup.Response) {
	if s := tx.link.stream; s != nil {
		s.watch.roundTrip = min(s.watch.roundTrip, time.Since(tx.sentAt))
		if tx.sentAt.After(s.watch.delivered) {
			s.watch.delivered = tx.sentAt
		}
	}
	invite := tx.req.Method == callsetup.MethodInvite
	if invite && res.Status >= 300 {
		tx.nw.writeMessage(tx.link, header.Sibling(tx.req, callsetup.MethodAck, res.Header.Get("To")))
	}
	switch {
	case tx.finished:
		if invite && res.Success() {
			tx.onResponse(res)
		}
	case res.Final():
		tx.finish(res)
	default:
		tx.ringing = tx.ringing || invite && res.Status > 100
		if !tx.proceeding {
			tx.proceed()
		}
		tx.onResponse(res)
	}
}

// proceed takes the first provisional response. After it an INVITE waits without limit, and
// any other request is repeated every T2.
func (tx *clientTx) proceed() {
	tx.proceeding = true
	if tx.req.Method == callsetup.MethodInvite {
		tx.timers.Stop()
	} else {
		tx.timers.Slow()
	}
	if tx.cancelled {
		tx.sendCancel()
	}
}

func (tx *clientTx) fail(res *callsetup.Response) {
	if !tx.finished {
		tx.finish(res)
	}
}

func (tx *clientTx) finish(res *callsetup.Response) {
	nw := tx.nw
	tx.finished = true
	tx.timers.Stop()
	tx.leaveStream()
	if t := tx.flow.tether; t != nil {
		t.pending = slices.DeleteFunc(t.pending, func(o *clientTx) bool { return o == tx })
	}
	if tx.req.Method == callsetup.MethodInvite && tx.timers != nil {
		// Repeated and forked responses may follow (RFC 6026 8.4).
		nw.loop.After(loop.Timeout, func() { delete(nw.clients, tx.key()) })
	} else {
		delete(nw.clients, tx.key())
	}
	tx.timers, tx.req.Body = nil, nil // a dialog keeps its first transaction, but needs only the header
	tx.onResponse(res)
}

// Cancel waits for a provisional response, as RFC 3261 9.1 demands.
func (tx *clientTx) Cancel() {
	if tx.cancelled || tx.finished {
		return
	}
	tx.cancelled = true
	if tx.proceeding {
		tx.sendCancel()
	}
}

func (tx *clientTx) sendCancel() {
	req := header.Sibling(tx.req, callsetup.MethodCancel, tx.req.Header.Get("To"))
	tx.nw.loop.After(loop.Timeout, func() { tx.fail(header.Local(487, "no response")) })
	send := func(l link, err error) {
		if err != nil {
			tx.nw.loop.Post(func() { tx.fail(header.Local(487, err.Error())) })
			return
		}
		(&clientTx{nw: tx.nw, req: req, branch: tx.branch, onResponse: func(*callsetup.Response) {}}).start(l)
	}
	if s := tx.link.stream; s != nil && s.ended {
		tx.nw.connect(tx.flow, 0, send)
	} else {
		send(tx.link, nil)
	}
}
