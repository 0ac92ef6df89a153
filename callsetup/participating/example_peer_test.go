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
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// The two functions each run alone. The police's has a user and no group, and the fire service's a group and no user.
// Alice's alert goes from one to the other, and its receipt comes back.
func Example_apart() {
	const group = "sip:engines@fire.example"
	alice := directory.Client{User: "sip:alice@police.example", ID: "urn:uuid:1"}
	start := func(domain, other, opened string, users []directory.User, groups []directory.Group) *participating.Function {
		routes, err := routing.NewTable(map[string]*routing.Peer{other: {
			Name: other, Participating: "sip:mcptt@" + other, Controlling: "sip:controlling@" + other,
			Opened: map[string]routing.Policy{opened: {}},
		}})
		if err != nil {
			log.Fatal(err)
		}
		dir, err := directory.NewWithForeign(users, groups, func(id string) bool { return routes.Home(id) != nil })
		if err != nil {
			log.Fatal(err)
		}
		onlyAlice := func(string) []directory.Client { return []directory.Client{alice} }
		f, err := participating.NewFunction(participating.Config{
			PSI: "sip:mcptt@" + domain, ControllingPSI: "sip:controlling@" + domain,
			OpenPorts: func(participating.PortRequest) (participating.Ports, error) {
				return participating.Ports{Speech: netip.MustParseAddrPort("192.0.2.1:10000"), Floor: netip.MustParseAddrPort("192.0.2.1:10002")}, nil
			},
			Config: controlling.Config{
				Host: domain, Directory: dir, Routes: routes, Rand: rand.Reader,
				Clients: onlyAlice, Affiliates: onlyAlice, IsAffiliated: func(directory.Client, string) bool { return true },
			},
		})
		if err != nil {
			log.Fatal(err)
		}
		return f
	}
	users := []directory.User{{ID: alice.User, Rights: directory.StandardRights()}}
	groups := []directory.Group{{ID: group, Members: []directory.Member{{User: alice.User}}}}
	police := start("police.example", "fire.example", alice.User, users, nil)
	fire := start("fire.example", "police.example", group, nil, groups)

	// deliver hands a function a request, and returns the one that it sends.
	deliver := func(f *participating.Function, from directory.Client, req *callsetup.Request) (sent *callsetup.Request) {
		outputs, err := f.Handle(time.Now(), participating.ReceiveRequest{ID: f.NewID(), Client: from, Request: req})
		if err != nil {
			log.Fatal(err)
		}
		for _, o := range outputs {
			if send, ok := o.(participating.SendRequest); ok {
				fmt.Println(send.Request.Method, "from", send.Request.Header.Get("P-Asserted-Identity"), "to", send.Client.ID)
				sent = send.Request
			}
		}
		return sent
	}
	info, err := (&mcpttinfo.Info{RequestURI: group, Alert: new(true)}).Marshal()
	if err != nil {
		log.Fatal(err)
	}
	alert := &callsetup.Request{Method: callsetup.MethodMessage, Body: callsetup.Body{{ContentType: mcpttinfo.ContentType, Data: info}}}
	forwarded := deliver(police, alice, alert)
	receipt := deliver(fire, routing.Link("police.example"), forwarded)
	deliver(police, routing.Link("fire.example"), receipt)
	// Output:
	// MESSAGE from <sip:mcptt@police.example> to fire.example
	// MESSAGE from <sip:controlling@fire.example> to police.example
	// MESSAGE from <sip:mcptt@police.example> to urn:uuid:1
}
