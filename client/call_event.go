package client

import (
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
	"github.com/go-mcptt/mcptt/floor"
)

// IncomingCall is the first event of a call to the user. If Info.Covert is set, the
// user must be given no sign of this or any later event of the call.
type IncomingCall struct {
	Call    *Call
	Info    call.Info
	Ringing bool // it waits for [Call.Accept] or [Call.Decline]
}

// OutgoingCall is the first event of a call that the user placed, or that another user
// had the client place. Info.Covert means what it does in [IncomingCall].
type OutgoingCall struct {
	Call *Call
	Info call.Info
}

// CallProgress is a provisional response to an outgoing call, such as 180 (Ringing).
type CallProgress struct {
	Call   *Call
	Status int
}

// CallEstablished says that speech and floor control have begun.
type CallEstablished struct {
	Call *Call
	Info call.Info
}

// CallChanged says that a call's priority or media have changed.
type CallChanged struct {
	Call *Call
	Info call.Info
	By   string // who changed its priority, if anybody
}

// GatewayInUse says that a security gateway holds the call's key, so that its speech is not
// protected from end to end. The user must be warned, unless the call is covert (TS 33.180
// 5.7.2, 7.2.2). It comes at most once, when speech has begun or the key arrives.
type GatewayInUse struct {
	Call *Call

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// CallEnded is the last event of a call.
type CallEnded struct {
	Call   *Call
	Reason string // the server's, if it gave one
	Err    error  // as [Call.Err]
}

// FloorChanged says what has happened to a call's floor, or to the user's request for it.
type FloorChanged struct {
	Call *Call
	// What is a [floor.TalkGranted], [floor.TalkQueued], [floor.TalkOffered],
	// [floor.TalkDenied], [floor.TalkRevoked], [floor.TalkAbandoned],
	// [floor.TalkersChanged], [floor.TalkerStopped], [floor.NobodyTalks] or
	// [floor.CancelQueuedDone].
	What floor.Output
}

// BurstEnded says that a talker has finished, and that the burst's last packet is in
// [Call.Audio]: the time to close a recording or to unkey a transmitter. A packet that the
// network has held up for long may still follow.
type BurstEnded struct {
	Call     *Call
	Talker   string
	SSRC     uint32
	Sequence uint16 // of the last packet

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// LimitsChanged says that an established call now allows other AMR-WB modes or another
// packet time, or that the other end asks for a mode. Set the encoder to Limits.Mode.
type LimitsChanged struct {
	Call   *Call
	Limits Limits
}

// ParticipantsChanged lists who is in a call, after [Call.Watch].
type ParticipantsChanged struct {
	Call         *Call
	Participants []call.Participant
}

// SessionEnded says that a pre-established session is over. One that the server has lost,
// or that a call has replaced, is set up again, and is over only if that fails.
type SessionEnded struct {
	Session *Session
	Err     error // nil if either side released it
}

// These events are the like-named outputs of package call, which describes their fields.
type (
	// EmergencyChanged says that an emergency or imminent peril has begun, spread or ended.
	EmergencyChanged call.EmergencyChanged
	// AlertReceived is another user's emergency alert.
	AlertReceived call.AlertReceived
	// AlertCancelled says that a user's alert is over.
	AlertCancelled call.AlertCancelled
	// CallBackRequested says that a user asks to be called.
	CallBackRequested call.CallBackRequested
	// CallBackCancelled says that a user no longer asks to be called.
	CallBackCancelled call.CallBackCancelled
	// CallBackChanged says that a call-back has been asked, confirmed, cancelled or fulfilled.
	CallBackChanged call.CallBackChanged
	// RemoteCallRequested says that another user is starting a call from this client.
	RemoteCallRequested call.RemoteCallRequested
	// RemoteCallResult is the answer to [Client.RequestRemoteCall].
	RemoteCallResult call.RemoteCallResult
	// GroupSelected says that the selected group has changed.
	GroupSelected call.GroupSelected
	// GroupChangeResult is the answer to [Client.RequestGroupChange].
	GroupChangeResult call.GroupChangeResult
)

// report keeps the user's view of calls in step with the machine's.
func (c *Client) report(o call.Output) {
	s := &c.calls
	switch o := o.(type) {
	case call.Started:
		if k := c.callStarted(o); o.Info.Incoming {
			k.emit(IncomingCall{k, o.Info, o.Ringing})
		} else {
			k.emit(OutgoingCall{k, o.Info})
		}
	case call.Progress:
		c.emit(CallProgress{s.byID[o.Call], o.Status})
	case call.Established:
		k := s.byID[o.Call]
		k.info, k.wasEstablished = o.Info, true
		k.emit(CallEstablished{k, o.Info})
		k.onEstablished.wake(nil)
		k.succeed()
	case call.Changed:
		k := s.byID[o.Call]
		urgent := k.info.Priority != o.Info.Priority
		k.info = o.Info
		c.events.put(CallChanged{k, o.Info, o.By}, urgent)
	case call.Ended:
		k := s.byID[o.Call]
		k.end(o)
		k.emit(CallEnded{k, o.Reason, o.Err})
		c.restoreSessions(o.Call)
		c.later(k.redial)
	case call.ParticipantsChanged:
		c.emit(ParticipantsChanged{s.byID[o.Call], o.Participants})
	case call.SessionEnded:
		if session := s.sessions[o.Session]; session != nil {
			session.replacedBy = o.ReplacedBy
			session.ended(o.Err)
		}
	case call.EmergencyChanged:
		c.noteOwnAlert(o)
		o.State = c.withDirectEmergency(o.Target, o.State)
		c.emitVital(EmergencyChanged(o))
	case call.AlertReceived:
		c.noteAlert(o)
		c.emitVital(AlertReceived(o))
	case call.AlertCancelled:
		if c.alertIsOver(o, false) {
			c.emitVital(AlertCancelled(o))
		}
	case call.CallBackRequested:
		c.emit(CallBackRequested(o))
	case call.CallBackCancelled:
		c.emit(CallBackCancelled(o))
	case call.CallBackChanged:
		c.emit(CallBackChanged(o))
	case call.RemoteCallRequested:
		c.emit(RemoteCallRequested(o))
	case call.RemoteCallResult:
		c.emit(RemoteCallResult(o))
	case call.Redirected:
		c.redirected(o)
	case call.ForwardResult:
		c.emit(ForwardResult(o))
	case call.GroupSelected:
		s.selected = o.Group
		c.later(func() { c.tellDirect(offnetwork.Act{Event: call.SelectGroup{Group: o.Group}}) })
		c.emit(GroupSelected(o))
	case call.GroupChangeResult:
		c.emit(GroupChangeResult(o))
	}
}

// emit never drops the beginning or end of a call of raised priority.
func (k *Call) emit(ev Event) { k.c.events.put(ev, k.info.Priority != emergency.Normal) }

func (IncomingCall) event()        {}
func (OutgoingCall) event()        {}
func (CallProgress) event()        {}
func (CallEstablished) event()     {}
func (CallChanged) event()         {}
func (GatewayInUse) event()        {}
func (CallEnded) event()           {}
func (FloorChanged) event()        {}
func (BurstEnded) event()          {}
func (LimitsChanged) event()       {}
func (ParticipantsChanged) event() {}
func (SessionEnded) event()        {}
func (EmergencyChanged) event()    {}
func (AlertReceived) event()       {}
func (AlertCancelled) event()      {}
func (CallBackRequested) event()   {}
func (CallBackCancelled) event()   {}
func (CallBackChanged) event()     {}
func (RemoteCallRequested) event() {}
func (RemoteCallResult) event()    {}
func (GroupSelected) event()       {}
func (GroupChangeResult) event()   {}
