package shortdata

import "github.com/go-mcptt/mcptt/callsetup"

// NewSIPID is part of [callsetup.Machine].
func (*Machine) NewSIPID() callsetup.ID { return 0 }

// FromSIP is part of [callsetup.Machine].
func (*Machine) FromSIP(ev callsetup.Event) (Event, bool) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		return ReceiveRequest{Client: ev.From, Request: ev.Request, ID: ID(ev.ID)}, true
	case callsetup.ReceiveResponse:
		return ReceiveResponse{ID: ID(ev.ID), Response: ev.Response}, true
	case callsetup.Tick:
		return Tick{}, true
	}
	return nil, false
}

// ToSIP is part of [callsetup.Machine].
func (*Machine) ToSIP(o Output) callsetup.Output {
	switch o := o.(type) {
	case SendRequest:
		return callsetup.SendRequest{ID: callsetup.ID(o.ID), To: o.Client, Request: o.Request}
	case SendResponse:
		return callsetup.SendResponse{ID: callsetup.ID(o.ID), Response: o.Response}
	}
	return nil
}

// NewSIPID is part of [callsetup.Machine].
func (f *Function) NewSIPID() callsetup.ID {
	if f.cfg.Routes == nil {
		return 0
	}
	f.lastID++
	return callsetup.ID(f.lastID)
}

// FromSIP is part of [callsetup.Machine].
func (*Function) FromSIP(ev callsetup.Event) (Event, bool) { return (*Machine).FromSIP(nil, ev) }

// ToSIP is part of [callsetup.Machine].
func (*Function) ToSIP(o Output) callsetup.Output { return (*Machine).ToSIP(nil, o) }
