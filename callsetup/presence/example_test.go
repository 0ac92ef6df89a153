package presence_test

import (
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/presence"
)

func Example() {
	const alice, fire = "sip:alice@example.org", "sip:fire@example.org"
	dir, err := directory.New(
		[]directory.User{{ID: alice, ImplicitGroups: []string{fire}}},
		[]directory.Group{{ID: fire, Members: []directory.Member{{User: alice}}}})
	if err != nil {
		log.Fatal(err)
	}
	f, err := presence.NewFunction(presence.Config{Directory: dir})
	if err != nil {
		log.Fatal(err)
	}
	out, err := f.Handle(time.Now(), presence.AddClient{Client: directory.Client{User: alice, ID: "urn:uuid:1"}})
	if err != nil {
		log.Fatal(err)
	}
	for _, o := range out {
		if o, ok := o.(presence.Affiliated); ok {
			fmt.Println(o.Client.User, "joins", o.Group)
		}
	}
	fmt.Println(f.Affiliates(fire, false))
	// Output:
	// sip:alice@example.org joins sip:fire@example.org
	// [{sip:alice@example.org urn:uuid:1}]
}
