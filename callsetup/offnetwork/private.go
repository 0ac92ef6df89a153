package offnetwork

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/monp"
	"github.com/go-mcptt/mcptt/sdp"
)

const (
	// TFP1, TFP3, TFP4 and TFP6 have one default, as have their counters.
	privatePeriod = 40 * time.Millisecond
	privateTries  = 3
	tfp9          = 30 * time.Second // no document has it
)

// The states of private call control (TS 24.379 11.2.2.3). In P0 there is no [private].
type privateState uint8

const (
	ignoringCallID privateState = iota // P1
	calling                            // P2
	releasing                          // P3
	inPrivateCall                      // P4
	answering                          // P5
)

// A private is the call control for one other user (TS 24.379 11.2.2). private_answer.go has the callee's side of
// the set-up, and private_type.go the call type control.
type private struct {
	*session // nil in P1 and P3
	m        *Machine
	peer     string
	state    privateState
	manual   bool
	began    time.Time
	callID   uint16
	caller   string // an upgrade makes its user the caller
	callee   string

	to   []netip.Addr
	host netip.Addr // the peer's; not known until it has answered

	local  *sdp.Description // the offer or answer that was last sent
	media  call.Media       // of an incoming call, until it is accepted
	key    []byte           // the I_MESSAGE in force
	result call.ID          // of the user's release, upgrade or downgrade that is under way

	// wait is the one of TFP1 to TFP4, TFP6, TFP7 and TFP9 that runs, since they exclude each other.
	wait, tfp5, tfp8 timer
}

func (m *Machine) peer(user string) *private {
	return find(m.peers, func(p *private) bool { return p.peer == user })
}

func privateCallType(level emergency.Level) monp.CallType {
	if level == emergency.Emergency {
		return monp.EmergencyPrivateCall
	}
	return monp.PrivateCall
}

// callees returns whom the user has named or, for an emergency, the profile.
func (m *Machine) callees(o call.Options) []string {
	if callee := m.settings.Profile.EmergencyCallee; len(o.Users) == 0 && o.Priority == emergency.Emergency && callee != "" {
		return []string{callee}
	}
	return o.Users
}

// admitPrivate completes the options of a private call, or says why the user may not place it.
func (m *Machine) admitPrivate(o *call.Options) error {
	profile := &m.settings.Profile
	o.Users = m.callees(*o)
	if len(o.Users) != 1 || !validID(o.Users[0]) || o.Users[0] == m.cfg.User || o.Priority == emergency.ImminentPeril {
		return fmt.Errorf("%w: a private call is to the URI of one other user, at normal or emergency priority", call.ErrInvalid)
	}
	if m.inEmergency() && m.permit(call.EmergencyPrivateCalls, nil) == nil { // TS 24.379 11.2.3.4.2
		o.Priority = emergency.Emergency
	}
	if m.permit(call.AutomaticCommencement, nil) != nil { // 11.2.2.4.2.1 step 4
		o.Commencement = call.Manual
	}
	needs, peer := call.PrivateCalls, o.Users[0]
	if o.Commencement == call.Manual {
		needs |= call.ManualCommencement
	}
	if o.Priority == emergency.Emergency {
		needs |= call.EmergencyPrivateCalls
	}
	if !listed(profile.Callees, peer) && (o.Priority != emergency.Emergency || peer != profile.EmergencyCallee) {
		return fmt.Errorf("%w: calling %s", call.ErrBarred, peer)
	}
	if p := m.peer(peer); p != nil && p.session != nil {
		return call.ErrInCall
	}
	return cmp.Or(m.permit(needs, nil), m.room(call.Info{Kind: call.Private, Priority: o.Priority}))
}

// listed takes a nil list for anyone.
func listed(list []string, user string) bool { return list == nil || slices.Contains(list, user) }

func (m *Machine) placePrivate(id call.ID, o call.Options) (err error) {
	if err := m.admitPrivate(&o); err != nil {
		return err
	}
	p := &private{m: m, peer: o.Users[0], state: calling, manual: o.Commencement == call.Manual, caller: m.cfg.User, callee: o.Users[0]}
	if p.to, err = m.addressesFor(p.peer); err != nil {
		return err
	}
	if m.cfg.Keys != nil && m.settings.Keyed && !m.settings.Profile.ClearPrivateCalls {
		if p.key, err = m.cfg.Keys.Seal(m.now, id, p.peer); err != nil {
			return fmt.Errorf("%w: %w", call.ErrKey, err)
		}
	}
	codecs := m.offered(o, call.AMRWB)
	info := call.Info{Kind: call.Private, Peer: p.peer, Priority: o.Priority, Codec: codecs[0], Encrypted: p.key != nil}
	p.session, err = m.open(p, id, info)
	if err != nil {
		return err
	}
	m.step("11.2.2.4.2.1")
	m.step("11.2.3.4.2")
	e := m.endpoint(p.ports, formatsOf(codecs...), true)
	e.MIKEY = p.key
	p.local, p.callID, p.talk = e.Offer(), uint16(m.random.Uint32()), o.Talk
	p.keep()
	p.begin(false)
	p.request(o.Priority, "11.2.2.4.2.2", p.unanswered)
	return nil
}

