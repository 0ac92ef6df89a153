package offnetwork_test

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
	"github.com/go-mcptt/mcptt/monp"
)

// A radio finds no call in its group, and so starts one.
func Example() {
	own := netip.MustParseAddr("192.0.2.1")
	m, _ := offnetwork.NewMachine(offnetwork.Config{
		User: "sip:ann@example.org", Address: own, Rand: rand.Reader,
		OpenPorts: func() (call.Ports, error) {
			return call.Ports{Speech: netip.AddrPortFrom(own, 4000), RTCP: netip.AddrPortFrom(own, 4001), Floor: netip.AddrPortFrom(own, 4002)}, nil
		},
	})
	handle := func(now time.Time, ev offnetwork.Event) {
		outputs, _ := m.Handle(now, ev)
		for _, o := range outputs {
			switch o := o.(type) {
			case offnetwork.Send:
				message, _ := monp.Parse(o.Data)
				fmt.Println(message.Type(), "to", o.To)
			case offnetwork.Signal:
				if start, ok := o.Output.(call.StartMedia); ok {
					fmt.Println("the floor is", start.Floor)
				}
			}
		}
	}
	now := time.Now()
	fire := offnetwork.Group{Group: call.Group{ID: "sip:fire@example.org"}, Address: netip.MustParseAddr("239.192.0.1")}
	handle(now, offnetwork.Configure{Groups: []offnetwork.Group{fire}})
	handle(now, offnetwork.Act{Event: call.Place{Call: m.NewID(), Options: call.Options{Group: fire.ID, Talk: true}}})
	handle(now.Add(150*time.Millisecond), offnetwork.Tick{})
	// Output:
	// GROUP CALL PROBE to 239.192.0.1
	// GROUP CALL PROBE to 239.192.0.1
	// GROUP CALL ANNOUNCEMENT to 239.192.0.1
	// the floor is granted
}
