package registration_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registration"
)

func Example() {
	m, err := registration.NewMachine(registration.Config{
		User: "sip:alice@example.org", ClientID: "urn:uuid:7", Server: "sip:mcptt@example.org", Contact: "sip:192.0.2.7", Rand: rand.Reader,
	})
	if err != nil {
		log.Fatal(err)
	}
	for events := []registration.Event{registration.Start{}}; len(events) > 0; events = events[1:] {
		outputs, _ := m.Handle(time.Now(), events[0])
		for _, o := range outputs {
			switch o := o.(type) {
			case registration.NeedToken:
				events = append(events, registration.Token{AccessToken: "from the identity server"})
			case registration.SendSIP: // package driver gives this to your SIP stack
				send := o.Output.(callsetup.SendRequest)
				fmt.Println(send.Request.Method, send.Request.URI)
				ok := callsetup.ReceiveResponse{ID: send.ID, Response: &callsetup.Response{Status: 200}}
				events = append(events, registration.ReceiveSIP{Event: ok})
			}
		}
	}
	fmt.Println(m.State())
	// Output:
	// REGISTER sip:example.org
	// PUBLISH sip:mcptt@example.org
	// ready
}
