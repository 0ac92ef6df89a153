package transaction

import (
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
)

// A connection whose path has gone gives no error for many minutes. So one that stays
// silent after a request is asked for a sign of life, and then reported.
const (
	askAfter       = 1500 * time.Millisecond
	patience       = 4 * time.Second
	urgentPatience = 2 * time.Second
	// firstPatience is added until a connection has been heard: its handshake has just
	// proved the path, so the peer is more likely busy than gone.
	firstPatience = 6 * time.Second
	// slowestByte lets a request leave at 128 kbit/s before its answer is missed.
	slowestByte = time.Second / 16_000
	// redialAfter is TCP's first wait for a handshake. Later ones are ever longer.
	redialAfter = time.Second
)

var errAbandoned = errors.New("connection given up")

// A watch is the wait for anything at all to arrive on a stream.
type watch struct {
	timer     *loop.Timer // nil while nothing is awaited
	reads     uint64      // the stream's, when the wait began
	ends      time.Time
	roundTrip time.Duration // the shortest seen
	delivered time.Time     // when the latest request that has had a response was sent
}

// expect gives up a stream if nothing arrives within limit, and asks before that.
func (nw *Network) expect(s *stream, ask, limit time.Duration) {
	report := nw.cfg.OnSilence
	if report == nil || s.key.address != nw.proxy.Addr {
		report = func() { nw.abandon(s, true) }
	}
	w, reads := &s.watch, s.reads.Load()
	limit += min(4*w.roundTrip, dialTimeout)
	if reads == 0 {
		limit += firstPatience
	}
	ends := time.Now().Add(limit)
	if w.timer != nil && w.reads == reads && !ends.Before(w.ends) {
		return
	}
	ifSilent := func(wait time.Duration, f func()) {
		w.timer = nw.loop.After(wait, func() {
			w.timer = nil
			if s.reads.Load() == reads && !s.ended {
				f()
			}
		})
	}
	w.timer.Stop()
	w.reads, w.ends = reads, ends
	ifSilent(ask, func() {
		ifSilent(limit-ask, report)
		_ = s.send(ping) // a failure shows at the next read
		nw.loop.After(askAfter/2, func() {
			if s.reads.Load() == reads && !s.ended {
				nw.askPeer(s)
			}
		})
	})
}

// askPeer is for a peer that answers no ping. Whoever gets this must answer it (RFC 3261 11).
func (nw *Network) askPeer(s *stream) {
	uri := "sip:" + s.remote.String()
	nw.writeMessage(link{stream: s}, nw.withVia(&callsetup.Request{Method: callsetup.MethodOptions, URI: uri, Header: callsetup.Header{
		{Name: "Max-Forwards", Value: "0"},
		{Name: "From", Value: header.WithTag(header.Bracket(nw.Contact("", nw.proxy.Transport)), header.Token())},
		{Name: "To", Value: header.Bracket(uri)},
		{Name: "Call-ID", Value: header.Token()},
		{Name: "CSeq", Value: header.CSeq(1, callsetup.MethodOptions)},
	}}, link{stream: s}, header.NewBranch()))
}

// Hurry is for when a request cannot wait for timers that an outage has stretched. It
// tests the connections to the proxy at once, dials again where a dial hangs, and
// repeats the requests that are unanswered over UDP.
func (nw *Network) Hurry() {
	nw.loop.Post(func() {
		for _, s := range nw.dialled {
			if s.conn != nil {
				nw.expect(s, askAfter/3, urgentPatience)
			} else if time.Since(s.dialledAt) >= redialAfter {
				nw.attempt(s)
			}
		}
		for _, tx := range nw.clients {
			tx.repeatEarly()
		}
	})
}

// Probe asks the connections to the proxy for a sign of life.
func (nw *Network) Probe() {
	nw.loop.Post(func() {
		for _, s := range nw.dialled {
			if s.conn != nil && s.watch.timer == nil {
				nw.expect(s, 0, patience-askAfter)
			}
		}
	})
}

