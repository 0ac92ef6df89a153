package emergency_test

import (
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

func Example() {
	m, err := emergency.NewMachine(emergency.Config{User: "sip:ada@example.org"})
	if err != nil {
		log.Fatal(err)
	}
	fire := emergency.Target{ID: "sip:fire@example.org"}
	for _, ev := range []emergency.Event{
		emergency.RequestCall{Target: fire, Level: emergency.Emergency},
		emergency.CallAccepted{Target: fire},
	} {
		out, err := m.Handle(time.Now(), ev)
		if err != nil {
			log.Fatal(err)
		}
		for _, o := range out {
			switch o := o.(type) {
			case emergency.Send:
				fmt.Println("send emergency-ind", *o.Indications.Emergency)
			case emergency.Changed:
				fmt.Println(o.To.MEG, "/", o.To.MEGC)
			}
		}
	}
	// Output:
	// send emergency-ind true
	// MEG 4: confirm-pending / MEGC 2: emergency-call-requested
	// MEG 2: in-progress / MEGC 3: emergency-call-granted
}
