package call

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/redirect"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// receiveMessage tells the kinds of MESSAGE apart (TS 24.379 6.1).
func (m *Machine) receiveMessage(id ID, req *callsetup.Request) {
	if _, ok := req.Body.Find(mcpttinfo.ContentType); !ok {
		m.fail(id, 415, "the MESSAGE has no mcptt-info")
		return
	}
	info, err := infoOf(req.Body)
	if err != nil {
		m.fail(id, 400, unreadableBody)
		return
	}
	info.CallingUserID = cmp.Or(info.CallingUserID, info.ForwardedBy) // a server that forwards names only the latter (6.3.2.6)
	kind := cmp.Or(string(info.RequestType), string(info.ResponseType))
	if info.RequestType != "" && info.CallingUserID == "" || badURIs(info.CallingUserID, info.CallingGroupID, info.CalledPartyID).present {
		m.fail(id, 400, "a user or group in mcptt-info is missing or is no URI")
		return
	}
	if info.RequestType != "" && len(m.pending)+len(m.remoteCalls)+len(m.changes) >= maxPending {
		m.fail(id, 503, "too many requests of other users are open")
		return
	}
	switch {
	case info.RequestType == mcpttinfo.RequestCallBack, info.RequestType == mcpttinfo.RequestCallBackCancel,
		info.ResponseType == mcpttinfo.ResponseCallBack, info.ResponseType == mcpttinfo.ResponseCallBackCancel:
		m.receiveCallBack(id, callback.Kind(kind), info)
	case info.RequestType == mcpttinfo.RequestRemoteGroupCall, info.RequestType == mcpttinfo.RequestRemotePrivateCall:
		m.receiveRemoteCall(id, info)
	case info.RequestType == mcpttinfo.RequestTransfer:
		m.receiveTransfer(id, info)
	case info.RequestType == mcpttinfo.RequestForward:
		m.receiveForwarding(id, info)
	case info.ResponseType == mcpttinfo.ResponseTransfer:
		m.respond(id, 200)
		m.transferAnswered(info)
	case info.ResponseType == mcpttinfo.ResponseForward, info.ResponseType == redirect.ResponseForwarding:
		m.respond(id, 200)
		m.emit(ForwardResult{Caller: info.CallingUserID, To: info.CalledPartyID, Success: info.ForwardingOutcome == mcpttinfo.OutcomeSuccess})
	case info.RequestType == mcpttinfo.RequestGroupSelectionChange:
		m.receiveGroupChange(id, info)
	case info.ResponseType == mcpttinfo.ResponseRemoteGroupCall, info.ResponseType == mcpttinfo.ResponseRemotePrivateCall:
		m.respond(id, 200)
		m.emit(RemoteCallResult{
			info.CallingUserID, info.CallingGroupID, info.CalledPartyID, info.RemoteCallOutcome == mcpttinfo.OutcomeSuccess,
		})
	case info.ResponseType == mcpttinfo.ResponseGroupSelectionChange:
		m.respond(id, 200)
		m.emit(GroupChangeResult{info.CallingUserID, info.CallingGroupID, info.GroupChangeOutcome == mcpttinfo.OutcomeSuccess})
	case isTrue(info.AlertReceived), isTrue(info.EmergencyReceived):
		m.respond(id, 200)
		m.receiveReceipt(info)
	case kind == "" && indicationsOf(info) != emergency.Indications{}: // an alert, or a change of a group's emergency (12.1.1.3)
		m.respond(id, 200)
		m.receiveIndications(emergency.Target{ID: info.CallingGroupID}, info, req.Body)
	default:
		m.fail(id, 488, "mcptt-info asks for nothing that the client knows")
	}
}

// sendMessage sends a MESSAGE for a user, or for the group that info names. One that
// cannot be written fails like one that the server could not read.
func (m *Machine) sendMessage(info *mcpttinfo.Info, user string, locate bool, then func(*callsetup.Response)) {
	req, err := m.message(info, user, locate)
	if err != nil {
		then(&callsetup.Response{Status: 400, Reason: err.Error()})
		return
	}
	m.send(0, req, then)
}

func checkTargets(uris ...string) error {
	return firstProblem(problem{slices.Contains(uris, ""), "a user or group is missing"}, badURIs(uris...))
}

