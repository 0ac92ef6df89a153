package sipua

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
)

// An outlet is the connection that one of sipgo's transaction machines writes to.
// The machines see only a method or status: the body of each message that they
// are given is the whole encoded message.
type outlet struct {
	ua   *UA
	link link
}

func (o outlet) WriteMsg(m sip.Message) error {
	if len(m.Body()) == 0 {
		return nil
	}
	return o.ua.write(o.link, m.Body())
}

func (o outlet) LocalAddr() net.Addr  { return o.ua.packets.LocalAddr() }
func (outlet) Ref(int) int            { return 1 }
func (outlet) TryClose() (int, error) { return 1, nil }
func (outlet) Close() error           { return nil }

func machineRequest(method callsetup.Method, transport Transport, encoded []byte) *sip.Request {
	req := &sip.Request{Method: sip.RequestMethod(method)}
	req.SetTransport(transport.String())
	req.SetBody(encoded)
	return req
}

func machineResponse(code int, encoded []byte) *sip.Response {
	res := &sip.Response{StatusCode: code}
	res.SetBody(encoded)
	return res
}

// A clientTx is one request on its way (RFC 3261 17.1).
type clientTx struct {
	ua         *UA
	req        *callsetup.Request // with its Via once sent
	branch     string
	flow       Flow
	size       int
	attempts   int    // to find a link
	moves      uint32 // of the peer, before the latest attempt
	sentAt     time.Time
	link       link
	machine    *sip.ClientTx             // nil before it is sent, and once it is finished
	onResponse func(*callsetup.Response) // gets every 2xx to an INVITE, repeats too

	proceeding, cancelled, finished bool
	abandoned                       bool // a connection, once
	// ringing is an INVITE that a user may yet answer, on a new connection if need be (RFC 3261 18.2.2).
	ringing bool
}

// viaAllowance is room for the Via, which depends on the transport being chosen.
const viaAllowance = 100

// transact sends a request that lacks only its Via.
func (ua *UA) transact(req *callsetup.Request, to Flow, onResponse func(*callsetup.Response)) *clientTx {
	tx := &clientTx{ua: ua, req: req, branch: newBranch(), flow: to, onResponse: onResponse}
	ua.settle(+1)
	ua.admission.headStart.sent(tx)
	encoded, err := req.MarshalBinary()
	if err != nil {
		ua.post(func() { tx.fail(local(400, err.Error())) })
		return tx
	}
	if tx.size = len(encoded) + viaAllowance; to.tether != nil {
		to.tether.pending = append(to.tether.pending, tx)
	}
	tx.send()
	return tx
}

// send finds the request a link. Called again, it repeats the request on the link of that time.
func (tx *clientTx) send() {
	ua := tx.ua
	tx.attempts, tx.moves = tx.attempts+1, tx.flow.current().moves
	attempt := tx.attempts
	tx.leaveStream()
	ua.connect(tx.flow, tx.size, func(l link, err error) {
		switch {
		case attempt != tx.attempts || tx.finished || tx.proceeding:
		case err != nil:
			ua.post(func() { tx.fail(unreachable(err)) })
		case tx.cancelled:
			tx.fail(local(487, "not sent"))
		default:
			if tx.machine != nil {
				tx.machine.Terminate()
				tx.req.Header = tx.req.Header[1:] // the Via
			}
			tx.req = ua.withVia(tx.req, l, tx.branch)
			tx.start(l)
		}
	})
}

func (tx *clientTx) leaveStream() {
	if tx.link.stream != nil {
		delete(tx.link.stream.clients, tx)
	}
}

func newBranch() string { return sip.RFC3261BranchMagicCookie + token() }

func (ua *UA) withVia(req *callsetup.Request, l link, branch string) *callsetup.Request {
	via := fmt.Sprintf("SIP/2.0/%s %s;branch=%s;rport", l.transport(), ua.sentBy(l.transport()), branch)
	sent := *req
	sent.Header = append(callsetup.Header{{Name: "Via", Value: via}}, req.Header...)
	ua.updateContact(sent.Header)
	return &sent
}

func (tx *clientTx) key() string { return tx.branch + " " + string(tx.req.Method) }

func (tx *clientTx) start(l link) {
	ua := tx.ua
	encoded, err := tx.req.MarshalBinary()
	tx.link, tx.sentAt = l, time.Now()
	tx.machine = sip.NewClientTx(tx.key(), machineRequest(tx.req.Method, l.transport(), encoded), outlet{ua, l}, ua.cfg.Logger)
	tx.machine.OnTerminate(func(_ string, err error) {
		if errors.Is(err, sip.ErrTransactionTimeout) {
			ua.post(tx.timeOut)
		} else if errors.Is(err, sip.ErrTransactionTransport) {
			ua.post(func() { tx.fail(unreachable(err)) })
		}
	})
	ua.clients[tx.key()] = tx
	if l.stream != nil {
		l.stream.clients[tx] = struct{}{}
		tx.watchStream(len(encoded))
	}
	if err == nil {
		err = tx.machine.Init()
	}
	if err != nil {
		ua.post(func() { tx.fail(unreachable(err)) })
	}
}

