package call

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/redirect"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// Redirected says that another user has transferred or forwarded this user's private call. A [PlaceRemoteCall] follows.
// A forwarded call gives the result that the [Place] of the previous one still owes.
type Redirected struct {
	Call, Previous ID
	By, To         string
	Reason         mcpttinfo.ForwardingReason // empty for a transfer

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// ForwardResult says whether a call that was forwarded from this user, by hand or by the server, has been answered.
type ForwardResult struct {
	Caller, To string // To is empty if the caller never learnt whom to call
	Success    bool

	_ [0]func() // as in Redirected
}

func (Redirected) output()    {}
func (ForwardResult) output() {}

type redirections struct {
	transfers  []*transferring
	refused    []*attempt      // whose callee may yet forward them
	redirected map[ID]*attempt // until they are placed
}

// An attempt is the wish to reach someone by a private call. It passes from call to call as that is forwarded.
type attempt struct {
	// Who waits for the outcome.
	result      ID
	requestedBy *remoteRequest
	redirectors []*mcpttinfo.Info // the response that each is owed, with the user in RequestURI

	transferred      bool
	replaces         string
	immediate, other []mcpttinfo.Entry

	// Once its call is refused.
	call  *call
	err   error // while the outcome is not told
	until time.Time
}

const (
	// forwardingWait is how long the MESSAGE that forwards a call may come after the refusal.
	forwardingWait = 10 * time.Second
	// maxForwardings ends a loop that the servers do not. It also bounds the refused calls that are remembered.
	maxForwardings = 16
)

func (c *call) beginAttempt() {
	if c.info.Kind == Private {
		a := cmp.Or(c.m.redirected[c.id], &attempt{result: c.id, requestedBy: c.requestedBy})
		c.attempt, c.info.Transferred, c.info.ForwardedBy = a, a.transferred, firstForwarder(a.immediate, a.other)
	}
}

// describeRedirection completes the mcptt-info of a call that we are placing (TS 24.379 11.1.1.2.1.1, 11.1.8.2.3).
func (c *call) describeRedirection(info *mcpttinfo.Info) {
	a := c.attempt
	if a == nil || c.state != calling {
		return
	}
	if c.options.AnnounceTransfer {
		info.TransferAnnounced = new(true)
	}
	if a.transferred {
		info.CallTransfer = new(true)
	}
	if len(a.immediate)+len(a.other) > 0 {
		info.CallForwarding, info.CallToFunctionalAlias = new(true), new(false)
		info.ForwardingImmediateList, info.ForwardingOtherList = a.immediate, a.other
	}
}

func (a *attempt) header() callsetup.Header {
	if a == nil || a.replaces == "" {
		return nil
	}
	return callsetup.Header{{Name: "Replaces", Value: a.replaces}}
}

// attemptEnded tells the outcome of a call, unless its refusal says that it goes on to another user.
func (c *call) attemptEnded(err error) {
	m, a := c.m, c.attempt
	if c.forwardedAway {
		return
	}
	refusal, refused := errors.AsType[*callsetup.Refusal](err)
	if refused && refusal.Warning.Code == callsetup.WarningForwarded {
		a.err = err
	} else {
		m.settle(a, err)
	}
	if refused && refusal.Status == 480 || a.err != nil || errors.Is(err, ErrDisconnected) {
		a.call, a.until = c, m.now.Add(forwardingWait)
		m.refused = append(m.refused, a)
		if len(m.refused) > maxForwardings {
			m.forget(m.refused[0], nil)
		}
	}
}

// settle tells all who wait for an attempt (11.1.8.2.2, 11.1.9.2.2).
func (m *Machine) settle(a *attempt, err error) {
	if a.requestedBy != nil {
		m.reportRemoteCall(*a.requestedBy, err == nil)
	} else {
		m.complete(a.result, err)
	}
	for _, info := range a.redirectors {
		user := info.RequestURI
		info.RequestURI = ""
		if info.ResponseType == mcpttinfo.ResponseTransfer {
			info.TransferOutcome = outcome(err == nil)
		} else {
			info.ForwardingOutcome = outcome(err == nil)
		}
		m.sendMessage(info, user, false, m.completing(0))
	}
	a.result, a.requestedBy, a.redirectors, a.err = 0, nil, nil, nil
}

// forget gives up waiting for a refused call to be forwarded.
func (m *Machine) forget(a *attempt, why error) {
	m.refused = slices.DeleteFunc(m.refused, func(other *attempt) bool { return other == a })
	if a.err != nil { // the callee is told as well (11.1.1.2.1.1, after a 480 with warning 175)
		if callee := a.call.info.Peer; callee != "" {
			a.redirectors = append(a.redirectors, &mcpttinfo.Info{ResponseType: mcpttinfo.ResponseForward, RequestURI: callee})
		}
		m.settle(a, cmp.Or(why, a.err))
	}
}

// giveUpForwarded takes a hang-up between a call's refusal and its successor.
func (m *Machine) giveUpForwarded(ev Hangup) bool {
	a := find(m.refused, func(a *attempt) bool { return a.call.id == ev.Call && a.err != nil })
	if a != nil {
		m.forget(a, ErrCancelled)
		m.complete(ev.Result, nil)
	}
	return a != nil
}

func (r *redirections) redirectionDeadline() (first time.Time) {
	note := func(at time.Time) {
		if first.IsZero() || at.Before(first) {
			first = at
		}
	}
	for _, t := range r.transfers {
		note(t.until)
	}
	for _, a := range r.refused {
		if a.err != nil {
			note(a.until)
		}
	}
	return first
}

func (m *Machine) expireRedirections() {
	m.dropRedirections(ErrTimeout, func(until time.Time) bool { return !m.now.Before(until) })
}

func (m *Machine) endRedirections() {
	m.dropRedirections(ErrEnded, func(time.Time) bool { return true })
}

func (m *Machine) dropRedirections(why error, over func(until time.Time) bool) {
	for _, t := range slices.Clone(m.transfers) {
		if over(t.until) {
			m.endTransfer(t, why)
		}
	}
	for _, a := range slices.Clone(m.refused) {
		if over(a.until) {
			m.forget(a, nil)
		}
	}
}

const (
	noCallWithSender = "the user has no such call with the sender"
	noTarget         = "the request names no third user to call"
)

// receiveTransfer is 11.1.8.2.2. Only the other user of a call can transfer it, and only once at a time.
func (m *Machine) receiveTransfer(id ID, info *mcpttinfo.Info) {
	by, to := info.CallingUserID, info.CalledPartyID
	switch old := m.twoWayCall(by); {
	case to == "" || to == by || to == m.cfg.User:
		m.fail(id, 400, noTarget)
	case old == nil:
		m.fail(id, 403, noCallWithSender)
	case old.successor != nil && len(old.successor.redirectors) > 0, len(m.calls()) >= 2*cmp.Or(m.profile.MaxCalls, defaultMaxCalls):
		m.fail(id, 486, "the call is being transferred, or the user has too many")
	default:
		o := Options{Kind: Private, Users: []string{to}, NoFloorControl: !old.info.FloorControl}
		if m.profile.Barred&AutomaticCommencement != 0 {
			o.Commencement = Manual
		}
		if old.info.Codec == PCMU { // which may be all that the user's device has
			o.Codecs = []Codec{PCMU}
		}
		old.successor = &attempt{
			transferred: true, replaces: redirect.ParseDialog(info.ReplacesHeader).String(),
			redirectors: []*mcpttinfo.Info{{ResponseType: mcpttinfo.ResponseTransfer, RequestURI: by, CalledPartyID: to}},
		}
		m.respond(id, 200)
		m.redirect(old.successor, o, Redirected{Previous: old.id, By: by, To: to})
	}
}

// receiveForwarding is 11.1.9.2.2. Only a call that we are placing to the sender can be forwarded, or one just refused.
func (m *Machine) receiveForwarding(id ID, info *mcpttinfo.Info) {
	m.expireRedirections()
	by, to := info.CallingUserID, cmp.Or(info.ForwardingTarget, info.CalledPartyID, info.ForwardingOriginalTarget)
	var old *call
	for _, a := range m.refused {
		if a.call.info.Peer == by && (old == nil || a.err != nil || old.attempt.err == nil) {
			old = a.call
		}
	}
	if old == nil || old.attempt.err == nil {
		old = cmp.Or(m.newest(func(c *call) bool { return c.state == calling && c.attempt != nil && c.info.Peer == by }), old)
	}
	switch {
	case checkTargets(to) != nil || to == by:
		m.fail(id, 400, noTarget)
		return
	case old == nil:
		m.fail(id, 403, noCallWithSender)
		return
	case len(old.attempt.immediate)+len(old.attempt.other) >= maxForwardings:
		m.refuse(id, 403, callsetup.WarningTooManyForwardings)
		return
	}
	m.respond(id, 200)
	if old.state == calling {
		old.forwardedAway = true
		old.quit(0, &callsetup.Refusal{Status: 480, Warning: callsetup.Warning{Code: callsetup.WarningForwarded}})
	}
	a, o := old.attempt, old.options
	a.err = nil
	m.forget(a, nil)
	a.noteForwarding(m.cfg.User, to, info)
	o.Users, o.ToAlias = []string{to}, false
	if m.barredToward(emergency.Target{ID: to, Private: true})&EmergencyPrivateCalls != 0 { // a normal call is better than none
		o.Priority, o.Alert = emergency.Normal, false
	}
	m.redirect(a, o, Redirected{Previous: old.id, By: by, To: to, Reason: cmp.Or(info.ForwardingReason, mcpttinfo.ForwardingManualInput)})
}

// noteForwarding adds to the history that the next call carries, by which servers end a loop (11.1.1.2.1.1).
func (a *attempt) noteForwarding(user, to string, info *mcpttinfo.Info) {
	entry := mcpttinfo.Entry{
		URI: user, ForwardingSequenceNumber: new(uint32(len(a.immediate) + len(a.other) + 1)),
		ForwardedBy: info.CallingUserID, ForwardedByFunctionalAlias: info.ForwardedByFunctionalAlias,
		ForwardingOriginalTarget: info.ForwardingOriginalTarget, ForwardingTarget: to,
		ForwardingTargetIsFunctionalAlias: info.ForwardingTargetIsFunctionalAlias,
	}
	switch info.ForwardingReason {
	case mcpttinfo.ForwardingNoAnswer, mcpttinfo.ForwardingManualInput:
		entry.ForwardingReason = info.ForwardingReason
		a.other = append(a.other, entry)
	default:
		a.immediate = append(a.immediate, entry)
	}
	a.transferred, a.replaces = false, ""
	a.redirectors = append(a.redirectors,
		&mcpttinfo.Info{ResponseType: mcpttinfo.ResponseForward, RequestURI: info.CallingUserID, CalledPartyID: to})
}

func (m *Machine) redirect(a *attempt, o Options, r Redirected) {
	if m.redirected == nil {
		m.redirected = map[ID]*attempt{}
	}
	r.Call = m.NewID()
	m.redirected[r.Call] = a
	if a.requestedBy == nil || a.requestedBy.notify {
		m.emit(r)
	}
	m.emit(PlaceRemoteCall{r.Call, o})
}

// placeRedirected reports whether a call is one that follows from a transfer or a forwarding, and places it.
func (m *Machine) placeRedirected(ev Place) bool {
	a := m.redirected[ev.Call]
	if a == nil {
		return false
	}
	err := m.originate(ev, a.requestedBy)
	delete(m.redirected, ev.Call)
	if err != nil {
		m.settle(a, err)
		m.releasePorts(ev.Ports)
	}
	return true
}
