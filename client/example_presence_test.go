package client_test

import (
	"context"
	"errors"
	"log"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/client"
)

func ExampleClient_Affiliate() {
	ctx := context.Background()
	c, err := client.Connect(ctx, client.Config{Identity: client.IdentityConfig{
		InitialConfigURL: "https://mcptt.example.org/initial-config", Username: "alice", Password: "secret",
	}})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	if err := c.Affiliate(ctx, "sip:fire@example.org"); err != nil {
		log.Print(err)
	}
	err = c.ActivateAlias(ctx, "sip:driver-512@example.org")
	if errors.Is(err, affiliation.ErrTakeOver) {
		err = c.TakeOverAlias(ctx, "sip:driver-512@example.org")
	}
	if err != nil {
		log.Print(err)
	}
}
