package affiliation

import "github.com/go-mcptt/mcptt/callsetup"

// NewSIPID is part of [callsetup.Machine].
func (m *Machine) NewSIPID() callsetup.ID { return callsetup.ID(m.NewID()) }

// FromSIP is part of [callsetup.Machine].
func (*Machine) FromSIP(ev callsetup.Event) (Event, bool) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		if ev.Dialog != 0 {
			return ReceiveNotify{Dialog: ID(ev.Dialog), Request: ev.Request}, true
		}
		return ReceiveRequest{Request: ev.Request}, true
	case callsetup.ReceiveResponse:
		return ReceiveResponse{ID: ID(ev.ID), Response: ev.Response}, true
	case callsetup.DialogEnded:
		return DialogEnded{Dialog: ID(ev.Dialog)}, true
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
		return callsetup.SendResponse{Response: o.Response}
	case DropDialog:
		return callsetup.EndDialog{Dialog: callsetup.ID(o.Dialog), Silent: true}
	}
	return nil
}