// requestCallBack asks a user to call back, or withdraws that (11.1.5.2.1).
func (m *Machine) requestCallBack(ev RequestCallBack) error {
	action, request := CallBackRequests, callback.Event(callback.Request{User: ev.User, Urgency: ev.Urgency})
	if ev.Cancel {
		action, request = CancelCallBacks, callback.Cancel{User: ev.User}
	}
	if err := cmp.Or(checkTargets(ev.User), m.allow(action, "")); err != nil {
		return err
	}
	return m.tellCallBack(ev.Result, request)
}

// receiveCallBack is 11.1.5.2.2, and the end of 11.1.5.2.1.
func (m *Machine) receiveCallBack(id ID, kind callback.Kind, info *mcpttinfo.Info) {
	user := info.CallingUserID
	message := callback.Message{Kind: kind, Urgency: callback.Urgency(info.Urgency), Time: info.TimeOfRequest}
	owed := m.callBack.State(user).Target == callback.CallPending
	out, err := m.callBack.Handle(m.now, callback.Receive{User: user, Message: message})
	if err != nil {
		m.fail(id, 486, "too many call-backs are open")
		return
	}
	m.respond(id, 200)
	m.callBackMoved(0, out)
	switch {
	case kind == callback.KindRequest:
		m.emit(CallBackRequested{user, message.Urgency, message.Time})
	case kind == callback.KindCancel && owed:
		m.emit(CallBackCancelled{user})
	}
}

func (m *Machine) tellCallBack(result ID, ev callback.Event) error {
	out, err := m.callBack.Handle(m.now, ev)
	m.callBackMoved(result, out)
	return err
}

func (m *Machine) callBackMoved(result ID, out []callback.Output) {
	for _, o := range out {
		switch o := o.(type) {
		case callback.Changed:
			m.emit(CallBackChanged(o))
		case callback.Send:
			info := &mcpttinfo.Info{Urgency: mcpttinfo.Urgency(o.Message.Urgency), TimeOfRequest: o.Message.Time}
			if kind := o.Message.Kind; kind == callback.KindRequest || kind == callback.KindCancel {
				info.RequestType = mcpttinfo.RequestType(kind)
			} else {
				info.ResponseType = mcpttinfo.ResponseType(kind)
			}
			m.sendMessage(info, o.User, false, func(res *callsetup.Response) {
				if !res.Success() {
					_ = m.tellCallBack(0, callback.SendFailed{User: o.User, Kind: o.Message.Kind}) // cannot fail
				}
				m.complete(result, res.Err())
			})
		}
	}
}

// A remoteRequest is another user's request that we place a call.
type remoteRequest struct {
	by, group, callee string
	notify            bool
}

// CheckRemoteCall returns the error that [RequestRemoteCall] would fail with at once, if any.
func (m *Machine) CheckRemoteCall(r RemoteCall) error {
	action := RemotePrivateCalls
	if r.Group != "" {
		action = RemoteGroupCalls
	}
	return cmp.Or(
		firstProblem(problem{(r.Group == "") == (r.Callee == ""), "a remote call is to either a Group or a Callee"}),
		checkTargets(r.User, r.Group+r.Callee), m.allow(action, r.Group))
}

// requestRemoteCall asks another client to place a group or private call (10.1.5.2.1 and 11.1.7.2.1).
func (m *Machine) requestRemoteCall(ev RequestRemoteCall) error {
	if err := m.CheckRemoteCall(ev.RemoteCall); err != nil {
		return err
	}
	info := &mcpttinfo.Info{
		RequestType: mcpttinfo.RequestRemotePrivateCall, RequestURI: ev.Group, CalledPartyID: ev.Callee, NotifyRemoteUser: &ev.Notify,
	}
	if ev.Group != "" {
		info.RequestType = mcpttinfo.RequestRemoteGroupCall
	}
	m.sendMessage(info, ev.User, false, m.completing(ev.Result))
	return nil
}

