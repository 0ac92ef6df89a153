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
		return r != nil || isAlert(info) || isReceipt(info) || isHeard(req, info) || info.RequestType != "" || info.ResponseType != ""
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
	refused := f.affiliate(ev.ID, ev.Client, info.RequestURI)
	if refused != nil {
		return refused
	}
	f.noteRequest(ev.Client, info.RequestURI, indications(info))
	f.tell(controlling.Alert{
		Request: ev.ID, Client: ev.Client, Group: info.RequestURI, Indications: indications(info), Location: locationOf(ev.Request.Body),
		Info: f.passOn(u.ID, info),
	})
	return nil
}

func (f *Function) sendMessage(to directory.Client, asserted string, body callsetup.Body) ID {
	id := f.NewID()
	f.emit(SendRequest{
		ID: id, Client: to, Request: &callsetup.Request{Method: callsetup.MethodMessage, Header: toClient(asserted), Body: body},
	})
	return id
}

// A relay is a MESSAGE on its way to every client of a user. The first to take it
// answers the sender.
type relay struct {
	request ID // zero once answered
	open    int
	sender  string
}

// maxRelays bounds one user's MESSAGEs that some client has not answered.
const maxRelays = 256

// relayMessage passes on a group change, a remotely initiated call or a call-back
// (TS 24.379 10.1.4.3, 10.1.5.3, 11.1.5.3 and 11.1.7.3).
func (f *Function) relayMessage(u *directory.User, ev ReceiveRequest, in *mcpttinfo.Info) *controlling.Refusal {
	targets, r := readTargets(ev.Request.Body)
	if r != nil {
		return r
	}
	if len(targets) != 1 {
		return refusal(403, callsetup.WarningUnknownCallee)
	}
	out := *f.passOn(u.ID, in)
	out.RequestURI, out.CallingGroupID = targets[0], in.RequestURI
	if out.CallingGroupID != "" && f.cfg.Directory.Group(out.CallingGroupID) == nil {
		out.CallingGroupID = ""
	}
	if out.RequestType == mcpttinfo.RequestRemotePrivateCall && out.CalledPartyID == "" && out.CallingGroupID != "" {
		out.RequestType = mcpttinfo.RequestRemoteGroupCall // a misprint of 10.1.5.2.1 that clients follow
	}
	if r := f.mayRelay(u, &out); r != nil {
		return r
	}
	clients := f.cfg.Clients(targets[0])
	switch target := f.cfg.Directory.User(targets[0]); {
	case target == nil || target.Disabled:
		return failure(404, "the called user is unknown or disabled")
	case len(clients) == 0:
		return failure(404, "the called user is not logged in")
	case f.relaying[u.ID] >= maxRelays:
		return failure(503, "too many of the user's messages are unanswered")
	}
	if out.RequestType == mcpttinfo.RequestRemoteGroupCall {
		clients = slices.DeleteFunc(slices.Clone(clients), func(c directory.Client) bool {
			return !f.controller.Reaches(c, out.CallingGroupID)
		})
		if len(clients) == 0 {
			return refusal(403, callsetup.WarningNotAffiliated)
		}
	}
	if out.RequestType == mcpttinfo.RequestRemoteGroupCall || out.RequestType == mcpttinfo.RequestRemotePrivateCall {
		clients = clients[:1] // one request, one call
	}
	asserted := f.cfg.PSI                                      // the server speaks for the sender (TS 24.379 6.3.2.2.11)
	if out.RequestType == mcpttinfo.RequestRemotePrivateCall { // for which server case 6.2.8 demands the sender
		asserted = cmp.Or(ev.PublicID, asserted)
	}
	pending := &relay{request: ev.ID, open: len(clients), sender: u.ID}
	f.relaying[u.ID]++
	for _, c := range clients {
		out.AffiliationRequired = nil
		if out.RequestType == mcpttinfo.RequestGroupSelectionChange && !f.controller.Reaches(c, out.CallingGroupID) {
			out.AffiliationRequired = new(true)
		}
		f.relays[f.sendMessage(c, asserted, infoBody(&out))] = pending
	}
	return nil
}

func (f *Function) mayRelay(u *directory.User, m *mcpttinfo.Info) *controlling.Refusal {
	require := func(right bool, warning callsetup.WarningCode) *controlling.Refusal {
		if right {
			return nil
		}
		return refusal(403, warning)
	}
	_, targetIsMember := f.cfg.Directory.Member(m.CallingGroupID, m.RequestURI)
	group := f.cfg.Directory.Group(m.CallingGroupID)
	preconfigured := group != nil && group.Preconfigured
	switch m.RequestType {
	case mcpttinfo.RequestCallBack:
		return require(u.Rights.CallBack, callsetup.WarningCallBackBarred)
	case mcpttinfo.RequestCallBackCancel:
		return require(u.Rights.CancelCallBack, callsetup.WarningCallBackCancelBarred)
	case mcpttinfo.RequestRemotePrivateCall:
		return cmp.Or(require(u.Rights.RemotePrivateCall, callsetup.WarningRemotePrivateCallBarred),
			require(m.CalledPartyID != "", callsetup.WarningUnknownCallee))
	case mcpttinfo.RequestRemoteGroupCall:
		return cmp.Or(require(u.Rights.RemoteGroupCall, callsetup.WarningRemoteGroupCallBarred),
			require(!preconfigured, callsetup.WarningPreconfiguredCall), require(targetIsMember, callsetup.WarningNotAffiliated))
	case mcpttinfo.RequestGroupSelectionChange:
		return cmp.Or(require(slices.Contains(u.Controls, m.RequestURI), callsetup.WarningGroupChangeBarred),
			require(!preconfigured, callsetup.WarningPreconfiguredCall), require(targetIsMember, callsetup.WarningNotAffiliated))
	}
	if m.RequestType == "" && slices.Contains([]mcpttinfo.ResponseType{
		mcpttinfo.ResponseCallBack, mcpttinfo.ResponseCallBackCancel, mcpttinfo.ResponseGroupSelectionChange,
		mcpttinfo.ResponseRemoteGroupCall, mcpttinfo.ResponseRemotePrivateCall,
	}, m.ResponseType) {
		return nil
	}
	return notAllowed("an unsupported request-type or response-type")
}

func (f *Function) relayAnswered(r *relay, res *callsetup.Response) {
	r.open--
	if r.open == 0 {
		f.relaying[r.sender]--
		if f.relaying[r.sender] == 0 {
			delete(f.relaying, r.sender)
		}
	}
	switch {
	case r.request == 0:
		return
	case res.Success():
		f.respond(r.request, &callsetup.Response{Status: 200})
	case r.open > 0:
		return
	default:
		f.reject(r.request, refusalOf(res).Forwarded())
	}
	r.request = 0
}
