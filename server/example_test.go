package server_test

import (
	"context"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/server"
)

// A server with two users in one group, on free loopback ports.
func Example() {
	const alice, bob, fire = "sip:alice@example.org", "sip:bob@example.org", "sip:fire@example.org"
	srv, err := server.Start(context.Background(), server.Config{
		Domain: "example.org",
		Users: []server.User{
			{ID: alice, Rights: server.DispatcherRights(), ImplicitGroups: []string{fire}},
			{ID: bob, Rights: server.StandardRights(), ImplicitGroups: []string{fire}},
		},
		Groups: []server.Group{{ID: fire, Members: []server.Member{{User: alice, Priority: 9}, {User: bob, Priority: 1}}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close()

	fmt.Println(srv.PSI(), "at", srv.SIPAddr().Addr())
	fmt.Println(srv.Stats().Clients, "clients in", len(srv.Calls()), "calls")
	// Output:
	// sip:mcptt@example.org at 127.0.0.1
	// 0 clients in 0 calls
}

// Users and groups can change while the server runs.
func ExampleServer_SetGroup() {
	srv, err := server.Start(context.Background(), server.Config{Users: []server.User{{ID: "sip:alice@example.org"}}})
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close()

	group := server.Group{ID: "sip:depot@example.org", Chat: true, Members: []server.Member{{User: "sip:alice@example.org"}}}
	fmt.Println(srv.SetGroup(group))
	group.Members = append(group.Members, server.Member{User: "sip:bob@example.org"})
	fmt.Println(srv.SetGroup(group))
	// Output:
	// <nil>
	// directory: invalid entry: group "sip:depot@example.org": member "sip:bob@example.org" is not a user
}
