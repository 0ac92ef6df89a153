package call_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// An emergency call that the server refuses, with no SIP stack and no socket.
func Example() {
	m, err := call.NewMachine(call.Config{
		User: "sip:alice@example.org", ClientID: "urn:uuid:00000000-0000-4000-8000-000000000001",
		Server: "sip:mcptt@example.org", Contact: "sip:192.0.2.1:5060", Rand: rand.Reader,
	})
	if err != nil {
		log.Fatal(err)
	}
	handle := func(ev call.Event) {
		out, err := m.Handle(time.Now(), ev)
		if err != nil {
			log.Fatal(err)
		}
		for _, o := range out {
			switch o := o.(type) {
			case call.OpenDialog:
				fmt.Println(o.Request.Method, o.Request.URI, o.Request.Header.Get("Resource-Priority"))
			case call.Completed:
				fmt.Println(o.Err)
			}
		}
	}

	id := m.NewID()
	handle(call.Place{
		Call:    id,
		Options: call.Options{Group: "sip:fire@example.org", Priority: emergency.Emergency},
		Ports:   call.Ports{Speech: netip.MustParseAddrPort("192.0.2.1:4000"), Floor: netip.MustParseAddrPort("192.0.2.1:4002")},
	})
	handle(call.ReceiveResponse{ID: id, Response: &callsetup.Response{
		Status: 403, Header: callsetup.Header{{Name: "Warning", Value: `399 mcptt "115 group is disabled"`}},
	}})
	// Output:
	// INVITE sip:mcptt@example.org mcpttp.15
	// refused with 403 "Forbidden", warning 115 group is disabled
}