// Heard says that the peer at a flow from [Endpoint.Move] can be reached just now, so that what it
// has not answered over UDP need not wait for its next retransmission.
func (nw *Network) Heard(from Flow) {
	if from.tether == nil {
		return
	}
	nw.loop.Post(func() {
		for _, tx := range from.tether.pending {
			tx.repeatEarly()
		}
	})
}

func (tx *clientTx) repeatEarly() {
	if tx.timers != nil && !tx.proceeding && tx.link.stream == nil && time.Since(tx.sentAt) >= redialAfter {
		tx.sentAt = time.Now()
		tx.nw.writeMessage(tx.link, tx.req)
	}
}

// Abandon drops the connections that the agent has dialled, those to an address that it no longer
// has, and what it has learnt of the network. What has not left yet never will. Requests in a dialog are sent once more on a
// new connection, and the others fail. OnDisconnect is not told.
func (nw *Network) Abandon() {
	nw.loop.Post(func() {
		clear(nw.noTCP)
		var open []*stream
		for _, s := range nw.dialled {
			if s.conn == nil {
				nw.attempt(s)
			} else {
				open = append(open, s)
			}
		}
		for _, s := range open {
			nw.abandoned[s.key] = s
			nw.abandon(s, false)
		}
		for s := range nw.streams {
			if way := nw.way.Load(); way != nil && nw.calledOn(s) && AddrPort(s.conn.LocalAddr()).Addr() != way.local.Addr() {
				nw.abandon(s, false)
			}
		}
	})
}

// abandon sends the stream's unanswered requests once more: all, or those in a dialog.
func (nw *Network) abandon(s *stream, all bool) {
	Reset(s.conn)
	nw.forget(s)
	inOrder := func(a, b *clientTx) int { return a.sentAt.Compare(b.sentAt) }
	for _, tx := range slices.SortedFunc(maps.Keys(s.clients), inOrder) {
		switch {
		case (all || tx.inDialog()) && tx.mayResend():
			tx.resend()
		case !tx.ringing || tx.cancelled:
			tx.fail(header.Unreachable(errAbandoned))
		}
	}
}

func (tx *clientTx) inDialog() bool { return header.InDialog(tx.req.Header) }

// mayResend allows a request whose connection has gone one more try, if it is unanswered.
func (tx *clientTx) mayResend() bool { return !tx.proceeding && !tx.abandoned }

func (tx *clientTx) resend() {
	tx.abandoned = true
	tx.send()
}

// timeOut fails the request. If it may still be waiting in its connection, that goes too.
func (tx *clientTx) timeOut() {
	if tx.mayBeStalled() {
		Reset(tx.link.stream.conn)
	}
	tx.fail(header.Local(408, "no response"))
}

func (tx *clientTx) mayBeStalled() bool {
	s := tx.link.stream
	return s != nil && !tx.finished && !tx.proceeding && !s.watch.delivered.After(tx.sentAt)
}

// calledOn reports whether the agent is a client, and s a connection that the network has opened to it.
func (nw *Network) calledOn(s *stream) bool { return nw.cfg.OnSilence != nil && s.key.address == "" }

// watchStream watches a connection that we have dialled, and one that was opened for a large
// request to or by a client on UDP. Any other it is for the peer to replace.
func (tx *clientTx) watchStream(size int) {
	s, t := tx.link.stream, tx.flow.tether
	if s.key.address != "" || tx.nw.calledOn(s) || t != nil && t.flow.Transport == UDP && !s.relayed {
		tx.nw.expect(s, askAfter, patience+time.Duration(size)*slowestByte)
	}
}

// Reset closes a connection so that the system does not go on sending what is queued: an
// emergency call that its caller has given up would otherwise start when the network is back.
func Reset(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if tcp, ok := conn.(interface{ SetLinger(int) error }); ok {
		_ = tcp.SetLinger(0) // fails only once closed
	}
	conn.Close()
}
