package server

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// Each end watches a link with OPTIONS (RFC 3261 11).
const (
	probeInterval = time.Second
	probePatience = 4 * time.Second
	// refusedInterval spares the log of a partner that does not know us yet. Its own OPTIONS end the wait.
	refusedInterval = 30 * time.Second
	// epochPrefix starts the Call-ID of our OPTIONS. A random part follows, which is new after a restart,
	// and then how often we have given the link up. So the other end learns of both.
	epochPrefix = "mcptt-link-"

	maxUnnotified = 1 << 20
)

// A link is the state of the way to a peer. It is under the lock.
type link struct {
	binding *binding
	trunk   *sipua.Trunk
	alarm   *alarm

	up, closed bool
	cutOff     bool // an OPTIONS has failed, and the peer has sent nothing since
	since      time.Time
	cause      string // why it is not up
	failures   int    // times that it has gone down
	roundTrip  time.Duration

	probe          *probe // the OPTIONS that is on its way
	retried        bool   // the last one failed, and this is its second chance
	probeAgain     bool   // the peer has been heard since it left
	epoch, theirs  epoch
	theirFlow      sipua.Flow // of the peer's last OPTIONS
	dialogs        map[*dialog]trackedDialog
	dialogsTracked uint64
	epochKnownTo   uint64    // the last dialog that began before an OPTIONS that the peer has answered
	unnotified     []*dialog // the peer's subscriptions that have ended without its knowing
	seen           bodiesSeen
}

// An epoch is what the Call-ID of an OPTIONS says. Either part may be unknown, and is then empty.
type epoch struct{ run, failures string }

type probe struct {
	sent       time.Time
	lastDialog uint64
}

type trackedDialog struct {
	number uint64
	isCall bool // it outlasts a failure of the link
	lose   func()
}

