package transaction

import (
	"context"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
)

// A tether ties together the flows to one peer, so that they all follow when it moves.
// It belongs to the loop.
type tether struct {
	flow    Flow // the latest
	pending []*clientTx
}

// Tie returns f as a flow to the same peer as latest, which [Endpoint.Move] has returned. It stays
// the way to that peer until the next Move.
func (f Flow) Tie(latest Flow) Flow {
	f.tether, f.moves, f.trunk = latest.tether, latest.moves, latest.trunk
	if f.trunk != nil {
		f.severed = f.trunk.severed.Load()
	}
	return f
}

// Move says that the peer at from is now at to, which the caller must have had proved.
// Dialogs on from, and on flows tied to it, go there from now on, and the requests that are
// still unanswered are sent there again. It returns the flow to use, and to tie others to.
// With afresh, the peer has given up its other connections, even if to is the same as from.
func (e *Endpoint) Move(from, to Flow, afresh bool) Flow {
	to = to.Tie(from)
	if to.tether == nil {
		to.tether = new(tether)
		to.tether.flow = to
		return to
	}
	if !afresh && to.Transport == from.Transport && to.Addr == from.Addr && to.Connection == from.Connection {
		return to
	}
	to.moves++
	e.loop.Post(func() { to.tether.moveTo(to) })
	return to
}

func (t *tether) moveTo(to Flow) {
	t.flow = to
	unanswered := slices.DeleteFunc(slices.Clone(t.pending), func(tx *clientTx) bool { return tx.proceeding })
	for _, tx := range unanswered {
		tx.leaveStream()
	}
	for _, tx := range unanswered {
		tx.dropFirstCopy(to)
		tx.send()
	}
}

// dropFirstCopy keeps a request that is sent again to a peer's new place from turning up at the old
// one after later requests. But a client on UDP also has a connection for large requests, and a request
// that has only just left on it is no sign that it is dead.
func (tx *clientTx) dropFirstCopy(to Flow) {
	s := tx.link.stream
	switch {
	case !tx.mayBeStalled() || s == to.stream || s.ended || s.relayed || tx.req.Header.Has("Route"):
	case to.Transport == UDP && to.Source.Addr() == s.remote.Addr() && time.Since(tx.sentAt) < askAfter/3:
		tx.nw.expect(s, askAfter/3, urgentPatience)
	default:
		tx.nw.abandon(s, true)
	}
}

// current returns the flow that has replaced f, or f.
func (f Flow) current() Flow {
	t := f.tether
	if t != nil && (t.flow.moves > f.moves || f.stream != nil && f.stream.ended && t.flow.Transport == UDP) {
		return t.flow
	}
	return f
}

// returnTime is how long a peer that has closed its connection has to turn up on a new one.
const returnTime = 2 * time.Second

// streamEnded fails the request, unless its peer is only moving. After a NAT rebinding the peer's
// system resets the connection that we dialled, so a request in a dialog tries a new one
// before its failure ends the dialog.
func (tx *clientTx) streamEnded() {
	if tx.ringing && !tx.cancelled {
		return
	}
	dials := tx.link.stream.key.address != "" || tx.flow.trunk != nil
	if tx.flow.tether == nil && dials && tx.inDialog() && tx.mayResend() {
		tx.resend()
		return
	}
	moves := tx.moves
	failUnlessMoved := func() {
		if tx.flow.current().moves == moves {
			tx.fail(header.Unreachable(errStreamEnded))
		}
	}
	if tx.flow.tether == nil {
		failUnlessMoved()
	} else {
		tx.nw.loop.After(returnTime, failUnlessMoved)
	}
}

// A way is the pair of addresses between which the network would carry SIP to the proxy.
type way struct{ local, remote netip.AddrPort }

// Readdress asks the system which of its addresses reaches the proxy, and reports whether that
// has changed since it last asked. An agent that listens on a wildcard advertises the new
// one. It sends nothing, but it blocks: the first call may have to look a name up.
func (nw *Network) Readdress(ctx context.Context) (changed bool) {
	proxy, before := nw.proxy.Addr, nw.way.Load()
	if before != nil {
		proxy = before.remote.String()
	}
	local, remote, err := nw.route(ctx, proxy)
	if err != nil || before != nil && before.local.Addr() == local.Addr() {
		return false
	}
	first := nw.way.CompareAndSwap(before, &way{local, remote})
	if !first {
		return false
	}
	host, _, _ := net.SplitHostPort(nw.cfg.Addr) // it has been listened on
	if bound, _ := netip.ParseAddr(host); !nw.cfg.Advertise.IsValid() && (host == "" || bound.IsUnspecified()) {
		at := netip.AddrPortFrom(local.Addr(), nw.Addr().Port())
		old := nw.addr.Swap(&at)
		if *old != at {
			nw.moved.Store(true)
		}
	}
	return before != nil
}

var literalAddress = regexp.MustCompile(`(\[[^]]+]|\d+\.[\d.]+):\d+`)

// updateContact puts the agent's address in place of an earlier one, which dialogs and the
// machines above them remember.
func (nw *Network) updateContact(h callsetup.Header) {
	if !nw.moved.Load() {
		return
	}
	at := nw.Addr()
	for i, f := range h {
		old := literalAddress.FindString(f.Value)
		if f.Name == "Contact" && strings.HasSuffix(old, ":"+strconv.Itoa(int(at.Port()))) {
			h[i].Value = strings.Replace(f.Value, old, at.String(), 1)
		}
	}
}
