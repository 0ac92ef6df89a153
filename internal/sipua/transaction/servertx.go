package transaction

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
)

// A serverTx absorbs the repeats of a request (RFC 3261 17.2). Over UDP it stays 32 s after
// the answer, so a server has some for every client, and each is kept small: the request is let go.
type serverTx struct {
	nw       *Network
	key, tag string
	link     link
	response []byte // the latest, while a repeat may need it
	expires  time.Time

	cancelled func()         // nil once it is answered
	failure   *loop.Repeater // timers G and H of an INVITE, until the ACK

	begun, stranger  bool
	invite, accepted bool
}

func (nw *Network) receiveRequest(req *callsetup.Request, bodyErr error, from link, read time.Time) {
	flow := Flow{Transport: from.transport(), Source: from.source(), stream: from.stream}
	a := nw.arrive(req, bodyErr, flow, read)
	if a == nil {
		return
	}
	if s := from.stream; s != nil {
		a.Flow.Connection, s.relayed = s.number, s.relayed || len(a.Vias) > 1
		if nw.isProxy(s) || nw.calledOn(s) {
			a.Flow.Addr = nw.proxy.Addr // so that a dialog shares the next connection too
		}
	} else {
		from.udp, _ = netip.ParseAddrPort(a.Flow.Addr) // invalid only if the source is
	}

	key := header.ServerKey(req.Header, flow.Source.Addr())
	invite := nw.servers[key+string(callsetup.MethodInvite)]
	if req.Method == callsetup.MethodAck {
		if invite != nil {
			invite.acknowledged()
		}
		nw.cfg.OnRequest(a)
		return
	}
	key += string(req.Method)
	if first := nw.servers[key]; first != nil {
		first.repeated(from)
		return
	}
	tx := &serverTx{nw: nw, key: key, link: from, invite: req.Method == callsetup.MethodInvite}
	if req.Method == callsetup.MethodCancel && invite != nil && !a.BadCSeq {
		tx.cancel(a, invite)
		return
	}
	a.Server = tx
	nw.cfg.OnRequest(a)
}

// cancel answers a CANCEL under the INVITE's tag, whether or not it comes in time (RFC 3261 9.2).
func (tx *serverTx) cancel(a *Arrival, invite *serverTx) {
	tx.Begin(invite.tag, invite.stranger, nil)
	_, err := tx.Respond(&callsetup.Response{Status: 200, Header: header.Response(a.Header, a.Vias, nil, invite.tag)}, nil)
	tx.nw.logUnsent(err)
	if invite.cancelled != nil {
		invite.cancelled()
	}
}

func (tx *serverTx) Begin(tag string, stranger bool, cancelled func()) {
	tx.begun, tx.tag, tx.stranger, tx.cancelled = true, tag, stranger, cancelled
	tx.nw.servers[tx.key] = tx
	if stranger {
		tx.nw.strangers++
	}
}

func (tx *serverTx) forget() {
	delete(tx.nw.servers, tx.key)
	if tx.stranger {
		tx.nw.strangers--
	}
}

func (tx *serverTx) Respond(res *callsetup.Response, dialog *Flow) (again func(), err error) {
	nw := tx.nw
	nw.updateContact(res.Header)
	encoded, err := res.MarshalBinary()
	if err != nil {
		return nil, err
	}
	if tx.begun {
		tx.keep(res, encoded)
	}
	tx.write(encoded, dialog)
	if dialog == nil {
		return func() { tx.write(encoded, nil) }, nil
	}
	moves := dialog.current().moves
	return func() {
		if f := dialog.current(); f.moves != moves {
			nw.connect(f, 0, func(l link, err error) {
				if err == nil {
					tx.link = l
				}
			})
		}
		tx.write(encoded, dialog)
	}, nil
}

// keep holds a response for the repeats of its request, and starts the timers that a final one calls for.
func (tx *serverTx) keep(res *callsetup.Response, encoded []byte) {
	nw := tx.nw
	tx.response = bytes.Clone(encoded) // without the spare capacity
	if !res.Final() {
		return
	}
	tx.cancelled = nil
	// A server repeats its requests, whatever the transport, to a client that has moved.
	client := nw.proxy.Addr != ""
	switch {
	case tx.invite && !res.Success():
		var resend func()
		if tx.link.stream == nil {
			resend = func() { tx.write(tx.response, nil) }
		}
		tx.failure = nw.loop.Repeat(loop.T2, resend, tx.forget)
	case tx.invite:
		tx.accepted = true
		if !client {
			tx.response = nil
		}
		nw.complete(tx)
	case tx.link.stream != nil && !client:
		tx.forget()
	default:
		nw.complete(tx)
	}
}

// write takes a new connection for a dialog's response if the request's has closed.
func (tx *serverTx) write(encoded []byte, dialog *Flow) {
	nw, s := tx.nw, tx.link.stream
	for s != nil && s.successor.Load() != nil {
		s = s.successor.Load()
	}
	if s == nil || !s.ended || dialog == nil {
		nw.logUnsent(nw.write(tx.link, encoded))
		return
	}
	nw.connect(*dialog, 0, func(l link, err error) {
		if err == nil {
			err = nw.write(l, encoded)
		}
		nw.logUnsent(err)
	})
}

// repeated answers a retransmission, and has later responses go where that has come from.
func (tx *serverTx) repeated(from link) {
	moved := from != tx.link
	tx.link = from
	// The dialog repeats a 2xx to an INVITE in its own time (RFC 6026 7.1).
	if tx.response != nil && (!tx.accepted || moved) {
		tx.write(tx.response, nil)
	}
}

// acknowledged ends the repeats of a failure. Over UDP, late copies are absorbed for timer I.
func (tx *serverTx) acknowledged() {
	if tx.failure == nil {
		return
	}
	tx.failure.Stop()
	tx.failure, tx.response = nil, nil
	if tx.link.stream == nil {
		tx.nw.loop.After(loop.T4, tx.forget)
	} else {
		tx.forget()
	}
}

// Rejoin is for a peer behind NAT, to which a connection of its own making is the only way back.
func (tx *serverTx) Rejoin(f Flow) Flow {
	f = f.current()
	old, s := f.stream, tx.link.stream
	if old != nil && old.ended && s != nil && s.transport == old.transport && s.remote.Addr() == old.remote.Addr() {
		f.stream = s
	}
	return f
}

// complete starts timer J, or L for an INVITE. One timer serves them all, since they expire in order.
func (nw *Network) complete(tx *serverTx) {
	tx.expires = time.Now().Add(loop.Timeout)
	nw.completed = append(nw.completed, tx)
	if len(nw.completed) == 1 {
		nw.loop.After(loop.Timeout, nw.forgetCompleted)
	}
}

func (nw *Network) forgetCompleted() {
	const slack = 100 * time.Millisecond // spares a busy server a wake-up for each
	for len(nw.completed) > 0 {
		left := time.Until(nw.completed[0].expires)
		if left > 0 {
			nw.loop.After(max(left, slack), nw.forgetCompleted)
			return
		}
		loop.Shift(&nw.completed).forget()
	}
}
