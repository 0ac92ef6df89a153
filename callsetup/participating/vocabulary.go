package participating

import "github.com/go-mcptt/mcptt/callsetup"

// FromSIP is part of [callsetup.Machine]. The caller adds PublicID, Target and DataOnly
// to a [ReceiveRequest] outside a dialog.
func (*Function) FromSIP(ev callsetup.Event) (Event, bool) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		return ReceiveRequest{ID: ev.ID, Dialog: ev.Dialog, Client: ev.From, Request: ev.Request}, true
	case callsetup.ReceiveResponse:
		return ReceiveResponse{ID: ev.ID, Response: ev.Response}, true
	case callsetup.ReceiveAck:
		return ReceiveAck{Dialog: ev.Dialog, Request: ev.Request}, true
	case callsetup.DialogEnded:
		return DialogEnded{Dialog: ev.Dialog}, true
	case callsetup.Tick:
		return Tick{}, true
	}
	return nil, false
}

// ToSIP is part of [callsetup.Machine].
func (*Function) ToSIP(o Output) callsetup.Output {
	switch o := o.(type) {
	case SendRequest:
		if o.Dialog == 0 && o.Request.Method == callsetup.MethodInvite {
			return callsetup.OpenDialog{Dialog: o.ID, To: o.Client, Request: o.Request}
		}
		return callsetup.SendRequest{ID: o.ID, Dialog: o.Dialog, To: o.Client, Request: o.Request, Rings: o.Rings}
	case SendResponse:
		return callsetup.SendResponse{ID: o.ID, Response: o.Response}
	case CancelRequest:
		return callsetup.CancelRequest{ID: o.ID}
	case EndDialog:
		return callsetup.EndDialog{Dialog: o.Dialog, Bye: o.Bye}
	}
	return nil
}
