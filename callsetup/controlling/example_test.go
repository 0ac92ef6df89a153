package controlling_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/sdp"
)

// Alice calls her group, and Bob answers.
func Example() {
	alice := directory.Client{User: "sip:alice@example.org", ID: "urn:uuid:1"}
	bob := directory.Client{User: "sip:bob@example.org", ID: "urn:uuid:2"}
	dir, err := directory.New(
		[]directory.User{{ID: alice.User}, {ID: bob.User}},
		[]directory.Group{{ID: "sip:fire@example.org", Members: []directory.Member{{User: alice.User}, {User: bob.User}}}})
	if err != nil {
		log.Fatal(err)
	}
	f, err := controlling.NewFunction(controlling.Config{
		Host: "example.org", Directory: dir, Rand: rand.Reader,
		Clients:      func(string) []directory.Client { return nil },
		Affiliates:   func(string) []directory.Client { return []directory.Client{alice, bob} },
		IsAffiliated: func(directory.Client, string) bool { return true },
	})
	if err != nil {
		log.Fatal(err)
	}

	media := controlling.Media{Codecs: []sdp.Codec{sdp.AMRWB(99)}, Floor: &sdp.FloorParams{}}
	events := []controlling.Event{controlling.Join{Leg: f.NewID(), Client: alice, Group: "sip:fire@example.org", Media: media}}
	for i := 0; i < len(events); i++ {
		outputs, err := f.Handle(time.Now(), events[i])
		if err != nil {
			log.Fatal(err)
		}
		for _, o := range outputs {
			switch o := o.(type) {
			case controlling.Invite:
				fmt.Println("invite", o.Client.User)
				events = append(events, controlling.Answered{Leg: o.Leg, Media: media})
			case controlling.Accept:
				fmt.Println("accept", o.Call.Caller)
			case controlling.Attach:
				fmt.Println(len(o.Members), "join floor control")
			}
		}
	}
	// Output:
	// invite sip:bob@example.org
	// accept sip:alice@example.org
	// 2 join floor control
}
