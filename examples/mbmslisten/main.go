// Mbmslisten drives an mbms.Listener through a call that moves onto a multicast bearer
// and off it again, and prints what a client would do. It needs no network and no
// real time.
package main

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/mbms"
)

const group = "sip:fire@example.org"

var (
	bearer  = mbms.TMGI{Service: 1, MCC: "001", MNC: "01"}
	control = netip.MustParseAddrPort("239.1.1.1:5000")
)

func main() {
	listener, err := mbms.NewListener(mbms.ListenerConfig{})
	if err != nil {
		log.Fatal(err)
	}
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	handle := func(what string, event mbms.Event) {
		fmt.Println(what)
		outputs, err := listener.Handle(now, event)
		if err != nil {
			log.Fatal(err)
		}
		for _, output := range outputs {
			carryOut(output)
		}
	}

	handle("A call begins on unicast.", mbms.CallJoined{Group: group, Session: "sip:call-1@example.org"})
	handle("The server announces a bearer.", mbms.ReceiveAnnouncement{
		Announcement: mbms.Announcement{TMGI: bearer, ServiceAreas: []mbms.ServiceArea{mbms.WholeNetwork}},
		Control:      control,
	})
	// From a socket, mbms.ParseMessages gives these.
	mapping := mbms.ReceiveControl{On: control, Message: &mbms.MapGroup{
		Group: group, TMGI: bearer, Subchannel: mbms.Subchannel{AudioLine: 1, Address: control.Addr(), MediaPort: 5002},
	}}
	handle("It maps the group to the bearer.", mapping)
	handle("It repeats that.", mapping)

	fmt.Println("For a moment, speech comes both ways.")
	var duplicates mbms.Duplicates
	for _, sequence := range []uint16{7, 8, 7, 8, 9} {
		if !duplicates.Media(now, 0x1234, sequence) {
			fmt.Println("  play packet", sequence)
		}
	}

	now, _ = listener.Deadline()
	handle("The bearer falls silent.", mbms.Tick{})
}

func carryOut(output mbms.Output) {
	switch o := output.(type) {
	case mbms.Join:
		fmt.Println("  join", o.Address)
	case mbms.Leave:
		fmt.Println("  leave", o.Address)
	case mbms.SendStatus:
		status := o.Info.Listening[0]
		fmt.Println("  report", status.Status, "on", status.TMGIs[0], status.Sessions)
	}
}
