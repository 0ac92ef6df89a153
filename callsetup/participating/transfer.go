package participating

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/redirect"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// A transfer and a forwarding both redirect a client: a MESSAGE tells it whom to call instead, and it places that call
// itself, with a key of its own (TS 24.379 11.1.8, 11.1.9).

type redirections struct {
	permits       map[directory.Client][]permit
	forwardTimers deadlines.Queue[**forwarding]
}

// A permit lets a client that was redirected call the target, whoever its own contacts are (11.1.8.3.2 and 11.1.9.3.2, step 5).
// One with no request lets the target, a partner's user whom the client has called, forward that call.
type permit struct {
	request mcpttinfo.RequestType
	target  string
	until   time.Time
}

const (
	permitLife = time.Minute     // longer than the MESSAGE and the INVITE can take together
	calleeLife = 5 * time.Minute // longer than a call can ring
	maxPermits = 16              // for one client
)

func isRedirection(m *mcpttinfo.Info) bool {
	return m.RequestType == mcpttinfo.RequestTransfer || m.RequestType == mcpttinfo.RequestForward
}

// isRedirected reports the request for a private call that follows from a transfer or a forwarding. info may be nil.
func isRedirected(info *mcpttinfo.Info) bool {
	return info != nil && info.SessionType == mcpttinfo.SessionPrivate && (isTrue(info.CallTransfer) || isTrue(info.CallForwarding))
}

// resolveTarget puts a user who holds a functional alias in its place (11.1.8.4 and 11.1.9.4, step 8).
func (f *Function) resolveTarget(m *mcpttinfo.Info) *controlling.Refusal {
	if !isRedirection(m) {
		return nil
	}
	toAlias := isTrue(m.CallToFunctionalAlias)
	if toAlias {
		holders := f.aliasHolders(m.CalledPartyID)
		i := slices.IndexFunc(holders, func(c directory.Client) bool { return c.User != m.RequestURI && c.User != m.CallingUserID })
		if i < 0 {
			return refusal(403, callsetup.WarningUnknownCallee)
		}
		m.CalledPartyID = holders[i].User
	}
	m.CallToFunctionalAlias = new(false)
	if m.RequestType == mcpttinfo.RequestForward {
		m.ForwardingTarget, m.ForwardingTargetIsFunctionalAlias = m.CalledPartyID, &toAlias
	}
	return nil
}

// grantPermit notes a MESSAGE that is about to redirect a client of ours.
func (f *Function) grantPermit(c directory.Client, m *mcpttinfo.Info) {
	if isRedirection(m) && f.serving(c) == nil {
		f.addPermit(c, permit{m.RequestType, m.CalledPartyID, f.now.Add(permitLife)})
	}
}

func (f *Function) addPermit(c directory.Client, p permit) {
	permits := append(f.permits[c], p)
	f.permits[c] = permits[max(0, len(permits)-maxPermits):]
}

func (f *Function) hasPermit(c directory.Client, request mcpttinfo.RequestType, target string) bool {
	return slices.ContainsFunc(f.permits[c], func(p permit) bool {
		return p.request == request && p.target == target && f.now.Before(p.until)
	})
}

// noteCallee remembers a private call from a client of ours to a partner's user.
func (f *Function) noteCallee(join controlling.Join) {
	if join.Kind == controlling.Private && f.serving(join.Client) == nil && f.home(join.Targets[0]) != nil {
		f.addPermit(join.Client, permit{target: join.Targets[0], until: f.now.Add(calleeLife)})
	}
}

// forwardsOurCall reports a partner's MESSAGE that forwards a call which its recipient has just made to its sender.
func (f *Function) forwardsOurCall(m *mcpttinfo.Info) bool {
	return m.RequestType == mcpttinfo.RequestForward &&
		slices.ContainsFunc(f.cfg.Clients(m.RequestURI), func(c directory.Client) bool { return f.hasPermit(c, "", m.CallingUserID) })
}

// checkPermit refuses a call that claims a redirection which has not happened (11.1.1.3.1.1 step 11 c and d).
func (f *Function) checkPermit(join *controlling.Join, info *mcpttinfo.Info) *controlling.Refusal {
	join.Info.CalledFunctionalAlias = ""
	has := func(request mcpttinfo.RequestType) bool {
		return f.asker != nil || f.hasPermit(join.Client, request, join.Targets[0]) // the caller's own server has checked
	}
	switch {
	case isTrue(info.CallTransfer) && !has(mcpttinfo.RequestTransfer):
		return refusal(403, callsetup.WarningTransferBarred)
	case isTrue(info.CallForwarding) && !has(mcpttinfo.RequestForward):
		return refusal(403, callsetup.WarningForwardingBarred)
	}
	return nil
}

// noteReplaces keeps a transferred call's Replaces header with its mcptt-info, which is passed on. It names a dialog
// of the target's, and so is not for a server to act on.
func noteReplaces(info *mcpttinfo.Info, h callsetup.Header) {
	info.ReplacesHeader = cmp.Or(h.Get("Replaces"), info.ReplacesHeader)
	info.ReplacesHeader = replacedCall(info)
}

// replacedCall returns the Replaces header of a transferred call, or "".
func replacedCall(info *mcpttinfo.Info) string {
	if !isRedirected(info) || !isTrue(info.CallTransfer) {
		return ""
	}
	return redirect.ParseDialog(info.ReplacesHeader).String()
}

func withReplaces(h callsetup.Header, info *mcpttinfo.Info) callsetup.Header {
	if value := replacedCall(info); value != "" {
		h.Add("Replaces", value)
	}
	return h
}

// isHold reports an offer that puts a private call on hold (RFC 3264 8.4).
func isHold(kind controlling.Kind, theirs *sdp.Endpoint) bool {
	return (kind == controlling.Private || kind == controlling.FirstToAnswer) && !theirs.Speech.Direction.Receives()
}

// endHold leaves a pre-established session fit for its next call.
func (l *leg) endHold() {
	if d := l.dialog; l.onHold && d.session != nil {
		d.direction, d.remote.Speech.Direction = sdp.SendReceive, sdp.SendReceive
	}
}

// passHold has our next offer to a call's host say whether the client holds the call.
func passHold(l *leg, toHost *dialog) {
	switch {
	case l.onHold:
		toHost.direction = sdp.SendOnly
	case !l.call.Kind.IsAmbient():
		toHost.direction = sdp.SendReceive
	}
}

// redirects takes the events for the controlling function that it must not get: the silence of a call
// that is on hold, and a call that is forwarded at once.
func (f *Function) redirects(ev controlling.Event) bool {
	switch ev := ev.(type) {
	case controlling.Join:
		return f.forwardJoin(ev)
	case controlling.Inactive:
		for _, l := range f.legs {
			if l.onHold && l.call.Session == ev.Session {
				return true
			}
		}
	}
	return false
}
