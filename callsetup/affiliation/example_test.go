package affiliation_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
)

func Example() {
	m, err := affiliation.NewMachine(affiliation.Config{
		User: "sip:alice@example.org", ClientID: "urn:uuid:1", Server: "sip:mcptt@example.org", ManualWatch: true, Rand: rand.Reader,
	})
	if err != nil {
		log.Fatal(err)
	}
	events := []affiliation.Event{affiliation.Affiliate{Result: m.NewID(), Change: affiliation.Change{Join: []string{"sip:fire@example.org"}}}}
	for ; len(events) > 0; events = events[1:] {
		out, err := m.Handle(time.Now(), events[0])
		if err != nil {
			log.Fatal(err)
		}
		for _, o := range out {
			switch o := o.(type) {
			case affiliation.SendRequest: // a SIP stack would send it
				fmt.Println(o.Request.Method, o.Request.URI)
				events = append(events, affiliation.ReceiveResponse{ID: o.ID, Response: &callsetup.Response{Status: 200}})
			case affiliation.Completed:
				fmt.Println(m.Affiliations(""), o.Err)
			}
		}
	}
	// Output:
	// PUBLISH sip:mcptt@example.org
	// [{sip:fire@example.org urn:uuid:1 affiliated}] <nil>
}
