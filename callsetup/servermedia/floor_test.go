package servermedia_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/floor"
)

func (h *handset) getsFloor(want ...floor.Type) {
	h.Helper()
	sent := h.take(servermedia.FloorPort)
	if len(sent) != len(want) {
		h.Fatalf("%s has %d floor messages, want %v", h.client.ID, len(sent), want)
	}
	for i, s := range sent {
		if m, _, err := floor.ParseMessage(s.Data); err != nil || m.Header().Type != want[i] {
			h.Fatalf("%s has %v, %v; want %v", h.client.ID, m, err, want[i])
		}
	}
}

func TestFloorGrantedLeads(t *testing.T) {
	for name, c := range map[string]struct {
		then func(a, b *handset)
		want []floor.Type
	}{
		"until its time":  {func(a, _ *handset) { a.wait(time.Millisecond) }, []floor.Type{floor.TypeTaken}},
		"until speech":    {func(a, _ *handset) { a.say(speech) }, []floor.Type{floor.TypeTaken}},
		"until a request": {func(_, b *handset) { b.press() }, []floor.Type{floor.TypeTaken, floor.TypeDeny}},
		"until a release": {func(a, _ *handset) { a.release() }, []floor.Type{floor.TypeTaken, floor.TypeIdle}},
		"and no shorter":  {func(a, _ *handset) { a.wait(time.Millisecond - 1) }, nil},
	} {
		t.Run(name, func(t *testing.T) {
			a, b, _ := newServer(t, directory.Group{Chat: true, NoQueueing: true})
			a.grantLead = time.Millisecond
			a.join(efficient99)
			b.join(efficient99)
			a.inbox, b.inbox = nil, nil
			a.press()
			a.getsFloor(floor.TypeGranted)
			b.getsFloor()
			c.then(a, b)
			b.getsFloor(c.want...)
		})
	}
}
