package participating

import "github.com/go-mcptt/mcptt/callsetup"

// NewSIPID is part of [callsetup.Machine].
func (f *Function) NewSIPID() callsetup.ID { return callsetup.ID(f.NewID()) }

// FromSIP is part of [callsetup.Machine]. The caller adds PublicID, Target and DataOnly
// to a [ReceiveRequest] outside a dialog.
func (*Function) FromSIP(ev callsetup.Event) (Event, bool) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		return ReceiveRequest{ID: ID(ev.ID), Dialog: ID(ev.Dialog), Client: ev.From, Request: ev.Request}, true
	case callsetup.ReceiveResponse:
		return ReceiveResponse{ID: ID(ev.ID), Response: ev.Response}, true
	case callsetup.ReceiveAck:
		return ReceiveAck{Dialog: ID(ev.Dialog), Request: ev.Request}, true
	case callsetup.DialogEnded:
		return DialogEnded{Dialog: ID(ev.Dialog)}, true
	case callsetup.Tick:
		return Tick{}, true
	}
	return nil, false
}

// ToSIP is part of [callsetup.Machine].
func (*Function) ToSIP(o Output) callsetup.Output {
	switch o := o.(type) {
	case SendRequest:
		if o.Dialog == 0 && (o.Request.Method == callsetup.MethodInvite || o.Request.Method == callsetup.MethodSubscribe) {
			return callsetup.OpenDialog{Dialog: callsetup.ID(o.ID), To: o.Client, Request: o.Request}
		}
		return callsetup.SendRequest{ID: callsetup.ID(o.ID), Dialog: callsetup.ID(o.Dialog), To: o.Client, Request: o.Request, Rings: o.Rings}
	case SendResponse:
		return callsetup.SendResponse{ID: callsetup.ID(o.ID), Response: o.Response}
	case CancelRequest:
		return callsetup.CancelRequest{ID: callsetup.ID(o.ID)}
	case EndDialog:
		return callsetup.EndDialog{Dialog: callsetup.ID(o.Dialog), Bye: o.Bye}
	}
	return nil
}
