package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
)

// A client whose identity and documents come from the caller. The profile allows no
// private calls, so nothing is sent.
func ExampleNew() {
	ctx := context.Background()
	radio, err := client.New(ctx, client.Config{
		User:       "sip:alice@example.org",
		Server:     "sip:mcptt@example.org",
		Proxy:      "sip:127.0.0.1:5060;transport=tcp",
		SIPAddress: "127.0.0.1:0",
		Documents:  client.Documents{Profile: &config.UserProfile{}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer radio.Close()

	_, err = radio.Call(ctx, call.Options{Kind: call.Private, Users: []string{"sip:bob@example.org"}})
	fmt.Println(errors.Is(err, call.ErrBarred))
	// Output: true
}

func ExampleClient_Call() {
	var radio *client.Client // from client.Connect
	ctx := context.Background()

	k, err := radio.Call(ctx, call.Options{Group: "sip:fire@example.org", Priority: emergency.Emergency, Alert: true, Talk: true})
	var refusal *callsetup.Refusal
	if errors.As(err, &refusal) {
		fmt.Println(refusal.Status, refusal.Warning.Code.Meaning())
	}
	if err != nil {
		return
	}
	<-k.Done()
}

func ExampleClient_Events() {
	var radio *client.Client // from client.Connect

	for ev := range radio.Events() {
		switch ev := ev.(type) {
		case client.IncomingCall:
			if ev.Ringing {
				fmt.Println(ev.Info.Peer, "is calling:", ev.Call.Accept())
			}
		case client.FloorChanged:
			switch what := ev.What.(type) {
			case floor.TalkGranted:
				fmt.Println("open the microphone for", what.Duration)
			case floor.TalkRevoked:
				fmt.Println("close it:", what.Cause)
			}
		case client.AlertReceived:
			fmt.Println(ev.User, "needs help")
		}
	}
}
