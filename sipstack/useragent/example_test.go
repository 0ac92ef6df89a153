package useragent_test

import (
	"context"
	"fmt"
	"log"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/sipstack/useragent"
)

// A client sends a MESSAGE, and the server calls it back on the way that the MESSAGE came by.
func Example() {
	ctx := context.Background()
	requests := make(chan *useragent.Incoming)
	server, err := useragent.New(ctx, useragent.Config{Addr: "127.0.0.1:0", OnRequest: func(in *useragent.Incoming) { requests <- in }})
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()

	ended := make(chan string)
	client, err := useragent.New(ctx, useragent.Config{
		Addr: "127.0.0.1:0", Proxy: "sip:" + server.Addr().String() + ";transport=tcp",
		OnRequest: func(invite *useragent.Incoming) {
			invite.Accept(driver.Handler{Request: func(bye driver.Incoming) {
				bye.Respond(&callsetup.Response{Status: 200})
				ended <- bye.Request().Header.Get("Reason")
			}})
			invite.Respond(&callsetup.Response{Status: 200})
		},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()

	client.Send(&callsetup.Request{Method: callsetup.MethodMessage, URI: "sip:mcptt@example.org"}, nil)
	message := <-requests
	message.Respond(&callsetup.Response{Status: 200})
	fmt.Println(message.Request().Method, "by", message.From().Transport)

	dialog := server.To(message).Open(&callsetup.Request{Method: callsetup.MethodInvite, URI: client.Contact()}, driver.Handler{
		Response: func(res *callsetup.Response) { fmt.Println("INVITE:", res.Status) },
	})
	_ = server.Drain(ctx) // fails only if ctx ends
	dialog.End(&callsetup.Request{Method: callsetup.MethodBye, Header: callsetup.Header{{Name: "Reason", Value: "SIP;cause=200"}}})
	fmt.Println("BYE:", <-ended)
	// Output:
	// MESSAGE by TCP
	// INVITE: 200
	// BYE: SIP;cause=200
}
