package sipgobridge

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
	"github.com/go-mcptt/mcptt/sipstack"
)

const (
	// maxServerTx bounds the requests whose repeats are recognised.
	maxServerTx = 200_000
	// ringingTimeout outlasts the library's own limit on an INVITE that nobody answers.
	ringingTimeout = 5 * time.Minute
)

// A serverTx absorbs the repeats of a request (RFC 3261 17.2). sipgo's own would die of a response above
// 1,300 bytes, and would answer a CANCEL with a 487 under a tag of its own. The loan's lock guards it.
type serverTx struct {
	key       string
	invite    bool
	cancelled func()
	timer     *time.Timer // ends it
	response  *callsetup.Response
	from      sipstack.Peer // of the latest repeat
	to        sipstack.Peer // of the first, as the library has worked it out
	acked     bool
}

// takes leaves out a CANCEL or an ACK with no To tag, which is the library's only if its INVITE is.
func (l *loan) takes(req *sip.Request) bool {
	if to := req.To(); to != nil {
		if tag, _ := to.Params.Get("tag"); tag != "" {
			return strings.HasPrefix(tag, sipstack.TagPrefix)
		}
	}
	switch {
	case req.IsCancel() || req.IsAck():
		return false
	case l.cfg.Takes != nil:
		return l.cfg.Takes(req)
	}
	return !slices.Contains(l.server.Load().RegisteredMethods(), string(req.Method))
}

// sender reports false for WebSocket, on which the library cannot answer.
func (l *loan) sender(req *sip.Request) (from sipstack.Peer, ok bool) {
	transport := slices.Index([]string{"UDP", "TCP", "TLS"}, req.Transport())
	source, err := netip.ParseAddrPort(req.Source())
	if transport < 0 || err != nil {
		return from, false
	}
	from = sipstack.Peer{Transport: sipstack.Transport(transport), Source: netip.AddrPortFrom(source.Addr().Unmap(), source.Port())}
	if conn, isStream := l.pooled(from.Transport, req.Source()).(*sip.TCPConnection); isStream {
		from.Connection = l.numbers.of(conn)
	}
	return from, true
}

func (l *loan) receiveRequest(m *sip.Request) {
	taken := l.takes(m)
	if !taken && !m.IsCancel() && !m.IsAck() {
		return
	}
	from, ok := l.sender(m)
	if !ok {
		return
	}
	parsed, bodyErr := fromSipgo(m)
	req, ok := parsed.(*callsetup.Request)
	if !ok {
		l.cfg.Logger.Debug("bad SIP message", "error", bodyErr)
		return
	}
	key := header.ServerKey(req.Header, from.Source.Addr())
	l.mu.Lock()
	invite := l.servers[key+string(callsetup.MethodInvite)]
	l.mu.Unlock()

	in := sipstack.Incoming{Request: req, BodyErr: bodyErr, From: from}
	switch {
	case req.Method == callsetup.MethodCancel && invite != nil:
		l.cancelInvite(invite, in)
	case !taken && invite == nil:
		return
	case req.Method == callsetup.MethodAck:
		l.acknowledged(invite)
		l.user.Receive(in)
	default:
		l.serve(key+string(req.Method), in)
	}
	l.hide(m)
}

// hide keeps sipgo off a request that the library has taken. sipgo still looks for a way to answer it, and would dial
// the address in its Via if its connection had closed meanwhile. The UDP socket is always there to be found.
func (b *Bridge) hide(m *sip.Request) {
	m.Method = takenMethod
	if socket := b.socket(); socket != nil {
		m.SetTransport(sipstack.UDP.String())
		m.SetSource(socket.PacketAddr)
	}
}

// serve hands a new request to the library, and answers a repeat as before.
func (l *loan) serve(key string, in sipstack.Incoming) {
	l.mu.Lock()
	if first := l.servers[key]; first != nil {
		defer l.mu.Unlock()
		first.from = in.From
		// The dialog repeats a 2xx to an INVITE in its own time (RFC 6026 7.1).
		if first.response != nil && (!first.invite || !first.response.Success()) {
			l.sendResponse(first.response, first.wayBack(in.From))
		}
		return
	}
	tx := &serverTx{key: key, from: in.From, invite: in.Request.Method == callsetup.MethodInvite}
	tx.timer = time.AfterFunc(2*loop.Timeout, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.forgetServer(tx)
	})
	if len(l.servers) < maxServerTx {
		l.servers[key] = tx
	}
	l.mu.Unlock()

	in.Respond = func(res *callsetup.Response, to sipstack.Peer) { l.respond(tx, res, to) }
	cancelled := l.user.Receive(in)
	l.mu.Lock()
	defer l.mu.Unlock()
	tx.cancelled = cancelled
}

// wayBack returns where to answer a repeat or a CANCEL. A NAT may have moved its sender.
func (tx *serverTx) wayBack(from sipstack.Peer) sipstack.Peer {
	to := tx.to
	// By UDP only a sender that is answered at its source port can move (RFC 3581).
	if to.Addr == "" || from.Transport == sipstack.UDP && to.Addr == to.Source.String() {
		to.Addr = from.Source.String()
	}
	to.Transport, to.Source, to.Connection = from.Transport, from.Source, from.Connection
	return to
}

func (l *loan) forgetServer(tx *serverTx) {
	tx.timer.Stop()
	if l.servers[tx.key] == tx {
		delete(l.servers, tx.key)
	}
}

func (l *loan) sendResponse(res *callsetup.Response, to sipstack.Peer) {
	l.send(to, func(link) callsetup.Message { return res })
}

func (l *loan) respond(tx *serverTx, res *callsetup.Response, to sipstack.Peer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := tx.response
	tx.response, tx.to = res, to
	l.sendResponse(res, tx.wayBack(tx.from))
	switch {
	case before != nil && before.Final():
	case !res.Final():
		tx.timer.Reset(ringingTimeout)
	case res.Status == 503 && before == nil: // a flood must not fill the table
		l.forgetServer(tx)
	default:
		tx.timer.Reset(loop.Timeout)
		if tx.invite && !res.Success() && to.Transport == sipstack.UDP {
			l.repeatFailure(tx, loop.T1)
		}
	}
}

// repeatFailure is timer G (RFC 3261 17.2.1).
func (l *loan) repeatFailure(tx *serverTx, wait time.Duration) {
	time.AfterFunc(wait, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if !tx.acked && l.servers[tx.key] == tx && l.ctx.Err() == nil {
			l.sendResponse(tx.response, tx.wayBack(tx.from))
			l.repeatFailure(tx, min(2*wait, loop.T2))
		}
	})
}

func (l *loan) acknowledged(invite *serverTx) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if invite != nil {
		invite.acked = true
	}
}

// cancelInvite answers a CANCEL, under the INVITE's tag if that has shown one (RFC 3261 9.2).
func (l *loan) cancelInvite(invite *serverTx, in sipstack.Incoming) {
	l.mu.Lock()
	tag, to, cancelled := "", invite.wayBack(in.From), invite.cancelled
	if invite.response != nil {
		tag = header.Tag(invite.response.Header.Get("To"))
	}
	l.mu.Unlock()
	h := in.Request.Header
	l.sendResponse(&callsetup.Response{Status: 200, Header: header.Response(h, h.Values("Via"), nil, cmp.Or(tag, header.Token()))}, to)
	if cancelled != nil {
		cancelled()
	}
}
