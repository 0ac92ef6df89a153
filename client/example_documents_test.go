package client_test

import (
	"context"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/server"
)

func ExampleClient_CreateGroup() {
	ctx := context.Background()
	srv, err := server.Start(ctx, server.Config{
		HTTPAddress: "127.0.0.1:0",
		Users:       []server.User{{ID: "sip:alice@example.org", Rights: server.DispatcherRights()}, {ID: "sip:bob@example.org"}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer srv.Close()
	dispatcher, err := client.Connect(ctx, client.Config{SIPAddress: "127.0.0.1:0", Identity: client.IdentityConfig{
		InitialConfigURL: srv.InitialConfigURL(),
		Token:            func(context.Context, string) (string, error) { return srv.IssueToken("sip:alice@example.org") },
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer dispatcher.Close()

	if err := formTeam(ctx, dispatcher); err != nil {
		log.Print(err)
	}
	for _, g := range srv.Groups() {
		fmt.Println(g.Name, len(g.Members), g.Protected)
	}
	// Output: Flood 2 true
}

func formTeam(ctx context.Context, dispatcher *client.Client) error {
	id, err := dispatcher.CreateGroup(ctx, &config.Group{DisplayName: "Flood", Members: []config.Member{{URI: "sip:alice@example.org"}}})
	if err != nil {
		return err
	}
	version, err := dispatcher.ReadGroup(ctx, id)
	if err != nil {
		return err
	}
	version.Members = append(version.Members, config.Member{URI: "sip:bob@example.org"})
	_, err = dispatcher.ReplaceGroup(ctx, version) // 412 if someone else was quicker
	return err
}
