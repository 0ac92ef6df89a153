package call

import (
	"fmt"

	"github.com/go-mcptt/mcptt/callsetup"
)

// ReceiveAck is the ACK of a 2xx. It holds the answer if the INVITE had no offer (RFC 3261 13.2.1).
type ReceiveAck struct {
	Dialog  ID
	Request *callsetup.Request

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (ReceiveAck) event() {}

// receiveAck takes note of an answer that moves the server's ports (RFC 3264 8.3.1). An ACK
// cannot be refused, so one with no usable answer leaves the media as they were.
func (m *Machine) receiveAck(ev ReceiveAck) error {
	if ev.Request == nil {
		return fmt.Errorf("%w: no request", ErrInvalid)
	}
	s := m.session(ev.Dialog)
	if s == nil || !s.answerInAck {
		return nil
	}
	s.answerInAck = false
	ssrc := s.media.SSRC // a repeated mc_ssrc is of a request long past
	_, err := s.takeAnswer(ev.Request.Body)
	if err == nil {
		s.media.SSRC = ssrc
		s.configure()
	}
	return nil
}
