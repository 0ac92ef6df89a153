package client_test

import (
	"context"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/client"
)

func ExampleClient_SendGroupText() {
	ctx := context.Background()
	radio, err := client.Connect(ctx, client.Config{Identity: client.IdentityConfig{
		InitialConfigURL: "https://mcptt.example.org/initial-config", Username: "alice", Password: "secret",
	}})
	if err != nil {
		log.Fatal(err)
	}

	sent, err := radio.SendGroupText(ctx, "sip:fire@example.org", "Meet at gate 4")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("encrypted from end to end:", sent.Encrypted)

	for ev := range radio.Events() {
		switch ev := ev.(type) {
		case client.DataReceived:
			fmt.Printf("%q wrote %q, encrypted: %t\n", ev.From, ev.Text(), ev.Encrypted)
			if err := radio.MarkRead(ctx, ev.Message); err != nil {
				log.Print(err)
			}
		case client.DataNotified:
			fmt.Printf("%v at %q: %v\n", ev.Message, ev.From, ev.Disposition)
		}
	}
}
