package offnetwork

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/monp"
	"github.com/go-mcptt/mcptt/sdp"
)

func (m *Machine) requested(d Receive, r *monp.PrivateCallSetupRequest) error {
	if r.Callee != m.cfg.User || r.Caller == m.cfg.User {
		return nil
	}
	level, old := levelOf(r.CallType), m.peer(r.Caller)
	if r.CallType != privateCallType(level) {
		return fmt.Errorf("%w: it is of a %v", monp.ErrInvalid, r.CallType)
	}
	switch {
	case old == nil:
	case old.callID == r.CallID && old.state != calling:
		return old.requestedAgain(d, r)
	case old.state == calling && cmp.Or(cmp.Compare(old.info.Priority, level), cmp.Compare(r.Caller, m.cfg.User)) > 0:
		// The text lets two calls that cross both fail. Here the more urgent stays, or else that of the lower ID.
		// It is sent again: its tries may be over, with the other radio out of reach for them all.
		if err := m.allow(&m.rates.setups, setupsPerSecond, "private calls"); err != nil {
			return err
		}
		old.send(old.setupRequest(old.info.Priority))
		return nil
	case old.session != nil && old.state != calling && m.now.Sub(old.began) < time.Second: // a late copy of the one that gave way
		return nil
	}
	if err := cmp.Or(checkIDs(r.Caller), m.allow(&m.rates.setups, setupsPerSecond, "private calls")); err != nil {
		return err
	}
	p := &private{m: m, peer: r.Caller, state: answering, manual: r.Mode == monp.Manual, callID: r.CallID, caller: r.Caller, callee: r.Callee}
	p.found(d)
	if reason, err := p.consider(r, old); err != nil {
		p.reject(reason)
		if reason != monp.ReasonSecurityFailure && (old == nil || old.session == nil) {
			p.keep()
			p.finish("", nil)
		}
		return err
	}
	m.step("11.2.3.4.3")
	p.keep()
	p.begin(p.manual)
	if !p.manual {
		m.step("11.2.2.4.3.2")
		p.sendAccept("11.2.2.4.3.3", "11.2.2.4.3.5")
		return nil
	}
	m.step("11.2.2.4.4.1")
	p.send(p.short())
	m.start(&p.wait, or(m.settings.Timers.TFP2, 30*time.Second), func() {
		m.step("11.2.2.4.4.2")
		p.reject(monp.ReasonFailed)
		p.finish("", call.ErrTimeout)
	})
	return nil
}

// consider gives an incoming call its session and its answer, or says why it is refused. It takes the place of an old
// call with that user, who must have lost that one, unless it is less protected. The key is opened even before a call
// rings, so that the user is not shown a forged name.
func (p *private) consider(r *monp.PrivateCallSetupRequest, old *private) (monp.Reason, error) {
	m, profile := p.m, &p.m.settings.Profile
	info := call.Info{Kind: call.Private, Incoming: true, Peer: p.peer, Priority: levelOf(r.CallType)}
	if profile.Barred&call.ReceivingPrivateCalls != 0 || info.Priority == emergency.Normal && !listed(profile.Callers, p.peer) {
		return monp.ReasonReject, fmt.Errorf("%w: calls from %s", call.ErrBarred, p.peer)
	}
	// Any ports will do to try the offer, so that none are opened for one that fails.
	offer, _, media, err := p.answerTo(r.SDP, portsFrom(m.cfg.Address, firstUserPort))
	if err != nil {
		m.step("11.2.2.4.3.1")
		return monp.ReasonMediaFailure, err
	}
	key, _ := offer.MIKEY() // answerTo has read it
	info.Codec, info.Encrypted = codecOf(media.Codec), key != nil
	replaces := old != nil && old.session != nil
	if replaces && old.info.Encrypted && key == nil || !replaces && m.room(info) != nil {
		return monp.ReasonBusy, call.ErrBusy
	}
	id := m.NewID()
	if err := p.openKey(id, key); err != nil {
		return monp.ReasonSecurityFailure, err
	}
	if p.session, err = m.open(p, id, info); err != nil {
		return monp.ReasonMediaFailure, err
	}
	_, p.local, p.media, _ = p.answerTo(r.SDP, p.ports) // it has just been tried
	return 0, nil
}

func (p *private) answerTo(text string, ports call.Ports) (offer, ours *sdp.Description, media call.Media, err error) {
	if offer, err = sdp.Parse([]byte(text)); err != nil {
		return nil, nil, media, err
	}
	ours, a, err := answer(p.m.endpoint(ports, p.m.accepted(), true), offer)
	if err != nil {
		return nil, nil, media, err
	}
	media = mediaAt(a.Offerer, a.Codec)
	media.Codec.PayloadType, media.Queueing = a.OffererPayloadType, a.Floor != nil && a.Floor.Queueing
	return offer, ours, media, checkAddresses(media, p.host)
}

// openKey takes a PCK, if there is a new one, and only from the other user (TS 33.180 7.2.3).
func (p *private) openKey(id call.ID, message []byte) error {
	m := p.m
	if message == nil || bytes.Equal(message, p.key) {
		return nil
	}
	if m.cfg.Keys == nil || !m.settings.Keyed {
		return fmt.Errorf("%w: the user has no identity keys", call.ErrKey)
	}
	if _, err := m.cfg.Keys.Open(m.now, id, message, []string{p.peer}); err != nil {
		return fmt.Errorf("%w: %w", call.ErrKey, err)
	}
	p.key = message
	return nil
}

func (p *private) reject(reason monp.Reason) {
	p.send(&monp.PrivateCallReject{CallID: p.callID, Reason: reason, Caller: p.caller, Callee: p.callee})
}

func (p *private) acceptance() *monp.PrivateCallAccept {
	return &monp.PrivateCallAccept{CallID: p.callID, Caller: p.caller, Callee: p.callee, SDP: p.localSDP()}
}

func (p *private) sendAccept(again, failure string) {
	m, accept := p.m, p.acceptance()
	t := &m.settings.Timers
	p.ringing = false
	p.configure(p.media)
	m.repeat(&p.wait, repetition{or(t.TFP4, privatePeriod), cmp.Or(t.CFP4, privateTries), again, func() { p.send(accept) }, func() {
		m.step(failure)
		p.finish("", call.ErrTimeout)
	}})
}

func (p *private) accept() {
	p.m.step("11.2.2.4.4.3")
	p.sendAccept("11.2.2.4.4.4", "11.2.2.4.4.6")
}

func (p *private) decline() {
	p.m.step("11.2.2.4.4.7")
	p.reject(monp.ReasonReject)
	p.finish("", nil)
}

// confirmed never establishes a call that the user has yet to accept, though the text would.
func (p *private) confirmed() {
	if p.state != answering || p.ringing {
		return
	}
	if p.manual {
		p.m.step("11.2.2.4.4.5")
	} else {
		p.m.step("11.2.2.4.3.4")
	}
	p.establish(false)
}