// keep puts p in the place of what there was for its user.
func (p *private) keep() {
	if old := p.m.peer(p.peer); old != nil {
		old.finish("", call.ErrInCall)
		old.forget()
	}
	if len(p.m.peers) >= maxPeers {
		if ended := find(p.m.peers, func(other *private) bool { return other.state == ignoringCallID }); ended != nil {
			ended.forget()
		}
	}
	p.began, p.m.peers = p.m.now, append(p.m.peers, p)
}

func (p *private) forget() {
	p.m.stop(&p.wait)
	remove(&p.m.peers, p)
}

func (p *private) send(message monp.Message) { p.m.send(message, p.to...) }

// short returns what the messages with no other elements hold.
func (p *private) short() *monp.PrivateCallRinging {
	return &monp.PrivateCallRinging{CallID: p.callID, Caller: p.caller, Callee: p.callee}
}

func (p *private) localSDP() string {
	text, err := p.local.Marshal()
	p.m.drop(err)
	return string(text)
}

func (p *private) setupRequest(level emergency.Level) *monp.PrivateCallSetupRequest {
	r := &monp.PrivateCallSetupRequest{
		CallID: p.callID, CallType: privateCallType(level), Caller: p.caller, Callee: p.callee, SDP: p.localSDP(),
	}
	if p.manual && p.state == calling {
		r.Mode = monp.Manual
	}
	if level == emergency.Emergency {
		r.Location = p.m.locate()
	}
	return r
}

func (p *private) request(level emergency.Level, clause string, giveUp func()) {
	m, r := p.m, p.setupRequest(level)
	t := &m.settings.Timers
	m.repeat(&p.wait, repetition{or(t.TFP1, privatePeriod), cmp.Or(t.CFP1, privateTries), clause, func() { p.send(r) }, giveUp})
}

func (p *private) unanswered() {
	m := p.m
	if !p.manual && !p.host.IsValid() {
		m.step("11.2.2.4.2.4")
		p.finish("", call.ErrTimeout)
		return
	}
	m.step("11.2.2.4.2.5")
	m.start(&p.wait, tfp9, func() {
		m.step("11.2.2.4.2.6")
		p.finish("", call.ErrTimeout)
	})
}

// receivePrivate passes a message to the call that it is of, if it is from that call's other radio.
func (m *Machine) receivePrivate(d Receive, message monp.Message) error {
	var h monp.PrivateCallRinging
	switch r := message.(type) {
	case *monp.PrivateCallSetupRequest:
		return m.requested(d, r)
	case *monp.PrivateCallAccept:
		h.CallID, h.Caller, h.Callee = r.CallID, r.Caller, r.Callee
	case *monp.PrivateCallReject:
		h.CallID, h.Caller, h.Callee = r.CallID, r.Caller, r.Callee
	case *monp.PrivateCallRinging:
		h = *r
	case *monp.PrivateCallRelease:
		h = monp.PrivateCallRinging(*r)
	case *monp.PrivateCallReleaseAck:
		h = monp.PrivateCallRinging(*r)
	case *monp.PrivateCallAcceptAck:
		h = monp.PrivateCallRinging(*r)
	case *monp.PrivateCallEmergencyCancel:
		h = monp.PrivateCallRinging(*r)
	case *monp.PrivateCallEmergencyCancelAck:
		h = monp.PrivateCallRinging(*r)
		if h.Callee == h.Caller { // its sender always names itself as the callee (11.2.3.4.6.5)
			h.Callee = m.cfg.User
		}
	}
	p := m.peer(h.Caller)
	if h.Caller == m.cfg.User {
		p = m.peer(h.Callee)
	} else if h.Callee != m.cfg.User {
		return nil
	}
	if p == nil || p.callID != h.CallID || p.host.IsValid() && p.host != d.From {
		return nil
	}
	if err := m.allow(&m.rates.replies, repliesPerSecond, "messages in private calls"); err != nil {
		return err
	}
	return p.receive(d, message, h.Caller == m.cfg.User)
}

