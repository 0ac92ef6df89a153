package sipstack_test

import (
	"context"
	"fmt"
	"log"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/sipstack"
	"github.com/go-mcptt/mcptt/sipstack/useragent"
)

// A printer stands in for a SIP stack. It prints each request, and answers for the peer.
type printer struct{}

func (printer) Addr() netip.AddrPort                      { return netip.MustParseAddrPort("192.0.2.1:5060") }
func (printer) Open(context.Context, sipstack.User) error { return nil }
func (printer) Close()                                    {}

func (printer) Request(req *callsetup.Request, to sipstack.Peer, onResponse func(*callsetup.Response)) (cancel func()) {
	fmt.Println(req.Method, "by", to.Transport, "to", to.Addr)
	h := callsetup.Header{{Name: "Via", Value: "SIP/2.0/TCP 192.0.2.1"}, {Name: "To", Value: "<sip:bob@example.org>;tag=1"}}
	if req.Method == callsetup.MethodInvite {
		reliable := callsetup.Header{{Name: "Require", Value: "100rel"}, {Name: "RSeq", Value: "1"}}
		onResponse(&callsetup.Response{Status: 183, Header: append(reliable, h...)})
	}
	onResponse(&callsetup.Response{Status: 200, Header: h})
	return func() {}
}

func (printer) Ack(ack *callsetup.Request, _ sipstack.Peer) (again func()) {
	again = func() { fmt.Println(ack.Method) }
	again()
	return again
}

// A stack that knows only transactions gets PRACK, ACK and BYE from the library.
func Example() {
	ctx := context.Background()
	agent, err := useragent.New(ctx, useragent.Config{Stack: printer{}, Proxy: "sip:192.0.2.2;transport=tcp"})
	if err != nil {
		log.Fatal(err)
	}
	defer agent.Close()

	dialog := agent.Open(&callsetup.Request{Method: callsetup.MethodInvite, URI: "sip:bob@example.org"}, driver.Handler{})
	_ = agent.Drain(ctx) // fails only if ctx ends
	dialog.End(nil)
	_ = agent.Drain(ctx)
	// Output:
	// INVITE by TCP to 192.0.2.2:5060
	// PRACK by TCP to 192.0.2.2:5060
	// ACK
	// BYE by TCP to 192.0.2.2:5060
}
