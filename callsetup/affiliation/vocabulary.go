package affiliation

import "github.com/go-mcptt/mcptt/callsetup"

// FromSIP is part of [callsetup.Machine].
func (*Machine) FromSIP(ev callsetup.Event) (Event, bool) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		if ev.Dialog != 0 {
			return ReceiveNotify{Dialog: ev.Dialog, Request: ev.Request}, true
		}
		return ReceiveRequest{Request: ev.Request}, true
	case callsetup.ReceiveResponse:
		return ReceiveResponse{ID: ev.ID, Response: ev.Response}, true
	case callsetup.DialogEnded:
		return DialogEnded{Dialog: ev.Dialog}, true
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
		return callsetup.SendResponse{Response: o.Response}
	case DropDialog:
		return callsetup.EndDialog{Dialog: o.Dialog, Silent: true}
	}
	return nil
}