// A Link is how the way to a [Partner] stands.
type Link struct {
	Partner   string    `json:"partner"`
	Domains   []string  `json:"domains"`
	Addresses []string  `json:"addresses"`
	TLS       bool      `json:"tls"`
	SPK       string    `json:"spk,omitzero"` // its ID, if there is one
	Up        bool      `json:"up"`
	Since     time.Time `json:"since"`
	Cause     string    `json:"cause,omitzero"` // why it is not up
	Failures  int       `json:"failures"`       // times that it has gone down
	// RoundTrip is that of the last OPTIONS that was answered, in seconds.
	RoundTrip float64 `json:"round_trip,omitzero"`
	Dialogs   int     `json:"dialogs"` // call legs and subscriptions

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Links returns the link to each partner, in the order of their names.
func (s *Server) Links() (links []Link) {
	s.do(func() {
		for _, p := range s.partners.all() {
			l := Link{
				Partner: p.cfg.Name, Domains: append([]string{}, p.cfg.Domains...), Addresses: slices.Clone(p.cfg.Addresses), TLS: !p.cfg.Plain,
				Up: p.up, Since: p.since, Cause: p.cause, Failures: p.failures, RoundTrip: p.roundTrip.Seconds(), Dialogs: len(p.dialogs),
			}
			if p.cfg.SPK != nil {
				l.SPK = p.cfg.SPK.ID.String()
			}
			links = append(links, l)
		}
	})
	return links
}

func (s *Server) newLink(p *peer) *link {
	l := &link{
		trunk: &sipua.Trunk{Addresses: p.cfg.Addresses}, since: time.Now(), cause: "no answer yet",
		epoch: epoch{rand.Text(), "0"}, dialogs: map[*dialog]trackedDialog{},
	}
	if !p.cfg.Plain {
		l.trunk.TLS = p.clientTLS()
	}
	l.binding = &binding{client: routing.Link(p.cfg.Name), flow: l.trunk.Flow()}
	l.alarm = s.newAlarm(func() {
		if l.probe == nil {
			s.sendProbe(l)
		} else {
			s.probeFailed(l, fmt.Sprintf("no answer in %v", probePatience), probeInterval)
		}
	})
	return l
}

// startLinks comes after the functions that follow the links.
func (s *Server) startLinks(context.Context) error {
	s.partners.running = true
	s.openLinks(s.partners.all())
	s.on.stopping.add(func(*Server) {
		s.partners.running = false
		for _, p := range s.partners.all() {
			p.probe, p.closed = nil, true
			p.alarm.set(time.Time{}, false)
			if !p.up { // no last message would get through
				p.cutOff = true
				s.ua.Sever(p.trunk, false)
			}
		}
	})
	return nil
}

func (s *Server) openLinks(peers []*peer) {
	for _, p := range peers {
		s.sendProbe(p.link)
	}
}

func (s *Server) closeLink(l *link, cause string) {
	l.closed, l.cutOff = true, true
	l.alarm.set(time.Time{}, false)
	s.takeDown(l, cause, false)
	l.endDialogs(true)
	for _, d := range l.unnotified {
		d.Drop()
	}
	l.unnotified = nil
}

func (s *Server) sendProbe(l *link) {
	if l.closed {
		return
	}
	sent := &probe{time.Now(), l.dialogsTracked}
	l.probe, l.probeAgain = sent, false
	l.alarm.set(sent.sent.Add(probePatience), true)
	req := &callsetup.Request{Method: callsetup.MethodOptions, URI: l.binding.peer.cfg.PSI}
	req.Header.Add("Call-ID", epochPrefix+l.epoch.run+"-"+l.epoch.failures)
	req.Header.Add("P-Asserted-Identity", callsetup.Address{URI: s.cfg.PSI}.String())
	s.ua.Send(req, l.binding.flow, func(res *callsetup.Response) {
		s.whileOpen(func() {
			if l.probe == sent {
				s.probeAnswered(l, res)
			}
		})
	})
}

func (s *Server) probeAnswered(l *link, res *callsetup.Response) {
	switch {
	case showsLife(res):
		l.epochKnownTo = l.probe.lastDialog
		l.probe, l.retried, l.roundTrip = nil, false, time.Since(l.probe.sent)
		l.alarm.set(time.Now().Add(probeInterval), true)
		s.bringUp(l)
	case l.up && !l.retried: // a new connection may be all that it takes
		l.retried = true
		s.sendProbe(l)
	case sipua.Local(res):
		s.probeFailed(l, strings.TrimSuffix(strings.TrimPrefix(res.Reason, callsetup.StatusText(res.Status)+" ("), ")"), probeInterval)
	case res.Status == 403:
		s.probeFailed(l, "refused: "+sipua.Cause(res), refusedInterval)
	default:
		s.probeFailed(l, "refused: "+sipua.Cause(res), probeInterval)
	}
}

// showsLife reports a response to an OPTIONS that comes from a server which runs. TS 24.379 has no such request, and RFC 3261 11.2
// has it answered as an INVITE would be, so most refusals do. A challenge, a proxy's failure and our own server's refusals do not.
func showsLife(res *callsetup.Response) bool {
	switch res.Status {
	case 400, 404, 405, 406, 415, 420, 421, 484, 486, 488, 489, 501:
		return !sipua.Local(res)
	case 403:
		return !strings.HasSuffix(sipua.Cause(res), unknownPartner) && !strings.HasSuffix(sipua.Cause(res), forgedIdentity)
	}
	return res.Success()
}

func (s *Server) probeFailed(l *link, cause string, wait time.Duration) {
	if l.probeAgain {
		wait = 0
	}
	l.retried, l.cutOff = false, true
	l.alarm.set(time.Now().Add(wait), true)
	if l.up {
		l.epoch.failures, l.theirs.failures = strconv.Itoa(l.failures+1), ""
	}
	if !l.up && cause != l.cause {
		s.log.Warn("no link", "partner", l.binding.peer.cfg.Name, "cause", cause)
	}
	s.takeDown(l, cause, true)
}

func (s *Server) bringUp(l *link) {
	if l.up {
		return
	}
	p := l.binding.peer
	l.up, l.cutOff, l.since, l.cause = true, false, time.Now(), ""
	s.log.Info("link up", "partner", p.cfg.Name)
	s.Publish(Event{Kind: EventLinkUp, Partner: p.cfg.Name})
	s.on.linkUp.fire(p)
	for _, d := range l.unnotified { // which has the peer subscribe again at once (RFC 6665 4.1.3)
		state := callsetup.Header{{Name: "Subscription-State", Value: "terminated;reason=deactivated"}}
		d.Send(&callsetup.Request{Method: callsetup.MethodNotify, Header: state}, nil)
	}
	l.unnotified = nil
}

// takeDown gives up a link's connection and subscriptions.
func (s *Server) takeDown(l *link, cause string, moveOn bool) {
	l.probe, l.cause = nil, cause
	s.ua.Sever(l.trunk, moveOn)
	if p := l.binding.peer; l.up {
		l.up, l.since = false, time.Now()
		l.failures++
		clear(s.partners.verdicts) // the end of a severed connection is not reported
		s.log.Warn("link down", "partner", p.cfg.Name, "cause", cause)
		s.Publish(Event{Kind: EventLinkDown, Partner: p.cfg.Name, Cause: cause})
		s.on.linkDown.fire(p)
	}
	l.endDialogs(false)
}

func (l *link) endDialogs(callsToo bool) {
	oldestFirst := func(a, b trackedDialog) int { return cmp.Compare(a.number, b.number) }
	for _, d := range slices.SortedFunc(maps.Values(l.dialogs), oldestFirst) {
		if callsToo || !d.isCall {
			d.lose()
		}
	}
}

// isCutOff reports a peer, or a client on its way to another node, that no request would reach, so that its sender need not wait to learn that.
func (b *binding) isCutOff() bool { return b.peer != nil && b.peer.cutOff || !b.sentAway.IsZero() }

// heardOn hurries the return of a link on which a request has come.
func (s *Server) heardOn(l *link) {
	if l.up || l.closed {
		return
	}
	l.cutOff, l.probeAgain = false, true
	if l.probe == nil {
		s.sendProbe(l)
	}
}

// serveOptions returns the refusal, if any, of an OPTIONS outside a dialog.
func (s *Server) serveOptions(in *sipua.Incoming) *callsetup.Response {
	p := s.peerSending(in)
	said, watches := strings.CutPrefix(in.Header.Get("Call-ID"), epochPrefix)
	switch {
	case p == nil && watches:
		return s.notAllowed(unknownPartner)
	case p == nil && s.node.refusesClients():
		return s.node.unavailable()
	case p == nil:
		return nil
	case !p.mayAssert(in.Header):
		return s.notAllowed(forgedIdentity)
	}
	if watches && !p.closed {
		s.followEpoch(p.link, said, in.Flow)
	}
	s.heardOn(p.link)
	return nil
}

func (s *Server) followEpoch(l *link, said string, flow sipua.Flow) {
	before := l.theirs
	l.theirs.run, l.theirs.failures, _ = strings.Cut(said, "-")
	if before != l.theirs && l.theirFlow.Connection != flow.Connection { // what is still on its way there would undo newer requests
		s.ua.Disconnect(l.theirFlow)
	}
	l.theirFlow = flow
	switch {
	case before.run == "" && l.up:
		s.on.linkJoined.fire(l.binding.peer)
	case before.run != "" && before.run != l.theirs.run:
		s.takeDown(l, "the partner has restarted, or has new settings for the link", false)
		l.endDialogs(true)
	case before.failures != "" && before.failures != l.theirs.failures:
		s.takeDown(l, "the partner has given the link up", false)
	}
}

// connectionEnded runs without the lock.
func (s *Server) connectionEnded(flow sipua.Flow) {
	if len(s.partners.all()) == 0 {
		return
	}
	s.whileOpen(func() {
		delete(s.partners.verdicts, flow.Connection)
		for _, p := range s.partners.all() {
			if p.up && p.probe == nil && p.trunk.Dialled(flow) {
				s.sendProbe(p.link)
			}
		}
	})
}

// tracked returns the handler of a dialog that its link can end, if it is with a peer: at once, so
// that the machines have heard of it before the link is back.
func (d *dialog) tracked(opening callsetup.Method, h driver.Handler) driver.Handler {
	if d.with == nil || d.with.peer == nil {
		return h
	}
	l, inner, waiting, over := d.with.peer.link, h, h.Response != nil, false
	if waiting {
		h.Response = func(res *callsetup.Response) {
			if !over {
				waiting = waiting && !res.Final()
				inner.Response(res)
			}
		}
	}
	h.Request = func(in driver.Incoming) {
		if over {
			in.Respond(&callsetup.Response{Status: 481})
		} else {
			inner.Request(in)
		}
	}
	h.End = func(err error) {
		if !over {
			over = true
			delete(l.dialogs, d)
			inner.End(err)
		}
	}
	notifier := opening == callsetup.MethodSubscribe && !waiting
	l.dialogsTracked++
	number := l.dialogsTracked
	l.dialogs[d] = trackedDialog{number, opening == callsetup.MethodInvite, func() {
		// A peer would trust a subscription for ever, unless it sees our epoch change. Another maker's server has
		// no epochs, and one of ours may not have had any from us yet.
		seesEpoch := l.theirs.run != "" && number <= l.epochKnownTo
		if notifier && !seesEpoch && len(l.unnotified) < maxUnnotified {
			l.unnotified = append(l.unnotified, d)
		} else {
			d.Drop()
		}
		if waiting {
			h.Response(&callsetup.Response{Status: 503})
		}
		d.ended(h, sipua.ErrGone)
	}}
	return h
}
