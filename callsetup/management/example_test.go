package management_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/config"
)

// A dispatcher creates a group. The answer waits for the store.
func Example() {
	dir, err := directory.New([]directory.User{{ID: "sip:alice@example.org", Rights: directory.DispatcherRights()}}, nil)
	if err != nil {
		log.Fatal(err)
	}
	f, err := management.NewFunction(management.Config{
		Directory: dir, Rand: rand.Reader, Domain: "example.org", Root: "https://example.org/xcap-root/", GMS: "sip:gms@example.org",
	})
	if err != nil {
		log.Fatal(err)
	}
	document, _ := (&config.Group{URI: "sip:flood@example.org", Members: []config.Member{{URI: "sip:alice@example.org"}}}).Marshal()
	events := []management.Event{management.ReceiveHTTP{
		ID: f.NewID(), From: registrar.Holder{User: "sip:alice@example.org"},
		Method: "PUT", Path: config.NewGroupPath("sip:alice@example.org", "flood.xml"), ContentType: config.GroupContentType, Body: document,
	}}
	for ; len(events) > 0; events = events[1:] {
		outputs, _ := f.Handle(time.Now(), events[0])
		for _, o := range outputs {
			switch o := o.(type) {
			case management.Save:
				fmt.Println("save", slices.Collect(maps.Keys(o.Records)))
				events = append(events, management.Saved{})
			case management.SendHTTP:
				fmt.Println("answer", o.Status, dir.GroupsOf("sip:alice@example.org"))
			}
		}
	}
	// Output:
	// save [groups/sip:flood@example.org]
	// answer 201 [sip:flood@example.org]
}