func (ua *UA) receiveResponse(res *callsetup.Response, from link) {
	vias := res.Header.Values("Via")
	_, method, ok := sequenceOf(res.Header)
	if !ok || len(vias) != 1 { // RFC 3261 8.1.3.3
		return
	}
	_, params := callsetup.SplitParams(vias[0])
	if tx := ua.clients[params.Get("branch")+" "+string(method)]; tx != nil {
		if old := tx.link.stream; old != nil && old.ended && from.stream != nil && from.stream.transport == old.transport {
			tx.link = from // the peer has come back, and is there to be acknowledged
		}
		tx.receive(res)
	}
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
		tx.acknowledge(res)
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
			tx.proceed(res)
		}
		tx.onResponse(res)
	}
}

// proceed tells the machine of the first provisional response. Final ones just
// stop it: it would take four seconds over each repeated ACK.
func (tx *clientTx) proceed(res *callsetup.Response) {
	tx.proceeding = true
	taken := make(chan struct{})
	go func() {
		defer close(taken)
		tx.machine.Receive(machineResponse(res.Status, nil))
	}()
	select {
	case <-tx.machine.Responses():
		<-taken
	case <-taken:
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
	ua := tx.ua
	tx.finished = true
	if tx.machine != nil {
		tx.machine.Terminate()
	}
	tx.leaveStream()
	if t := tx.flow.tether; t != nil {
		t.pending = slices.DeleteFunc(t.pending, func(o *clientTx) bool { return o == tx })
	}
	if tx.req.Method == callsetup.MethodInvite && tx.machine != nil {
		// Repeated and forked responses may follow (RFC 6026 8.4).
		ua.after(transactionTimeout, func() { delete(ua.clients, tx.key()) })
	} else {
		delete(ua.clients, tx.key())
	}
	tx.machine, tx.req.Body = nil, nil // a dialog keeps its first transaction, but needs only the header
	tx.onResponse(res)
	ua.settle(-1)
}

// sibling builds the ACK or CANCEL that belongs to an INVITE (RFC 3261 9.1, 17.1.1.3).
func (tx *clientTx) sibling(method callsetup.Method, to string) *callsetup.Request {
	req := &callsetup.Request{Method: method, URI: tx.req.URI}
	for _, name := range []string{"Via", "Route", "Max-Forwards", "From", "Call-ID"} {
		for _, f := range tx.req.Header {
			if f.Name == name {
				req.Header = append(req.Header, f)
			}
		}
	}
	number, _, _ := sequenceOf(tx.req.Header)
	req.Header.Add("To", to)
	req.Header.Add("CSeq", sequenceValue(number, method))
	return req
}

func (tx *clientTx) acknowledge(res *callsetup.Response) {
	tx.ua.writeMessage(tx.link, tx.sibling(callsetup.MethodAck, res.Header.Get("To")))
}

// cancel waits for a provisional response, as RFC 3261 9.1 demands.
func (tx *clientTx) cancel() {
	if tx.cancelled || tx.finished {
		return
	}
	if tx.cancelled = true; tx.proceeding {
		tx.sendCancel()
	}
}

func (tx *clientTx) sendCancel() {
	req := tx.sibling(callsetup.MethodCancel, tx.req.Header.Get("To"))
	tx.ua.after(transactionTimeout, func() { tx.fail(local(487, "no response")) })
	send := func(l link, err error) {
		if err != nil {
			tx.ua.post(func() { tx.fail(local(487, err.Error())) })
			return
		}
		tx.ua.settle(+1)
		(&clientTx{ua: tx.ua, req: req, branch: tx.branch, onResponse: func(*callsetup.Response) {}}).start(l)
	}
	if s := tx.link.stream; s != nil && s.ended {
		tx.ua.connect(tx.flow, 0, send)
	} else {
		send(tx.link, nil)
	}
}

// writeMessage sends outside any transaction. If that fails, the peer asks again.
func (ua *UA) writeMessage(l link, m callsetup.Message) {
	encoded, err := m.MarshalBinary()
	if err == nil {
		err = ua.write(l, encoded)
	}
	if err != nil {
		ua.cfg.Logger.Debug("SIP message not sent", "error", err)
	}
}
