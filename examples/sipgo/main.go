// Sipgo runs Alice as bare machines on a sipgo.UserAgent that the program owns and serves OPTIONS on.
// She registers, gets her group's key, and talks to Bob in a protected call on an embedded server.
package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/callsetup/documents"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/sipstack/sipgobridge"
	"github.com/go-mcptt/mcptt/sipstack/useragent"
)

const alice, bob, fire = "sip:alice@example.org", "sip:bob@example.org", "sip:fire@example.org"
const clientID = "urn:uuid:6f2d1c9e-41a7-4c0b-9d55-0c3b7e8a1f24" // of Alice's device

func main() {
	ctx := context.Background()
	defer time.AfterFunc(time.Minute, func() { log.Fatal("timed out") }).Stop()
	udp := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	defer udp.Close()
	bridge := sipgobridge.New(sipgobridge.Config{Addr: udp.LocalAddr().(*net.UDPAddr).AddrPort()})
	ua := must(sipgo.NewUA(sipgo.WithUserAgentTransactionLayerOptions(bridge.Hook)))
	defer ua.Close()
	own := must(sipgo.NewServer(ua))
	bridge.Attach(own)
	own.OnOptions(func(req *sip.Request, tx sip.ServerTransaction) {
		check(tx.Respond(sip.NewResponseFromRequest(req, 200, "Served By The Application", nil)))
	})
	go func() { check(own.ServeUDP(udp)) }()

	site := must(server.Start(ctx, server.Config{
		HTTPAddress: "127.0.0.1:0",
		Users:       []server.User{{ID: alice, ImplicitGroups: []string{fire}}, {ID: bob, ImplicitGroups: []string{fire}}},
		Groups:      []server.Group{{ID: fire, Protected: true, Members: []server.Member{{User: alice}, {User: bob}}}},
	}))
	listener := must(client.Connect(ctx, account(site, bob)))
	agent := must(useragent.New(ctx, useragent.Config{Stack: bridge, Proxy: site.InitialConfig().SIPProxy, Identity: alice}))
	defer agent.Close()

	done := talk(ctx, site, agent)
	for ev := range listener.Events() {
		if ev, ok := ev.(client.IncomingCall); ok {
			fmt.Println("Bob hears", (<-ev.Call.Audio()).Talker, "- encrypted:", ev.Call.Info().Encrypted)
			break
		}
	}
	options := sip.NewRequest(sip.OPTIONS, sip.Uri{Host: "127.0.0.1", Port: int(bridge.Addr().Port())})
	fmt.Println("OPTIONS:", must(must(sipgo.NewClient(ua)).Do(ctx, options)).Reason)
	<-done
	check(agent.Drain(ctx))
	check(listener.Close())
	check(site.Close()) // before the agent, which answers its last NOTIFYs
}

