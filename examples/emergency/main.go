// Emergency runs the emergency machines of TS 24.379 annex G with no SIP and no
// network: an emergency call with an alert, a cancel that is refused, and one that
// is accepted.
package main

import (
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

func main() {
	m, err := emergency.NewMachine(emergency.Config{User: "sip:ada@example.org"})
	if err != nil {
		log.Fatal(err)
	}
	fire := emergency.Target{ID: "sip:fire@example.org"}

	step := func(what string, ev emergency.Event) {
		fmt.Println(what)
		out, err := m.Handle(time.Now(), ev)
		if err != nil {
			fmt.Println("  not allowed:", err)
		}
		for _, o := range out {
			switch o := o.(type) {
			case emergency.Send: // put the indications in your own signalling
				fmt.Printf("  send at %v priority, emergency-ind %t\n", *o.Priority, *o.Indications.Emergency)
			case emergency.Changed:
				fmt.Printf("  in emergency: %t; %v; %v; %v\n", o.To.MES, o.To.MEG, o.To.MEGC, o.To.MEA)
			}
		}
	}
	step("Ada presses the emergency button.", emergency.RequestCall{Target: fire, Level: emergency.Emergency, Alert: true})
	step("The server accepts.", emergency.CallAccepted{Target: fire})
	step("Ada cancels the call's emergency and her alert.", emergency.CancelCall{Target: fire, Alert: true})
	step("The server refuses.", emergency.CallRefused{Target: fire})
	step("Ada tries again.", emergency.CancelCall{Target: fire, Alert: true})
	step("The server accepts.", emergency.CallAccepted{Target: fire})
	step("Ada cancels once more.", emergency.CancelCall{Target: fire})
}
