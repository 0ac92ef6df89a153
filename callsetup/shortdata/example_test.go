package shortdata_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/mcdata"
)

// A message from a client, through the server.
func Example() {
	const alice, bob, psi = "sip:alice@example.org", "sip:bob@example.org", "sip:mcdata@example.org"
	users, err := directory.New([]directory.User{{ID: alice, Rights: directory.StandardRights()}, {ID: bob}}, nil)
	if err != nil {
		log.Fatal(err)
	}
	server, err := shortdata.NewFunction(shortdata.FunctionConfig{
		Directory: users, PSI: psi,
		Clients:    func(user string) []directory.Client { return []directory.Client{{User: user, ID: "radio"}} },
		Affiliates: func(string) []directory.Client { return nil },
	})
	if err != nil {
		log.Fatal(err)
	}
	radio, err := shortdata.NewMachine(shortdata.Config{User: alice, ClientID: "radio", Server: psi, Rand: rand.Reader})
	if err != nil {
		log.Fatal(err)
	}

	now := time.Now()
	out, err := radio.Handle(now, shortdata.Post{Message: shortdata.Message{To: bob, Payloads: mcdata.Text("Gate 4").Payloads}})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("encrypted:", out[0].(shortdata.Posted).Message.Encrypted)

	out, err = server.Handle(now, shortdata.ReceiveRequest{Client: directory.Client{User: alice, ID: "radio"}, Request: out[1].(shortdata.SendRequest).Request})
	if err != nil {
		log.Fatal(err)
	}
	for _, o := range out {
		switch o := o.(type) {
		case shortdata.SendResponse:
			fmt.Println(o.Response.Status)
		case shortdata.SendRequest:
			fmt.Println(o.Request.Method, "to", o.Client.User)
		}
	}
	// Output:
	// encrypted: false
	// 202
	// MESSAGE to sip:bob@example.org
}
