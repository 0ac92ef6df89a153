package clientmedia_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/sdp"
)

// The user joins a call that has granted the floor in its answer, and says 20 ms.
func Example() {
	var keys clientmedia.Keys // one for the client
	ports, server := portsAt("192.0.2.10"), portsAt("192.0.2.1")
	m, err := clientmedia.NewMachine(clientmedia.Config{User: "sip:alice@example.org", Ports: ports, Keys: &keys, Rand: rand.Reader})
	if err != nil {
		log.Fatal(err)
	}
	handle := func(ev clientmedia.Event) {
		outputs, err := m.Handle(time.Now(), ev)
		for _, o := range outputs {
			switch o := o.(type) {
			case clientmedia.Send:
				fmt.Println(len(o.Data), "octets from the", o.Port, "port to", o.To)
			case clientmedia.FloorChanged:
				fmt.Printf("%T\n", o.What)
			}
		}
		if err != nil {
			fmt.Println(err)
		}
	}

	// A call.Machine gives these.
	info := call.Info{Kind: call.Prearranged, Group: "sip:fire@example.org", Codec: call.PCMU, FloorControl: true}
	for _, o := range []call.Output{
		call.Started{Call: 1, Ports: ports, Info: info},
		call.ConfigureMedia{Ports: ports, Media: call.Media{Speech: server.Speech, Floor: server.Floor, Codec: sdp.PCMU(), Send: true}},
		call.StartMedia{Call: 1, Floor: call.FloorGranted},
	} {
		handle(clientmedia.Signal{Output: o})
	}
	handle(clientmedia.Speak{PCMU: make([]byte, 160)})
	handle(clientmedia.ReleaseTalk{})
	handle(clientmedia.Speak{PCMU: make([]byte, 160)})
	// Output:
	// floor.TalkGranted
	// 172 octets from the speech port to 192.0.2.1:5000
	// 16 octets from the floor port to 192.0.2.1:5002
	// client: the user does not have the floor
}
