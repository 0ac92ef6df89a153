package call

import "github.com/go-mcptt/mcptt/callsetup"

// NewSIPID is part of [callsetup.Machine].
func (m *Machine) NewSIPID() callsetup.ID { return callsetup.ID(m.NewID()) }

// FromSIP is part of [callsetup.Machine]. The caller adds Ports to the [ReceiveRequest] of a first INVITE.
func (*Machine) FromSIP(ev callsetup.Event) (Event, bool) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		return ReceiveRequest{ID: ID(ev.ID), Dialog: ID(ev.Dialog), Request: ev.Request}, true
	case callsetup.ReceiveResponse:
		return ReceiveResponse{ID: ID(ev.ID), Response: ev.Response}, true
	case callsetup.ReceiveAck:
		return ReceiveAck{Dialog: ID(ev.Dialog), Request: ev.Request}, true
	case callsetup.ReceiveCancel:
		return ReceiveCancel{ID: ID(ev.ID)}, true
	case callsetup.DialogEnded:
		return DialogEnded{Dialog: ID(ev.Dialog), Err: ev.Err}, true
	case callsetup.Tick:
		return Tick{}, true
	}
	return nil, false
}

// ToSIP is part of [callsetup.Machine].
func (*Machine) ToSIP(o Output) callsetup.Output {
	switch o := o.(type) {
	case OpenDialog:
		return callsetup.OpenDialog{Dialog: callsetup.ID(o.Dialog), Request: o.Request}
	case SendRequest:
		return callsetup.SendRequest{ID: callsetup.ID(o.ID), Dialog: callsetup.ID(o.Dialog), Request: o.Request}
	case SendResponse:
		return callsetup.SendResponse{ID: callsetup.ID(o.ID), Response: o.Response}
	case EndDialog:
		return callsetup.EndDialog{Dialog: callsetup.ID(o.Dialog)}
	}
	return nil
}
