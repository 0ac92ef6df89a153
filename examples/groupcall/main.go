// Groupcall has Alice call her group, talk, and declare an emergency, while Bob listens.
// It starts its own server on loopback.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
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

	alice, err := logIn(ctx, server.InitialConfigURL(), "alice", sandbox.Password)
	if err != nil {
		return err
	}
	defer alice.Close()
	bob, err := logIn(ctx, server.InitialConfigURL(), "bob", sandbox.Password)
	if err != nil {
		return err
	}
	defer bob.Close()

	talked := make(chan error, 1)
	go func() { talked <- talk(ctx, alice) }()
	return errors.Join(listen(ctx, bob), <-talked)
}

func logIn(ctx context.Context, url, name, password string) (*client.Client, error) {
	return client.Connect(ctx, client.Config{
		Identity: client.IdentityConfig{InitialConfigURL: url, Username: name, Password: password},
	})
}

func talk(ctx context.Context, radio *client.Client) error {
	k, err := radio.Call(ctx, call.Options{Group: sandbox.Fire, Talk: true})
	if err != nil {
		return err
	}
	if err := k.Talk(ctx); err != nil { // waits for the floor
		return err
	}
	pace := time.NewTicker(media.FrameDuration)
	defer pace.Stop()
	for _, frame := range microphone() {
		<-pace.C
		if err := k.SendAMRWB(frame); err != nil {
			return err
		}
	}
	if err := k.ReleaseTalk(); err != nil {
		return err
	}
	return k.Upgrade(ctx, call.Upgrade{Priority: emergency.Emergency})
}

// microphone stands in for an AMR-WB encoder, with half a second of frames.
func microphone() []media.Frame {
	frames := make([]media.Frame, 25)
	for i := range frames {
		frames[i] = media.Frame{Type: media.Mode12650, Data: make([]byte, media.Mode12650.Size())}
	}
	return frames
}

func listen(ctx context.Context, radio *client.Client) error {
	var speaker sync.WaitGroup
	for {
		select {
		case ev := <-radio.Events():
			switch ev := ev.(type) {
			case client.IncomingCall:
				fmt.Println(ev.Info.Peer, "calls", ev.Info.Group)
				speaker.Go(func() { play(ev.Call) })
			case client.CallChanged:
				if ev.Info.Priority == emergency.Emergency {
					fmt.Println(ev.By, "declares an emergency")
					if err := ev.Call.Hangup(ctx); err != nil {
						return err
					}
				}
			case client.CallEnded:
				speaker.Wait()
				return ev.Err
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// play stands in for a decoder and a speaker.
func play(k *client.Call) {
	var last client.Audio
	for audio := range k.Audio() {
		last = audio
	}
	fmt.Println("the last speech was from", last.Talker)
}
