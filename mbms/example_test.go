package mbms_test

import (
	"fmt"
	"log"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/mbms"
)

func ExampleParseMessages() {
	messages, err := mbms.ParseMessages([]byte("\x81\xcc\x00\x05\x00\x00\x00\x01MCMC\x02\x0asip:fire@x"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(messages[0])
	// Output: Unmap Group To Bearer: group "sip:fire@x"
}

func ExampleParse() {
	info, err := mbms.Parse([]byte(`<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0">
	  <announcement><TMGI>0F0F0F32F451</TMGI></announcement>
	</mcptt-mbms-usage-info>`))
	if err != nil {
		log.Fatal(err)
	}
	a := info.Announcements[0]
	fmt.Println(a.TMGI, "cancelled:", len(a.ServiceAreas) == 0)
	// Output: 0F0F0F in 234-15 cancelled: true
}

func ExampleListener() {
	listener, err := mbms.NewListener(mbms.ListenerConfig{})
	if err != nil {
		log.Fatal(err)
	}
	outputs, err := listener.Handle(time.Now(), mbms.ReceiveAnnouncement{
		Announcement: mbms.Announcement{TMGI: mbms.TMGI{Service: 1}, ServiceAreas: []mbms.ServiceArea{mbms.WholeNetwork}},
		Control:      netip.MustParseAddrPort("239.1.1.1:5000"),
		From:         "sip:mbms@example.org",
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, output := range outputs {
		switch o := output.(type) {
		case mbms.Join:
			fmt.Println("join", o.Address)
		case mbms.SendStatus:
			fmt.Println("tell", o.To, o.Info.Listening[0].Status)
		}
	}
	// Output:
	// join 239.1.1.1:5000
	// tell sip:mbms@example.org listening
}

func ExampleScheduler() {
	scheduler, err := mbms.NewScheduler(mbms.SchedulerConfig{})
	if err != nil {
		log.Fatal(err)
	}
	for _, event := range []mbms.Event{
		mbms.AddBearer{Bearer: mbms.Bearer{TMGI: mbms.TMGI{Service: 1}, Control: netip.MustParseAddrPort("239.1.1.1:5000")}},
		mbms.AddMember{Group: "sip:fire@x", Session: "sip:call@x", Client: mbms.Client{User: "sip:alice@x"}},
		mbms.SetMulticast{Session: "sip:call@x", On: true},
	} {
		outputs, err := scheduler.Handle(time.Now(), event)
		if err != nil {
			log.Fatal(err)
		}
		for _, output := range outputs {
			if send, ok := output.(mbms.SendControl); ok {
				fmt.Println(send.Message)
			}
		}
	}
	// Output: Map Group To Bearer: group "sip:fire@x", TMGI 000001, speech 239.1.1.1:5002 (line 3), floor 239.1.1.1:5004 (line 1)
}
