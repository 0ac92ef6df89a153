// Gateway bridges a half-duplex radio channel to a group call. Somebody on the channel talks
// twice in quick succession, and Bob answers from the call. It starts its own server on
// loopback, and its radio is simulated: put yours behind the Channel in gateway.go.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/examples/internal/sandbox"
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
	logIn := func(name string) (*client.Client, error) {
		return client.Connect(ctx, client.Config{
			Identity: client.IdentityConfig{InitialConfigURL: server.InitialConfigURL(), Username: name, Password: sandbox.Password},
			Calls:    client.CallConfig{Codecs: []call.Codec{call.PCMU}},
		})
	}
	gateway, err := logIn("alice")
	if err != nil {
		return err
	}
	defer gateway.Close()
	bob, err := logIn("bob")
	if err != nil {
		return err
	}
	defer bob.Close()

	k, err := gateway.Call(ctx, call.Options{Group: sandbox.Fire})
	if err != nil {
		return err
	}
	radio := newSimulatedRadio()
	bridged := make(chan error, 1)
	go func() { bridged <- bridge(ctx, gateway.Events(), k, radio) }()
	go func() {
		radio.hear(make([]byte, 10*pieceSize))
		radio.hear(make([]byte, 10*pieceSize))
	}()
	if err := answer(ctx, bob); err != nil {
		return err
	}
	select {
	case speech := <-radio.transmissions:
		fmt.Println("the channel hears", timeOf(len(speech)))
	case <-ctx.Done():
	}
	return errors.Join(k.Hangup(ctx), <-bridged)
}

func timeOf(samples int) time.Duration { return time.Duration(samples) * pieceTime / pieceSize }

// answer has Bob listen to two bursts, and then talk.
func answer(ctx context.Context, bob *client.Client) error {
	var k *client.Call
	for bursts := 0; bursts < 2; {
		select {
		case ev := <-bob.Events():
			if ended, ok := ev.(client.BurstEnded); ok {
				k, bursts = ended.Call, bursts+1
				fmt.Println(ended.Talker, "has finished")
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if err := k.Talk(ctx); err != nil {
		return err
	}
	return errors.Join(k.SendPCMU(make([]byte, 5*pieceSize)), k.ReleaseTalk())
}
