package registrar

import "github.com/go-mcptt/mcptt/callsetup"

// NewSIPID is part of [callsetup.Machine].
func (*Function) NewSIPID() callsetup.ID { return 0 }

// FromSIP is part of [callsetup.Machine]. The caller adds From to a [ReceiveRequest]. This function
// does its own protection, so its requests and responses pass as they are.
func (*Function) FromSIP(ev callsetup.Event) (Event, bool) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		return ReceiveRequest{Request: ev.Request}, true
	case callsetup.Tick:
		return Tick{}, true
	}
	return nil, false
}

// ToSIP is part of [callsetup.Machine].
func (*Function) ToSIP(o Output) callsetup.Output {
	if o, ok := o.(SendResponse); ok {
		return callsetup.SendResponse{Response: o.Response}
	}
	return nil
}
