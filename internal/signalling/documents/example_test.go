package documents_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/signalling/documents"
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
				notify := &callsetup.Request{Body: callsetup.Body{{ContentType: config.XCAPDiffContentType, Data: diff}}}
				events = append(events, documents.Answered{ID: o.ID}, documents.Notified{ID: o.ID, Request: notify})
			case *documents.Fetch:
				fmt.Println("GET", o.URL)
				o.Take(documents.Response{Status: 200, ETag: `"1"`, Body: group})
				events = append(events, documents.Fetched{Fetch: o})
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

func ExampleDeleteGroup() {
	o, err := documents.DeleteGroup(&config.InitialConfig{GMSRoot: "https://example.org/xcap-root"}, "sip:flood@example.org", "7")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(o.Method, o.URL, o.Header.Get("If-Match"))
	// Output: DELETE https://example.org/xcap-root/org.openmobilealliance.groups/global/byGroupID/sip:flood@example.org "7"
}
