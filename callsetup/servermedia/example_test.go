package servermedia_test

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/floor"
)

// A call of two, fed with what the participating function would put out. The first member
// asks for the floor and talks.
func Example() {
	now := time.Now()
	show := func(outputs []servermedia.Output, err error) {
		if err != nil {
			panic(err)
		}
		for _, o := range outputs {
			if send, ok := o.(servermedia.Send); ok {
				fmt.Printf("dialog %d sends %v to %v\n", send.Dialog, send.Port, send.To)
			}
		}
	}

	endpoints := map[controlling.ID]*servermedia.Endpoint{}
	var attach controlling.Attach
	for i, host := range []netip.Addr{netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")} {
		id := participating.ID(i + 1)
		endpoints[id], _ = servermedia.NewEndpoint(servermedia.EndpointConfig{Dialog: id, Host: host})
		show(endpoints[id].Handle(now, servermedia.Signal{Output: participating.SetMedia{
			Dialog: id, Leg: id, Speech: netip.AddrPortFrom(host, 4000), Floor: netip.AddrPortFrom(host, 4002),
		}}))
		join := floor.Join{Member: floor.Member{ID: floor.MemberID(id)}}
		attach.Members = append(attach.Members, controlling.Member{Leg: id, Floor: join})
	}
	call, _ := servermedia.NewCall(servermedia.CallConfig{Start: controlling.StartMedia{Floor: &floor.ServerConfig{}}, Rand: rand.Reader})
	_, _ = call.Handle(now, servermedia.Control{Output: attach, Endpoints: endpoints})

	request, _ := (&floor.Request{}).MarshalBinary()
	from := netip.MustParseAddrPort("192.0.2.1:4002")
	show(endpoints[1].Handle(now, servermedia.Receive{Port: servermedia.FloorPort, From: from, Data: request}))
	speech := append([]byte{0x80, 0}, make([]byte, 170)...)
	from = netip.MustParseAddrPort("192.0.2.1:4000")
	show(endpoints[1].Handle(now, servermedia.Receive{Port: servermedia.SpeechPort, From: from, Data: speech}))
	// Output:
	// dialog 1 sends floor control to 192.0.2.1:4002
	// dialog 2 sends floor control to 192.0.2.2:4002
	// dialog 2 sends speech to 192.0.2.2:4000
}
