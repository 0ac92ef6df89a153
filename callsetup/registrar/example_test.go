package registrar_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

func Example() {
	users, _ := directory.New([]directory.User{{ID: "sip:alice@example.org"}}, nil)
	r, err := registrar.NewFunction(registrar.Config{Domain: "example.org", Directory: users, Rand: rand.Reader})
	if err != nil {
		log.Fatal(err)
	}
	tokens := func(token string, _ callsetup.Service) (registrar.Holder, error) {
		if token != "from the identity server" {
			return registrar.Holder{}, errors.New("unknown token")
		}
		return registrar.Holder{User: "sip:alice@example.org"}, nil
	}

	req := &callsetup.Request{Method: callsetup.MethodRegister, URI: "sip:example.org"}
	req.Header.Add("To", "<sip:alice@example.org>")
	req.Header.Add("Contact", "<sip:192.0.2.7>")
	info, _ := (&mcpttinfo.Info{AccessToken: "from the identity server", ClientID: "urn:uuid:7"}).Marshal()
	req.Body.Add(mcpttinfo.ContentType, info)

	events := []registrar.Event{registrar.ReceiveRequest{Request: req, From: registrar.Origin{IP: netip.MustParseAddr("192.0.2.7"), Addr: "192.0.2.7:5060"}}}
	for ; len(events) > 0; events = events[1:] {
		outputs, _ := r.Handle(time.Now(), events[0])
		for _, o := range outputs {
			switch o := o.(type) {
			case registrar.Check:
				if err := o.Claim.Verify(time.Now(), nil, tokens); err != nil {
					log.Print(err)
				}
				events = append(events, registrar.Checked(o))
			case registrar.SendResponse:
				fmt.Println(o.Response.Status, o.Response.Header.Get("Contact"))
			case registrar.Authorized:
				fmt.Println("authorised:", o.Binding.Client())
			}
		}
	}
	// Output:
	// 200 <sip:192.0.2.7>;expires=3600
	// authorised: {sip:alice@example.org urn:uuid:7}
}
