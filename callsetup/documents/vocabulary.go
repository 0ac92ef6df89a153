package documents

import (
	"errors"
	"fmt"

	"github.com/go-mcptt/mcptt/callsetup"
)

// NewSIPID is part of [callsetup.Machine].
func (*Machine) NewSIPID() callsetup.ID { return 0 }

// FromSIP is part of [callsetup.Machine].
func (*Machine) FromSIP(ev callsetup.Event) (Event, bool) {
	if _, isTick := ev.(callsetup.Tick); isTick {
		return Tick{}, true
	}
	return ReceiveSIP{Event: ev}, true
}

// ToSIP is part of [callsetup.Machine].
func (*Machine) ToSIP(o Output) callsetup.Output {
	send, _ := o.(SendSIP)
	return send.Output
}

func (m *Machine) send(o callsetup.Output) { m.emit(SendSIP{Output: o}) }

// receive ignores what comes in a dialog that the machine has ended.
func (m *Machine) receive(ev callsetup.Event) error {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		if ev.Request == nil {
			return errors.New("documents: ReceiveRequest needs a request")
		}
		m.send(callsetup.SendResponse{ID: ev.ID, Response: m.answer(ev)})
	case callsetup.ReceiveResponse:
		if ev.Response == nil {
			return errors.New("documents: ReceiveResponse needs a response")
		}
		if ev.Response.Final() {
			m.answered(m.subscription(ev.ID), ev.Response.Err())
		}
	case callsetup.RefreshDue:
		if s := m.subscription(ev.Dialog); s != nil {
			s.outdated = true
		}
	case callsetup.DialogEnded:
		if s := m.subscription(ev.Dialog); s != nil {
			m.lose(s, errors.New("the subscription has ended"))
		}
	}
	return nil
}

func (m *Machine) answer(ev callsetup.ReceiveRequest) *callsetup.Response {
	if ev.Dialog == 0 {
		return &callsetup.Response{Status: 481}
	}
	err := m.notified(m.subscription(ev.Dialog), ev.Request)
	if err != nil {
		cause := callsetup.Warning{Text: fmt.Sprintf("%.200s", err)}
		return &callsetup.Response{Status: 400, Header: callsetup.Header{{Name: "Warning", Value: cause.String()}}}
	}
	return &callsetup.Response{Status: 200}
}
