package driver_test

import (
	"crypto/rand"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/driver"
)

// A printingStack stands for a SIP stack. It says what it sends, and makes up a 200.
type printingStack struct{ driver.Stack }

func (printingStack) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	fmt.Println(req.Method, req.URI)
	done(&callsetup.Response{Status: 200})
}

// The driver does all that is SIP. What is left for the program is the access token.
func Example() {
	machine, err := registration.NewMachine(registration.Config{
		User: "sip:alice@example.org", ClientID: "urn:uuid:7", Server: "sip:mcptt@example.org", Contact: "sip:192.0.2.7", Rand: rand.Reader,
	})
	if err != nil {
		log.Fatal(err)
	}
	var loop driver.Loop
	defer loop.Do(loop.Close)

	result := make(chan string, 1)
	var d *driver.Driver[registration.Event, registration.Output]
	d = driver.New(driver.Config{Loop: &loop, Stack: printingStack{}}, machine, func(o registration.Output) {
		switch o := o.(type) {
		case registration.NeedToken:
			d.Post(registration.Token{AccessToken: "from the identity server"})
		case registration.Authorized:
			result <- "authorised"
		case registration.Failed:
			result <- o.Err.Error()
		}
	})
	d.Post(registration.Start{})
	fmt.Println(<-result)
	// Output:
	// REGISTER sip:example.org
	// PUBLISH sip:mcptt@example.org
	// authorised
}