// receive is told whether the message names this radio's user as the caller. If not, an answer is the radio's own.
func (p *private) receive(d Receive, message monp.Message, asCaller bool) error {
	m := p.m
	switch r := message.(type) {
	case *monp.PrivateCallRinging:
		if p.state == calling && !p.host.IsValid() {
			m.step("11.2.2.4.2.3")
			p.found(d)
			m.signal(call.Progress{Call: p.id, Status: 180})
		}
	case *monp.PrivateCallAccept:
		if asCaller {
			return p.accepted(d, r)
		}
	case *monp.PrivateCallReject:
		if asCaller {
			p.rejected(r.Reason)
		}
	case *monp.PrivateCallAcceptAck:
		p.confirmed()
	case *monp.PrivateCallRelease:
		p.released()
	case *monp.PrivateCallReleaseAck:
		if p.state == releasing {
			m.step("11.2.2.4.5.5")
			p.finish("", nil)
		}
	case *monp.PrivateCallEmergencyCancel:
		p.emergencyCancelled(r)
	case *monp.PrivateCallEmergencyCancelAck:
		p.cancelAcknowledged()
	}
	return nil
}

func (p *private) found(d Receive) {
	if !p.host.IsValid() {
		p.host, p.to = d.From, []netip.Addr{p.m.replyAddress(d)}
	}
}

func (p *private) accepted(d Receive, r *monp.PrivateCallAccept) error {
	m := p.m
	if p.state != calling && p.state != inPrivateCall {
		return nil
	}
	if p.state == inPrivateCall && !p.upgrading() {
		m.step("11.2.3.4.7A")
		p.send((*monp.PrivateCallAcceptAck)(p.short()))
		return nil
	}
	answer, err := sdp.Parse([]byte(r.SDP))
	if err != nil {
		return err
	}
	a, err := sdp.Agree(p.local, answer)
	if err != nil {
		return err
	}
	media := mediaAt(a.Answerer, a.Codec)
	if err := checkAddresses(media, d.From); err != nil {
		return err
	}
	media.ReceivePayloadType, media.Queueing = a.OffererPayloadType, a.Floor.Queueing
	p.found(d)
	p.send((*monp.PrivateCallAcceptAck)(p.short()))
	p.configure(media)
	if p.state == inPrivateCall {
		p.upgraded()
		return nil
	}
	m.step("11.2.2.4.2.8")
	p.establish(true)
	return nil
}

func (p *private) establish(originating bool) {
	m := p.m
	m.step("11.2.3.4.4")
	m.stop(&p.wait)
	p.state = inPrivateCall
	m.limit(&p.tfp5, or(m.settings.Service.PrivateMaxDuration, m.settings.Timers.TFP5), m.now, func() {
		m.step("11.2.2.4.5.6")
		p.finish("the call has reached its maximum duration", nil)
	})
	if p.info.Priority == emergency.Emergency {
		p.startTFP8()
	}
	p.startFloor(originating)
}

func (p *private) rejected(reason monp.Reason) {
	err := fmt.Errorf("%w: %v", ErrRejected, reason)
	switch {
	case p.state == calling:
		p.m.step("11.2.2.4.2.7")
		p.finish(reason.String(), err)
	case p.upgrading():
		p.m.step("11.2.3.4.5.4")
		p.settle(err)
		p.setPriority(emergency.Normal, p.peer)
	}
}

func (p *private) hangUp(result call.ID) {
	m := p.m
	switch {
	case p.ringing:
		p.decline()
		m.complete(result, nil)
		return
	case p.state == calling:
		m.step("11.2.2.4.2.9")
	default: // also after the user's accept, for which the text has no transition
		m.step("11.2.2.4.5.1")
		m.step("11.2.3.4.7")
	}
	p.finish("", nil)
	p.state, p.result = releasing, result
	t := &m.settings.Timers
	m.repeat(&p.wait, repetition{or(t.TFP3, privatePeriod), cmp.Or(t.CFP3, privateTries), "11.2.2.4.5.2",
		func() { p.send((*monp.PrivateCallRelease)(p.short())) },
		func() {
			m.step("11.2.2.4.5.3")
			p.finish("", nil)
		},
	})
}

func (p *private) released() {
	switch p.state {
	case calling, releasing:
		return
	case inPrivateCall:
		p.m.step("11.2.2.4.5.4")
		p.m.step("11.2.3.4.7")
	default:
		p.m.step("11.2.2.4.4.8")
	}
	p.send((*monp.PrivateCallReleaseAck)(p.short()))
	if p.session != nil {
		p.finish("", nil)
	}
}

// settle ends what the user waits for.
func (p *private) settle(err error) {
	p.m.stop(&p.wait)
	p.m.complete(p.result, err)
	p.result = 0
}

// finish enters P1.
func (p *private) finish(reason string, err error) {
	m := p.m
	if s := p.session; s != nil {
		p.session = nil
		s.end(reason, err)
		p.settle(cmp.Or(err, call.ErrEnded))
	}
	p.settle(nil)
	m.stop(&p.tfp5, &p.tfp8)
	p.state, p.local, p.key = ignoringCallID, nil, nil
	m.start(&p.wait, or(m.settings.Timers.TFP7, time.Second), func() {
		m.step("11.2.2.4.5.7")
		p.forget()
	})
}