// receiveRemoteCall is 10.1.5.2.2 and 11.1.7.2.2. Nobody need be at the radio to
// press the button, so a group call asks for the floor and a private one has none.
func (m *Machine) receiveRemoteCall(id ID, info *mcpttinfo.Info) {
	request := remoteRequest{by: info.CallingUserID, notify: info.NotifyRemoteUser == nil || *info.NotifyRemoteUser}
	var o Options
	if info.RequestType == mcpttinfo.RequestRemoteGroupCall {
		request.group = info.CallingGroupID
		o = Options{Group: request.group, Talk: true}
	} else {
		request.callee = info.CalledPartyID
		o = Options{Kind: Private, Users: []string{request.callee}, NoFloorControl: true}
		switch mode := info.RemoteCallCommencementMode; { // 11.1.7.2.2 step 3 c, as far as the user may
		case mode == "force-auto-mode" && m.profile.Barred&ForcedAnswer == 0:
			o.Commencement = Forced
		case mode == "manual-mode" && m.profile.Barred&ManualCommencement == 0, m.profile.Barred&AutomaticCommencement != 0:
			o.Commencement = Manual
		}
	}
	switch {
	case o.check() != nil:
		m.fail(id, 400, "the request names nobody to call")
	case m.profile.Barred&BeingRemotelyOperated != 0:
		m.respond(id, 200)
		m.reportRemoteCall(request, false)
	default:
		m.respond(id, 200)
		if request.notify {
			m.emit(RemoteCallRequested{request.by, request.group, request.callee})
		}
		call := m.NewID()
		m.remoteCalls[call] = request
		m.emit(PlaceRemoteCall{call, o})
	}
}

func (m *Machine) reportRemoteCall(r remoteRequest, success bool) {
	if success && r.callee == r.by { // who is in the call, and so knows
		return
	}
	info := &mcpttinfo.Info{
		ResponseType: mcpttinfo.ResponseRemotePrivateCall, RequestURI: r.group,
		CalledPartyID: r.callee, RemoteCallOutcome: outcome(success),
	}
	if r.group != "" {
		info.ResponseType = mcpttinfo.ResponseRemoteGroupCall
	}
	m.sendMessage(info, r.by, false, m.completing(0))
}

func outcome(success bool) mcpttinfo.Outcome {
	if success {
		return mcpttinfo.OutcomeSuccess
	}
	return mcpttinfo.OutcomeFail
}

// A groupChange is another user's request that we select a group.
type groupChange struct{ by, group string }

// requestGroupChange asks another client to select a group (10.1.4.2.1).
func (m *Machine) requestGroupChange(ev RequestGroupChange) error {
	if err := cmp.Or(checkTargets(ev.User, ev.Group), m.allow(RemoteGroupChanges, ev.Group)); err != nil {
		return err
	}
	if !listed(m.profile.RemoteSelectionTargets, ev.User) {
		return fmt.Errorf("%w: changing the selected group of %s", ErrBarred, ev.User)
	}
	info := &mcpttinfo.Info{RequestType: mcpttinfo.RequestGroupSelectionChange, RequestURI: ev.Group}
	m.sendMessage(info, ev.User, false, m.completing(ev.Result))
	return nil
}

// receiveGroupChange acts on another user's request to select a group (10.1.4.2.2).
func (m *Machine) receiveGroupChange(id ID, info *mcpttinfo.Info) {
	change := groupChange{by: info.CallingUserID, group: info.CallingGroupID}
	if change.group == "" {
		m.fail(id, 400, "the request names no group")
		return
	}
	m.respond(id, 200)
	allowed := m.profile.Barred&BeingRemotelyOperated == 0
	if allowed && isTrue(info.AffiliationRequired) {
		m.changes[id] = change
		m.emit(Affiliate{id, change.group})
		return
	}
	m.changeGroup(change, allowed)
}

func (m *Machine) affiliated(ev Affiliated) {
	if change, ok := m.changes[ev.ID]; ok {
		delete(m.changes, ev.ID)
		m.changeGroup(change, ev.Success)
	}
}

func (m *Machine) changeGroup(change groupChange, success bool) {
	if success {
		m.selectGroup(change.group, change.by)
	}
	info := &mcpttinfo.Info{
		ResponseType: mcpttinfo.ResponseGroupSelectionChange, RequestURI: change.group, GroupChangeOutcome: outcome(success),
	}
	m.sendMessage(info, change.by, false, m.completing(0))
}

func (m *Machine) selectGroup(group, by string) {
	m.selected = group
	m.emit(GroupSelected{group, by})
}
