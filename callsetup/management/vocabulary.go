package management

import "github.com/go-mcptt/mcptt/callsetup"

// NewSIPID is part of [callsetup.Machine].
func (f *Function) NewSIPID() callsetup.ID { return callsetup.ID(f.NewID()) }

// FromSIP is part of [callsetup.Machine]. The caller adds Known to a [ReceiveRequest]. This function
// does its own protection, so its requests and responses pass as they are.
func (*Function) FromSIP(ev callsetup.Event) (Event, bool) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		r := ReceiveRequest{ID: ID(ev.ID), Dialog: ID(ev.Dialog), Request: ev.Request}
		if ev.From.User == "" { // a server is a client with no user
			r.Partner = ev.From.ID
		}
		return r, true
	case callsetup.ReceiveResponse:
		return ReceiveResponse{Dialog: ID(ev.ID), Response: ev.Response}, true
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
	case SendResponse:
		return callsetup.SendResponse{ID: callsetup.ID(o.ID), Response: o.Response}
	case SendNotify:
		return callsetup.SendRequest{ID: callsetup.ID(o.Dialog), Dialog: callsetup.ID(o.Dialog), Request: o.Request}
	}
	return nil
}
