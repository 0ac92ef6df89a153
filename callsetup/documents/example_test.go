package documents_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/documents"
	"github.com/go-mcptt/mcptt/config"
)

// A client follows one group. The replies stand for a SIP stack, an HTTP client and a GMS.
func Example() {
	m, err := documents.NewMachine(documents.Config{
		User: "sip:alice@example.org", Contact: "sip:192.0.2.10", Rand: rand.Reader,
		Initial: &config.InitialConfig{GMSURI: "sip:gms@example.org", GMSRoot: "https://example.org/xcap-root"},
	})
	if err != nil {
		log.Fatal(err)
	}
	diff, _ := (&config.XCAPDiff{Documents: []config.DocumentChange{{Selector: config.GroupPath("sip:fire@example.org").String(), NewETag: "1"}}}).Marshal()
	group, _ := (&config.Group{URI: "sip:fire@example.org", DisplayName: "Fire"}).Marshal()

	for events := []documents.Event{documents.Start{Groups: []string{"sip:fire@example.org"}}}; len(events) > 0; events = events[1:] {
		outputs, _ := m.Handle(time.Now(), events[0])
		for _, o := range outputs {
			switch o := o.(type) {
			case *documents.Subscribe:
				events = append(events, o.Run(rand.Reader, time.Now(), "access token", nil, nil))
			case documents.SendSIP: // package driver gives this to your SIP stack
				if open, ok := o.Output.(callsetup.OpenDialog); ok {
					notify := &callsetup.Request{Body: callsetup.Body{{ContentType: config.XCAPDiffContentType, Data: diff}}}
					events = append(events,
						documents.ReceiveSIP{Event: callsetup.ReceiveResponse{ID: open.Dialog, Response: &callsetup.Response{Status: 200}}},
						documents.ReceiveSIP{Event: callsetup.ReceiveRequest{Dialog: open.Dialog, Request: notify}})
				}
			case *documents.Fetch:
				fmt.Println("GET", o.URL)
				events = append(events, o.Take(documents.Response{Status: 200, ETag: `"1"`, Body: group}))
			case documents.Changed:
				fmt.Println("in force:", o.Group.DisplayName)
			case documents.Ready:
				fmt.Println("ready")
			}
		}
	}
	// Output:
	// GET https://example.org/xcap-root/org.openmobilealliance.groups/global/byGroupID/sip:fire@example.org
	// in force: Fire
	// ready
}
