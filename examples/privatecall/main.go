// Privatecall has Alice ring Bob, who declines once and then answers. Their speech is
// encrypted end to end. It starts its own server on loopback.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/examples/internal/sandbox"
	"github.com/go-mcptt/mcptt/media"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	server, err := sandbox.Start(ctx)
	if err != nil {
		return err
	}
	defer server.Close()

	radios := map[string]*client.Client{}
	for _, name := range []string{"alice", "bob"} {
		radio, err := client.Connect(ctx, client.Config{
			Identity: client.IdentityConfig{InitialConfigURL: server.InitialConfigURL(), Username: name, Password: sandbox.Password},
			Calls:    client.CallConfig{Codecs: []call.Codec{call.PCMU}},
		})
		if err != nil {
			return err
		}
		defer radio.Close()
		radios[name] = radio
	}
	go answer(radios["bob"])
	return ring(ctx, radios["alice"])
}

func ring(ctx context.Context, radio *client.Client) error {
	options := call.Options{Kind: call.Private, Users: []string{sandbox.Bob}, Commencement: call.Manual, NoFloorControl: true}
	k, err := radio.Call(ctx, options)
	if refusal, ok := errors.AsType[*callsetup.Refusal](err); ok && refusal.Warning.Code == callsetup.WarningDeclined {
		fmt.Println(refusal)
		k, err = radio.Call(ctx, options)
	}
	if err != nil {
		return err
	}
	fmt.Println("answered; encrypted:", k.Info().Encrypted)
	if err := k.SendPCMU(media.EncodePCMU(nil, make([]int16, 160))); err != nil {
		return err
	}
	select {
	case audio := <-k.Audio():
		fmt.Println(len(media.DecodePCMU(nil, audio.PCMU)), "samples from", audio.Talker)
	case <-ctx.Done():
		return ctx.Err()
	}
	return k.Hangup(ctx)
}

// answer declines the first call, and echoes what it hears in the others.
func answer(radio *client.Client) {
	busy := true
	for ev := range radio.Events() {
		var err error
		switch ev := ev.(type) {
		case client.IncomingCall:
			if busy {
				busy, err = false, ev.Call.Decline()
			} else {
				err = ev.Call.Accept()
			}
		case client.CallEstablished:
			for audio := range ev.Call.Audio() {
				err = ev.Call.SendPCMU(audio.PCMU)
			}
		}
		if err != nil {
			log.Print(err)
		}
	}
}
