package participating

import (
	"cmp"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// Serves reports whether a request outside a dialog is for a participating
// function's call procedures, rather than for affiliation, location or the like.
func Serves(req *callsetup.Request) bool {
	switch req.Method {
	case callsetup.MethodInvite, callsetup.MethodRefer:
		return true
	case callsetup.MethodSubscribe:
		event, _ := callsetup.SplitParams(req.Header.Get("Event"))
		return event == "conference"
	case callsetup.MethodMessage:
		info, r := readInfo(req.Body)
		return r != nil || isAlert(info) || isReceipt(info) || isHeard(req, info) || isGreeting(req, info) ||
			info.RequestType != "" || info.ResponseType != ""
	}
	return false
}

func isAlert(info *mcpttinfo.Info) bool {
	return info.Alert != nil || info.Emergency != nil || info.ImminentPeril != nil
}

func (f *Function) receiveMessage(u *directory.User, ev ReceiveRequest) *controlling.Refusal {
	info, r := readInfo(ev.Request.Body)
	if r != nil {
		return r
	}
	if r := f.checkAcceptContact(ev.Request.Header, false); r != nil {
		return r
	}
	if !isAlert(info) {
		return f.relayMessage(u, ev, info)
	}
	// An alert affiliates its sender to the group (TS 24.379 12.1.2.1).
	group, regroup := f.byConstituent(ev.Client, info.RequestURI, info.AssociatedGroupID)
	refused := f.affiliate(ev.ID, ev.Client, group)
	if refused != nil {
		return refused
	}
	f.noteRequest(ev.Client, group, indications(info))
	f.tell(controlling.Alert{
		Request: ev.ID, Client: ev.Client, Group: group, Regroup: regroup, Indications: indications(info),
		Location: locationOf(ev.Request.Body), Info: f.passOn(u.ID, info),
	})
	return nil
}

func (f *Function) sendMessage(to directory.Client, asserted string, body callsetup.Body, more ...callsetup.Field) ID {
	id := f.NewID()
	req := &callsetup.Request{Method: callsetup.MethodMessage, Header: append(toClient(asserted), more...), Body: body}
	f.emit(SendRequest{ID: id, Client: to, Request: req})
	return id
}

// A relay is a MESSAGE on its way to every client of a user, or to the host of its group. The first to take it
// answers the sender.
type relay struct {
	request  ID // zero once answered
	open     int
	charged  string // the user whose limit it counts against: the sender, or the target of a peer's
	asserted string
	toPeer   bool
}

// maxRelays bounds one user's MESSAGEs that some client has not answered.
const maxRelays = 256

// relayMessage passes on a group change, a remotely initiated call, a call-back, a transfer or a forwarding
// (TS 24.379 10.1.4.3, 10.1.5.3, 11.1.5.3, 11.1.7.3, 11.1.8.3 and 11.1.9.3).
func (f *Function) relayMessage(u *directory.User, ev ReceiveRequest, in *mcpttinfo.Info) *controlling.Refusal {
	m := f.passOn(u.ID, in)
	if r := f.addressRelay(m, in, ev.Request.Body); r != nil {
		return r
	}
	if m.RequestType == mcpttinfo.RequestForward { // only a server forwards for another reason
		m.ForwardingReason = mcpttinfo.ForwardingManualInput
	}
	completeForwarding(m)
	if r := cmp.Or(mayRelay(u, m), checkRelayType(m)); r != nil {
		return r
	}
	pending := &relay{request: ev.ID, charged: u.ID, asserted: f.cfg.PSI} // the server speaks for the sender (TS 24.379 6.3.2.2.11)
	if m.RequestType == mcpttinfo.RequestRemotePrivateCall {              // for which server case 6.2.8 demands the sender
		pending.asserted = cmp.Or(ev.PublicID, f.cfg.PSI)
	}
	return f.controlRelay(pending, m)
}

// addressRelay has m name its target and its group, as the target is to get it. in is as its sender wrote it.
func (f *Function) addressRelay(m, in *mcpttinfo.Info, body callsetup.Body) *controlling.Refusal {
	targets, r := readTargets(body)
	if r != nil {
		return r
	}
	if len(targets) != 1 {
		return refusal(403, callsetup.WarningUnknownCallee)
	}
	group := in.RequestURI
	known, hosted := f.cfg.Directory.Group(group) != nil, f.home(group) != nil && group != targets[0]
	if m.RequestType == mcpttinfo.RequestRemotePrivateCall && m.CalledPartyID == "" && (known || hosted) {
		m.RequestType = mcpttinfo.RequestRemoteGroupCall // a misprint of 10.1.5.2.1 that clients follow
	}
	m.RequestURI, m.CallingGroupID = targets[0], ""
	// A group in any other MESSAGE is only passed on, and only to our own user: a peer would take it for a claim to host it.
	if isForGroup(m) && (known || hosted) || known && f.home(group) == nil && f.home(m.RequestURI) == nil {
		m.CallingGroupID = group
	}
	return nil
}

// isForGroup reports a relayed MESSAGE that goes by the controlling function of a group.
func isForGroup(m *mcpttinfo.Info) bool {
	return m.RequestType == mcpttinfo.RequestRemoteGroupCall || m.RequestType == mcpttinfo.RequestGroupSelectionChange ||
		m.RequestType == "" && (m.ResponseType == mcpttinfo.ResponseRemoteGroupCall || m.ResponseType == mcpttinfo.ResponseGroupSelectionChange)
}

// mayRelay checks the sender's rights.
func mayRelay(u *directory.User, m *mcpttinfo.Info) *controlling.Refusal {
	require := func(right bool, warning callsetup.WarningCode) *controlling.Refusal {
		if right {
			return nil
		}
		return refusal(403, warning)
	}
	switch m.RequestType {
	case mcpttinfo.RequestCallBack:
		return require(u.Rights.CallBack, callsetup.WarningCallBackBarred)
	case mcpttinfo.RequestCallBackCancel:
		return require(u.Rights.CancelCallBack, callsetup.WarningCallBackCancelBarred)
	case mcpttinfo.RequestRemotePrivateCall:
		return require(u.Rights.RemotePrivateCall, callsetup.WarningRemotePrivateCallBarred)
	case mcpttinfo.RequestRemoteGroupCall:
		return require(u.Rights.RemoteGroupCall, callsetup.WarningRemoteGroupCallBarred)
	case mcpttinfo.RequestTransfer:
		listed := len(u.TransferTargets) == 0 || slices.Contains(u.TransferTargets, m.CalledPartyID)
		return require(u.Rights.TransferCall && listed, callsetup.WarningTransferBarred)
	case mcpttinfo.RequestForward:
		return require(u.Rights.ForwardCall, callsetup.WarningForwardingBarred)
	case mcpttinfo.RequestGroupSelectionChange:
		return require(slices.Contains(u.Controls, m.RequestURI), callsetup.WarningGroupChangeBarred)
	}
	return nil
}

func checkRelayType(m *mcpttinfo.Info) *controlling.Refusal {
	switch m.RequestType {
	case mcpttinfo.RequestRemotePrivateCall, mcpttinfo.RequestTransfer, mcpttinfo.RequestForward:
		if m.CalledPartyID == "" {
			return refusal(403, callsetup.WarningUnknownCallee)
		}
		return nil
	case mcpttinfo.RequestCallBack, mcpttinfo.RequestCallBackCancel, mcpttinfo.RequestRemoteGroupCall, mcpttinfo.RequestGroupSelectionChange:
		return nil
	}
	if m.RequestType == "" && slices.Contains([]mcpttinfo.ResponseType{
		mcpttinfo.ResponseCallBack, mcpttinfo.ResponseCallBackCancel, mcpttinfo.ResponseGroupSelectionChange,
		mcpttinfo.ResponseRemoteGroupCall, mcpttinfo.ResponseRemotePrivateCall, mcpttinfo.ResponseTransfer, mcpttinfo.ResponseForward,
	}, m.ResponseType) {
		return nil
	}
	return notAllowed("an unsupported request-type or response-type")
}

// controlRelay does the controlling function's part, or leaves that to the group's host.
func (f *Function) controlRelay(pending *relay, m *mcpttinfo.Info) *controlling.Refusal {
	if host := f.hostOfRelay(m); host != nil && f.relaying[pending.charged] >= maxRelays {
		return tooManyRelays()
	} else if host != nil {
		return f.relayToHost(host, pending, *m)
	}
	if m.RequestType != "" && isForGroup(m) {
		if group := f.cfg.Directory.Group(m.CallingGroupID); group != nil && group.Preconfigured {
			return refusal(403, callsetup.WarningPreconfiguredCall)
		} else if _, member := f.cfg.Directory.Member(m.CallingGroupID, m.RequestURI); !member {
			return refusal(403, callsetup.WarningNotAffiliated)
		}
	}
	if r := f.resolveTarget(m); r != nil {
		return r
	}
	return f.relayToUser(pending, m, func(directory.Client) bool { return false })
}

func tooManyRelays() *controlling.Refusal {
	return failure(503, "too many of the user's messages are unanswered")
}

// relayToUser sends a MESSAGE to its target's clients, but for those left out.
func (f *Function) relayToUser(pending *relay, m *mcpttinfo.Info, leftOut func(directory.Client) bool) *controlling.Refusal {
	clients := slices.DeleteFunc(slices.Clone(f.cfg.Clients(m.RequestURI)), leftOut)
	switch target := f.user(m.RequestURI); {
	case target == nil || target.Disabled:
		return failure(404, "the called user is unknown or disabled")
	case len(clients) == 0:
		return failure(404, "the called user is not logged in")
	case f.relaying[pending.charged] >= maxRelays:
		return tooManyRelays()
	}
	// Only the group's host, and its own server, know whether a client is affiliated.
	required := m.AffiliationRequired != nil && *m.AffiliationRequired
	unaffiliated := func(c directory.Client) bool {
		if f.serving(c) != nil && f.home(m.CallingGroupID) != nil {
			return required
		}
		return !f.reaches(c, m.CallingGroupID)
	}
	if m.RequestType == mcpttinfo.RequestRemoteGroupCall {
		clients = slices.DeleteFunc(clients, unaffiliated)
		if len(clients) == 0 {
			return refusal(403, callsetup.WarningNotAffiliated)
		}
	}
	clients = f.onePerServer(clients)
	if m.RequestType == mcpttinfo.RequestRemoteGroupCall || m.RequestType == mcpttinfo.RequestRemotePrivateCall {
		clients = clients[:1] // one request, one call
	}
	pending.open, pending.toPeer = len(clients), f.serving(clients[len(clients)-1]) != nil
	f.relaying[pending.charged]++
	for _, c := range clients {
		m.AffiliationRequired = nil
		if m.RequestType == mcpttinfo.RequestGroupSelectionChange && unaffiliated(c) {
			m.AffiliationRequired = new(true)
		}
		f.grantPermit(c, m)
		f.relays[f.sendMessage(c, pending.asserted, infoBody(m))] = pending
	}
	return nil
}

func (f *Function) relayAnswered(r *relay, res *callsetup.Response) {
	r.open--
	if r.open == 0 {
		f.relaying[r.charged]--
		if f.relaying[r.charged] == 0 {
			delete(f.relaying, r.charged)
		}
	}
	switch {
	case r.request == 0:
		return
	case res.Success():
		f.respond(r.request, &callsetup.Response{Status: 200})
	case r.open > 0:
		return
	case r.toPeer:
		f.reject(r.request, *hostRefusal(res))
	default:
		f.reject(r.request, refusalOf(res).Forwarded())
	}
	r.request = 0
}
