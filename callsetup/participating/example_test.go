package participating_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// An emergency alert from Alice, whom the caller has authenticated, goes to her group.
func Example() {
	alice := directory.Client{User: "sip:alice@example.org", ID: "urn:uuid:1"}
	bob := directory.Client{User: "sip:bob@example.org", ID: "urn:uuid:2"}
	dir, err := directory.New(
		[]directory.User{{ID: alice.User, Rights: directory.StandardRights()}, {ID: bob.User}},
		[]directory.Group{{ID: "sip:fire@example.org", Members: []directory.Member{{User: alice.User}, {User: bob.User}}}})
	if err != nil {
		log.Fatal(err)
	}
	f, err := participating.NewFunction(participating.Config{
		PSI: "sip:mcptt@example.org",
		OpenPorts: func(participating.PortRequest) (participating.Ports, error) {
			return participating.Ports{Speech: netip.MustParseAddrPort("192.0.2.1:10000"), Floor: netip.MustParseAddrPort("192.0.2.1:10002")}, nil
		},
		Config: controlling.Config{
			Host: "example.org", Directory: dir, Rand: rand.Reader,
			Clients:      func(string) []directory.Client { return nil },
			Affiliates:   func(string) []directory.Client { return []directory.Client{alice, bob} },
			IsAffiliated: func(directory.Client, string) bool { return true },
		},
	})
	if err != nil {
		log.Fatal(err)
	}

	info, err := (&mcpttinfo.Info{RequestURI: "sip:fire@example.org", Alert: new(true)}).Marshal()
	if err != nil {
		log.Fatal(err)
	}
	alert := &callsetup.Request{Method: callsetup.MethodMessage, Body: callsetup.Body{{ContentType: mcpttinfo.ContentType, Data: info}}}
	outputs, err := f.Handle(time.Now(), participating.ReceiveRequest{ID: f.NewID(), Client: alice, Request: alert})
	if err != nil {
		log.Fatal(err)
	}
	for _, o := range outputs {
		switch o := o.(type) {
		case participating.SendResponse:
			fmt.Println(o.Response.Status)
		case participating.SendRequest:
			fmt.Println(o.Request.Method, "to", o.Client.User)
		}
	}
	// Output:
	// 200
	// MESSAGE to sip:bob@example.org
	// MESSAGE to sip:alice@example.org
}
