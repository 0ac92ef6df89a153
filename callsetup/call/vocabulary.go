package call

import "github.com/go-mcptt/mcptt/callsetup"

// FromSIP is part of [callsetup.Machine]. The caller adds Ports to the [ReceiveRequest] of a first INVITE.
func (*Machine) FromSIP(ev callsetup.Event) (Event, bool) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		return ReceiveRequest{ID: ev.ID, Dialog: ev.Dialog, Request: ev.Request}, true
	case callsetup.ReceiveResponse:
		return ReceiveResponse{ID: ev.ID, Response: ev.Response}, true
	case callsetup.ReceiveAck:
		return ReceiveAck{Dialog: ev.Dialog, Request: ev.Request}, true
	case callsetup.ReceiveCancel:
		return ReceiveCancel{ID: ev.ID}, true
	case callsetup.DialogEnded:
		return DialogEnded{Dialog: ev.Dialog, Err: ev.Err}, true
	case callsetup.Tick:
		return Tick{}, true
	}
	return nil, false
}

// ToSIP is part of [callsetup.Machine].
func (*Machine) ToSIP(o Output) callsetup.Output {
	switch o := o.(type) {
	case OpenDialog:
		return callsetup.OpenDialog{Dialog: o.Dialog, Request: o.Request}
	case SendRequest:
		return callsetup.SendRequest{ID: o.ID, Dialog: o.Dialog, Request: o.Request}
	case SendResponse:
		return callsetup.SendResponse{ID: o.ID, Response: o.Response}
	case EndDialog:
		return callsetup.EndDialog{Dialog: o.Dialog}
	}
	return nil
}