// talk runs Alice's four machines in one loop. The channel is closed when she has hung up.
func talk(ctx context.Context, site *server.Server, agent *useragent.Agent) <-chan struct{} {
	login, psi, contact := account(site, alice), site.PSI(), agent.Contact()
	token, ring := must(login.Identity.Token(ctx, "")), must(client.FetchKeys(ctx, login)) // HTTP, not SIP
	csk, keys, done := must(mikey.NewKey(rand.Reader, mikey.CSK)), new(clientmedia.Keys), make(chan struct{})
	check(keys.SetCSK(csk))
	protection := func(callsetup.Body) *callsetup.Protection { return &callsetup.Protection{Key: csk, User: alice} }
	cfg := driver.Config{Loop: new(driver.Loop), Stack: driver.Protect(agent, agent.Addr().String(), protection), Failed: check}

	var calls *driver.Driver[call.Event, call.Output]
	var docs *driver.Driver[documents.Event, documents.Output]
	var tellMedia func(clientmedia.Event)
	caller := must(call.NewMachine(call.Config{User: alice, ClientID: clientID, Server: psi, Contact: contact, Rand: rand.Reader}))
	id := caller.NewID()
	ports, tellMedia := openMedia(cfg.Loop, keys, func(o clientmedia.Output) {
		switch o := o.(type) {
		case clientmedia.Tell:
			calls.Post(o.Event)
		case clientmedia.FloorChanged:
			if _, granted := o.What.(floor.TalkGranted); granted {
				go speak(cfg.Loop, tellMedia, func() { calls.Post(call.Hangup{Call: id}) })
			}
		}
	})
	calls = driver.New(cfg, caller, func(o call.Output) {
		tellMedia(clientmedia.Signal{Output: o})
		if ended, ok := o.(call.Ended); ok {
			check(ended.Err)
			docs.Tell(documents.Stop{})
			close(done)
		}
	})
	follower := documents.Config{User: alice, InstanceID: clientID, Contact: contact, Initial: site.InitialConfig(), Rand: rand.Reader}
	docs = driver.New(cfg, must(documents.NewMachine(follower)), func(o documents.Output) {
		switch o := o.(type) {
		case *documents.Subscribe:
			docs.Post(o.Run(rand.Reader, time.Now(), token, &csk, ring))
		case *documents.Fetch:
			go func() { docs.Post(driver.Fetch(ctx, http.DefaultClient, token, o)) }()
		case *documents.Open:
			docs.Post(o.Run(ring))
		case documents.Rekeyed:
			fmt.Println("Alice has the key of", o.Group)
			check(keys.SetGroup(o.Group, o.Keys...))
		case documents.Ready:
			calls.Post(call.Configure{Groups: []call.Group{{ID: fire, Protected: true}}})
			calls.Post(call.Place{Call: id, Ports: ports, Options: call.Options{Group: fire, Talk: true}})
		case documents.Failed:
			check(o.Err)
		}
	})
	var reg *driver.Driver[registration.Event, registration.Output]
	identity := registration.Config{User: alice, ClientID: clientID, Server: psi, Contact: contact, Rand: rand.Reader}
	reg = driver.New(cfg, must(registration.NewMachine(identity)), func(o registration.Output) {
		switch o := o.(type) {
		case registration.NeedToken:
			reg.Post(registration.Token{AccessToken: token, Protected: true})
		case *registration.Upload:
			reg.Post(o.Run(rand.Reader, time.Now(), csk, ring))
		case registration.Authorized:
			fmt.Println("Alice is registered")
			docs.Post(documents.Start{Keys: true})
		case registration.Failed:
			check(o.Err)
		}
	})
	reg.Post(registration.Start{})
	return done
}

// openMedia gives a media machine its clock, and sockets that last as long as the program. Call tell in the loop.
func openMedia(loop *driver.Loop, keys *clientmedia.Keys, on func(clientmedia.Output)) (ports call.Ports, tell func(clientmedia.Event)) {
	var sockets [3]*net.UDPConn
	for port, addr := range []*netip.AddrPort{&ports.Speech, &ports.RTCP, &ports.Floor} {
		sockets[port] = must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
		*addr = sockets[port].LocalAddr().(*net.UDPAddr).AddrPort()
	}
	machine := must(clientmedia.NewMachine(clientmedia.Config{User: alice, Ports: ports, Keys: keys, Rand: rand.Reader}))
	alarm := loop.NewAlarm(func() { tell(clientmedia.Tick{}) })
	tell = func(ev clientmedia.Event) {
		for _, o := range must(machine.Handle(time.Now(), ev)) {
			if send, ok := o.(clientmedia.Send); ok {
				must(sockets[send.Port].WriteToUDPAddrPort(send.Data, send.To))
			}
			on(o)
		}
		alarm.Set(machine.Deadline())
	}
	for port, socket := range sockets {
		go func() {
			for data := make([]byte, 1500); ; {
				n, from, err := socket.ReadFromUDPAddrPort(data)
				check(err)
				loop.Do(func() { tell(clientmedia.Receive{Port: clientmedia.Port(port), From: from, Data: data[:n]}) })
			}
		}()
	}
	return ports, tell
}

// speak stands in for a microphone and an AMR-WB encoder, for half a second.
func speak(loop *driver.Loop, tell func(clientmedia.Event), then func()) {
	frames := []media.Frame{{Type: media.Mode12650, Data: make([]byte, media.Mode12650.Size())}}
	for range 25 {
		time.Sleep(media.FrameDuration)
		loop.Do(func() { tell(clientmedia.Speak{Frames: frames}) })
	}
	then()
}

// account skips the login: the embedded server issues the token.
func account(site *server.Server, user string) client.Config {
	login := client.IdentityConfig{Token: func(context.Context, string) (string, error) { return site.IssueToken(user) }}
	return client.Config{User: user, Documents: client.Documents{Initial: site.InitialConfig()}, Identity: login}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
