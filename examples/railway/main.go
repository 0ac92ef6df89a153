// Railway raises an emergency call as FRMCS does. A driver takes the functional alias of a train, and calls every train
// within 5 km. A second train comes into that area, and the server brings it into the call. The speech is encrypted
// under the keys of a group that exists for nothing else. It starts its own server on loopback.
package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

const (
	ada, ben         = "sip:ada@rail.example", "sip:ben@rail.example"
	express, freight = "sip:train-4711@rail.example", "sip:train-815@rail.example"
)

// kilometre returns a place on a line that runs north.
func kilometre(n float64) location.Point {
	return location.Point{Latitude: 48 + n/111.2, Longitude: 11}
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	s, err := startServer(ctx)
	if err != nil {
		return err
	}
	defer s.Close()
	first, err := board(ctx, s, ada, express, kilometre(0))
	if err != nil {
		return err
	}
	defer first.Close()
	second, err := board(ctx, s, ben, freight, kilometre(9))
	if err != nil {
		return err
	}
	defer second.Close()

	k, err := first.Call(ctx, call.Options{
		Kind: call.AdHoc, Priority: emergency.Emergency, Alias: express,
		Criteria: []criteria.Criterion{criteria.Circle(kilometre(0), 5000), criteria.Alias("sip:train-*")},
	})
	if err != nil {
		return err
	}
	fmt.Println(express, "raises an emergency; in the call:", len(s.Calls()[0].Participants))

	fmt.Println(freight, "passes kilometre 4")
	if err := second.SetPosition(kilometre(4), nil); err != nil {
		return err
	}
	joined, err := await[client.CallEstablished](ctx, second)
	if err != nil {
		return err
	}
	fmt.Printf("it is in the %v call of %s; encrypted: %t\n", joined.Info.Priority, joined.Info.Alias, joined.Info.Encrypted)
	if err := warn(ctx, k, joined.Call); err != nil {
		return err
	}

	fmt.Println(freight, "backs away to kilometre 6")
	if err := second.SetPosition(kilometre(6), nil); err != nil {
		return err
	}
	if _, err := await[client.CallEnded](ctx, second); err != nil {
		return err
	}
	fmt.Println("it is out of the call")
	return k.Hangup(ctx)
}

func startServer(ctx context.Context) (*server.Server, error) {
	driver := server.StandardRights()
	driver.AdHocCall = true
	keys := server.Group{ID: "sip:emergency-keys@rail.example", Preconfigured: true, Protected: true}
	cfg := server.Config{Domain: "rail.example", HTTPAddress: "127.0.0.1:0"}
	for _, id := range []string{ada, ben} {
		cfg.Users = append(cfg.Users, server.User{ID: id, Rights: driver, Aliases: []string{express, freight}})
		keys.Members = append(keys.Members, server.Member{User: id})
	}
	cfg.Groups = []server.Group{keys}
	// Radios report every 100 m. Without this the server would ask them every 10 s.
	cfg.Location.Configuration = &location.Configuration{Triggers: location.Triggers{
		Configured: &location.Trigger{ID: "start"}, Travelled: &location.Distance{ID: "moved", Metres: 100},
	}}
	return server.Start(ctx, cfg)
}

// board logs a driver in, at a place and under the alias of a train.
func board(ctx context.Context, s *server.Server, driver, train string, at location.Point) (*client.Client, error) {
	radio, err := client.Connect(ctx, client.Config{User: driver, Identity: client.IdentityConfig{
		InitialConfigURL: s.InitialConfigURL(),
		Token:            func(context.Context, string) (string, error) { return s.IssueToken(driver) }, // in the place of a password
	}})
	if err != nil {
		return nil, err
	}
	if err = radio.SetPosition(at, nil); err == nil {
		err = radio.ActivateAlias(ctx, train)
	}
	if err != nil {
		radio.Close()
	}
	return radio, err
}

// warn has the caller speak until the other driver hears it.
func warn(ctx context.Context, caller, listener *client.Call) error {
	for pace := time.Tick(media.FrameDuration); ; {
		select {
		case <-pace:
			if caller.Talk(ctx) != nil { // denied, until the server has the other's answer
				continue
			}
			if err := caller.SendAMRWB(media.Frame{Type: media.Mode12650, Data: make([]byte, media.Mode12650.Size())}); err != nil {
				return err
			}
		case audio := <-listener.Audio():
			fmt.Println("its driver hears", audio.Talker)
			return caller.ReleaseTalk()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func await[E client.Event](ctx context.Context, radio *client.Client) (wanted E, err error) {
	for {
		select {
		case ev := <-radio.Events():
			if wanted, ok := ev.(E); ok {
				return wanted, nil
			}
		case <-ctx.Done():
			return wanted, ctx.Err()
		}
	}
}
