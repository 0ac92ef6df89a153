package partner_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/signalling/partner"
)

// A printingLink stands for the SIP stack's way to a peer, which accepts every call.
type printingLink struct {
	driver.Stack
	peer string
}

func (l printingLink) Open(req *callsetup.Request, h driver.Handler) driver.Dialog {
	fmt.Println("to", l.peer+":", req.Method, req.URI, "as", req.Header.Get("P-Asserted-Identity"))
	answer, _ := callsetup.ParseMessage(wire(okFromControlling, peerSDP))
	h.Response(answer.(*callsetup.Response))
	return nil
}

// An arrival stands for a request that the SIP stack has received.
type arrival struct {
	driver.Incoming
	data []byte
}

func (a arrival) Request() *callsetup.Request {
	m, _ := callsetup.ParseMessage(a.data)
	return m.(*callsetup.Request)
}
func (arrival) Accept(driver.Handler) driver.Dialog { return nil }
func (arrival) Respond(res *callsetup.Response)     { fmt.Println("to the client:", res.Status) }

// Alice of the police calls a group that the fire service hosts.
func Example() {
	routes, err := partner.NewTable(map[string]*partner.Peer{"fire.example": {
		Name: "fire", Participating: "sip:pf@fire.example", Controlling: "sip:cf@fire.example",
		Opened: map[string]partner.Policy{alice: {}},
	}})
	if err != nil {
		log.Fatal(err)
	}
	users, err := directory.New([]directory.User{{ID: alice}}, nil)
	if err != nil {
		log.Fatal(err)
	}
	cfg := partner.Config{Routes: routes}
	cfg.Host, cfg.PSI, cfg.Directory, cfg.Rand = "police.example", "sip:pf@police.example", users, rand.Reader
	cfg.Clients = func(string) []directory.Client { return []directory.Client{aliceRadio} }
	cfg.IsAffiliated = func(directory.Client, string) bool { return true }
	cfg.OpenPorts = func(r participating.PortRequest) (participating.Ports, error) {
		at, port := netip.MustParseAddr("192.0.2.1"), 10000+4*uint16(r.Dialog)
		return participating.Ports{Speech: netip.AddrPortFrom(at, port), Floor: netip.AddrPortFrom(at, port+2)}, nil
	}
	machine, err := partner.NewParticipating(cfg)
	if err != nil {
		log.Fatal(err)
	}

	var loop driver.Loop
	defer loop.Do(loop.Close)
	route := func(to directory.Client) driver.Stack { return printingLink{peer: to.ID} }
	media := make(chan partner.Forward, 1)
	d := driver.New(driver.Config{Loop: &loop, Route: route}, machine, func(o partner.Output) {
		if forward, ok := o.(partner.Forward); ok {
			media <- forward
		}
	})
	d.ServeFrom(arrival{data: wire(clientInvite, clientSDP, info(prearranged+to("sip:engines@fire.example")))}, aliceRadio)
	forward := <-media
	loop.Do(func() { fmt.Println("speech between", forward.Client.Speech, "and", forward.Peer.Speech) })
	// Output:
	// to fire: INVITE sip:cf@fire.example as <sip:pf@police.example>
	// to the client: 200
	// speech between 203.0.113.9:50000 and 198.51.100.1:40000
}
