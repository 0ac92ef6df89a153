package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/server"
)

func serverWithAlice() *server.Server {
	hash, err := server.HashPassword("correct horse")
	if err != nil {
		log.Fatal(err)
	}
	srv, err := server.Start(context.Background(), server.Config{
		Domain:      "example.org",
		HTTPAddress: "127.0.0.1:0",
		Users:       []server.User{{ID: "sip:alice@example.org"}},
		Identity: server.IdentityConfig{
			Accounts: []server.Account{{User: "sip:alice@example.org", Name: "alice", PasswordHash: hash}},
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	return srv
}

func ExampleConnect() {
	srv, ctx := serverWithAlice(), context.Background()
	defer srv.Close()

	c, err := client.Connect(ctx, client.Config{Identity: client.IdentityConfig{
		InitialConfigURL: srv.InitialConfigURL(), Username: "alice", Password: "correct horse",
	}})
	if failure, ok := errors.AsType[*client.StepError](err); ok {
		log.Fatalf("%v at %s: %v", failure.Step, failure.Server, failure.Err)
	} else if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	fmt.Println(c.User(), "is", c.Status().State)
	// Output: sip:alice@example.org is ready
}

// The login and the KMS work without SIP.
func ExampleLogIn() {
	srv, ctx := serverWithAlice(), context.Background()
	defer srv.Close()

	cfg := client.Config{
		Documents: client.Documents{Initial: srv.InitialConfig()},
		Identity:  client.IdentityConfig{Username: "alice", Password: "correct horse"},
	}
	login, err := client.LogIn(ctx, cfg)
	if err != nil {
		log.Fatal(err)
	}
	cfg.User, cfg.Identity.Token = login.User, login.Token
	ring, err := client.FetchKeys(ctx, cfg)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(ring.KeySets[0].URI, "has keys from", ring.KeySets[0].Domain.URI)
	// Output: sip:alice@example.org has keys from kms.example.org
}
