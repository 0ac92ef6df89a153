package presence

import "github.com/go-mcptt/mcptt/callsetup"

// NewSIPID is part of [callsetup.Machine].
func (f *Function) NewSIPID() callsetup.ID { return callsetup.ID(f.NewID()) }

// FromSIP is part of [callsetup.Machine].
func (*Function) FromSIP(ev callsetup.Event) (Event, bool) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		return ReceiveRequest{ID: ID(ev.ID), Dialog: ID(ev.Dialog), Client: ev.From, Request: ev.Request}, true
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
func (*Function) ToSIP(o Output) callsetup.Output {
	switch o := o.(type) {
	case SendRequest:
		return callsetup.SendRequest{ID: callsetup.ID(o.ID), To: o.Client, Request: o.Request}
	case SendResponse:
		return callsetup.SendResponse{ID: callsetup.ID(o.ID), Response: o.Response}
	case sip:
		return o.Output
	case SendNotify:
		return callsetup.SendRequest{Dialog: callsetup.ID(o.Dialog), Request: o.Request}
	}
	return nil
}
