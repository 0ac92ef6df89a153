package registration

import "github.com/go-mcptt/mcptt/callsetup"

// NewSIPID is part of [callsetup.Machine].
func (*Machine) NewSIPID() callsetup.ID { return 0 }

// FromSIP is part of [callsetup.Machine].
func (*Machine) FromSIP(ev callsetup.Event) (Event, bool) {
	if _, isTick := ev.(callsetup.Tick); isTick {
		return Tick{}, true
	}
	_, isResponse := ev.(callsetup.ReceiveResponse)
	return ReceiveSIP{Event: ev}, isResponse
}

// ToSIP is part of [callsetup.Machine].
func (*Machine) ToSIP(o Output) callsetup.Output {
	send, _ := o.(SendSIP)
	return send.Output
}
