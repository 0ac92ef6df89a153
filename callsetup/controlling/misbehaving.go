package controlling

import (
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
)

// Misbehaving says that a member keeps sending media without the floor, whatever floor control
// tells it. It is released from the call, as TS 24.380 6.3.5.7.3 recommends. In an emergency
// it stays: nobody hears it anyway, and it may have missed the revokes on a bad link.
type Misbehaving struct {
	Leg ID

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (Misbehaving) event() {}

func (f *Function) misbehaving(l *leg) {
	if l != nil && l.state == connected && l.call.priority.level != emergency.Emergency && !visitor.IsGroup(l.client) {
		f.expel(l, "", nil)
		f.review(l.call, l, "")
	}
}
