package participating

import (
	"errors"

	"github.com/go-mcptt/mcptt/callsetup"
)

// ReceiveAck is the ACK of a 2xx. It holds the answer if the INVITE had no offer (RFC 3261 13.2.1).
type ReceiveAck struct {
	Dialog  ID
	Request *callsetup.Request

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (ReceiveAck) event() {}

// receiveAck takes note of an answer that moves the client's ports (RFC 3264 8.3.1).
func (f *Function) receiveAck(ev ReceiveAck) error {
	if ev.Request == nil {
		return errors.New("participating: ReceiveAck needs a request")
	}
	d := f.dialogs[ev.Dialog]
	if u := f.uplinks[ev.Dialog]; u != nil {
		d = u.dialog
	}
	if d == nil || !d.answerInAck {
		return nil
	}
	d.answerInAck = false
	f.takeLaterAnswer(d, ev.Request.Body)
	return nil
}
