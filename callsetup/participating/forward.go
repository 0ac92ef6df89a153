package participating

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/redirect"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// A forwarding is the callee's setting, as it applies to one private call.
type forwarding struct {
	directory.Forwarding
	caller, callee, calledAlias string
	exhausted                   bool // the call has been forwarded too often
	// refuse ends the call. With told set the caller has been redirected, and that is all that is left to do.
	refuse func(controlling.Refusal)
	told   bool
}

const (
	defaultNoAnswerTime = 20 * time.Second // TNP1 (TS 24.379 B.2.2)
	// disconnectDelay keeps a Disconnect, which cannot say that the call is forwarded, behind the MESSAGE that does.
	disconnectDelay = 2 * time.Second
)

// forwardingOf returns how a call to a user of ours is forwarded, or nil. A user who takes the calls can still get through,
// and so can an emergency that forwarding would lose.
func (f *Function) forwardingOf(kind controlling.Kind, caller, callee string, info *mcpttinfo.Info, isEmergency bool) *forwarding {
	u := f.cfg.Directory.User(callee)
	if kind != controlling.Private || u == nil || u.Disabled || u.Forwarding == nil || f.home(callee) != nil ||
		caller == callee || caller == u.Forwarding.Target || replacedCall(info) != "" {
		return nil
	}
	if u.Forwarding.ToAlias && f.hasHolder(u.Forwarding.Target, func(user string) bool { return user == caller }) {
		return nil
	}
	fw := &forwarding{Forwarding: *u.Forwarding, caller: caller, callee: callee, calledAlias: info.CalledFunctionalAlias}
	if fw.NoAnswer { // which may happen once to a call (6.3.2.5)
		fw.exhausted = len(info.ForwardingOtherList) > 0
	} else {
		fw.exhausted = len(info.ForwardingImmediateList) >= int(f.cfg.Service.MaxForwardings) ||
			slices.ContainsFunc(info.ForwardingImmediateList, func(e mcpttinfo.Entry) bool { return e.ForwardedBy == callee })
	}
	if isEmergency && f.leadsNowhere(fw) {
		return nil
	}
	return fw
}

func (f *Function) hasHolder(alias string, match func(user string) bool) bool {
	return slices.ContainsFunc(f.aliasHolders(alias), func(c directory.Client) bool { return match(c.User) })
}

// leadsNowhere reports a forwarding that is known to fail. Only a partner knows whether its user is logged in.
func (f *Function) leadsNowhere(fw *forwarding) bool {
	switch target := f.cfg.Directory.User(fw.Target); {
	case fw.exhausted:
		return true
	case fw.ToAlias:
		return !f.hasHolder(fw.Target, func(user string) bool { return user != fw.callee })
	case f.home(fw.Target) != nil:
		return false
	default:
		return target == nil || target.Disabled || target.Forwarding == nil && len(f.cfg.Clients(target.ID)) == 0
	}
}

// forwardJoin applies the callee's setting to a call that we are to host, and reports whether it is over (11.1.1.3.2 step 4).
func (f *Function) forwardJoin(join controlling.Join) bool {
	l := f.legs[join.Leg]
	if l == nil || len(join.Targets) != 1 || join.Info == nil {
		return false
	}
	f.noteCallee(join)
	fw := f.forwardingOf(join.Kind, join.Client.User, join.Targets[0], join.Info, isTrue(join.Indications.Emergency))
	refuse := func(why controlling.Refusal) {
		f.tell(controlling.Leave{Leg: l.id})
		f.refuse(l, why)
	}
	if fw != nil && !fw.NoAnswer {
		f.forward(fw, refuse)
		return true
	}
	f.awaitAnswer(&l.forwarding, fw, refuse)
	return false
}

// awaitAnswer starts TNP1, if there is a forwarding, and keeps that in slot.
func (f *Function) awaitAnswer(slot **forwarding, fw *forwarding, refuse func(controlling.Refusal)) {
	if fw != nil {
		*slot, fw.refuse = fw, refuse
		f.forwardTimers.Set(slot, f.now.Add(cmp.Or(fw.Timeout, defaultNoAnswerTime)))
	}
}

func (f *Function) stopForwarding(slot **forwarding) {
	if *slot != nil {
		*slot = nil
		f.forwardTimers.Stop(slot)
	}
}

func (f *Function) tickForwarding() {
	for slot, ok := f.forwardTimers.Expired(f.now); ok; slot, ok = f.forwardTimers.Expired(f.now) {
		if fw := *slot; fw.told {
			fw.refuse(*refusal(480, callsetup.WarningForwarded))
		} else {
			f.forwardUnanswered(slot)
		}
	}
}

// isUnanswered reports a failure that is not of the callee's choosing: nobody is logged in, in reach, or at the radio.
func isUnanswered(r controlling.Refusal) bool {
	return r.Warning == 0 && slices.Contains([]int{404, 408, 480, 504}, r.Status)
}

func (f *Function) forwardUnanswered(slot **forwarding) {
	fw := *slot
	f.stopForwarding(slot)
	f.forward(fw, fw.refuse)
}

// forwardRefused reports whether the refusal of a caller's leg is left to forwarding.
func (f *Function) forwardRefused(l *leg, r controlling.Refusal) bool {
	switch fw := l.forwarding; {
	case fw != nil && fw.told:
	case fw != nil && isUnanswered(r): // 11.1.1.3.2 step 6
		f.forwardUnanswered(&l.forwarding)
		return true
	case r.Warning == callsetup.WarningForwarded && l.request == 0 && l.dialog.session != nil:
		l.forwarding = &forwarding{told: true, refuse: func(why controlling.Refusal) { f.refuse(l, why) }}
		f.forwardTimers.Set(&l.forwarding, f.now.Add(disconnectDelay))
		return true
	}
	return false
}

// forward refuses a call, and tells its caller whom to call instead (6.3.2.6).
func (f *Function) forward(fw *forwarding, refuse func(controlling.Refusal)) {
	m := &mcpttinfo.Info{
		RequestType: mcpttinfo.RequestForward, RequestURI: fw.caller, CallingUserID: fw.callee, ForwardedByFunctionalAlias: fw.calledAlias,
		ForwardingOriginalTarget: fw.Target, CallToFunctionalAlias: &fw.ToAlias, ForwardingReason: mcpttinfo.ForwardingImmediate,
	}
	if fw.NoAnswer {
		m.ForwardingReason = mcpttinfo.ForwardingNoAnswer
	}
	completeForwarding(m)
	r := f.resolveTarget(m)
	if fw.exhausted {
		r = refusal(403, callsetup.WarningTooManyForwardings)
	}
	refuse(*cmp.Or(r, refusal(480, callsetup.WarningForwarded)))
	if r == nil { // a caller who has gone needs no telling
		_ = f.relayToUser(&relay{charged: fw.caller, asserted: f.cfg.PSI}, m, func(directory.Client) bool { return false })
	}
}

// completeForwarding has a MESSAGE name who forwards (11.1.9.3.1 step 10a), and name the target where a client looks for
// it (11.1.9.2.2 step 2), which no step of the text does.
func completeForwarding(m *mcpttinfo.Info) {
	if m.RequestType == mcpttinfo.RequestForward {
		m.ForwardedBy, m.CalledPartyID = m.CallingUserID, cmp.Or(m.ForwardingTarget, m.ForwardingOriginalTarget, m.CalledPartyID)
	}
	if m.ResponseType == redirect.ResponseForwarding {
		m.ResponseType = mcpttinfo.ResponseForward
	}
}
