package location_test

import (
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/location"
)

func ExampleParse() {
	info, err := location.Parse([]byte(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0">
	  <Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate>
	    <longitude type="Normal"><threebytes>7047097</threebytes></longitude>
	    <latitude type="Normal"><threebytes>11544284</threebytes></latitude>
	  </CurrentCoordinate></CurrentLocation></Report>
	</location-info>`))
	if err != nil {
		log.Fatal(err)
	}
	at := info.Report.Location.Position
	fmt.Printf("%s at %.3f, %.3f\n", info.Report.Type, at.Latitude, at.Longitude)
	// Output: Emergency at -33.857, 151.214
}

func ExampleInfo_Marshal() {
	body, err := (&location.Info{Request: &location.Request{ID: "7"}}).Marshal()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s", body)
	// Output:
	// <?xml version="1.0" encoding="UTF-8"?>
	// <location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Request RequestId="7"></Request></location-info>
}

func ExampleReporter() {
	reporter, err := location.NewReporter(location.ReporterConfig{})
	if err != nil {
		log.Fatal(err)
	}
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	for _, event := range []location.Event{
		location.ReceiveConfiguration{Configuration: location.Configuration{
			Triggers: location.Triggers{Travelled: &location.Distance{ID: "moved", Metres: 500}},
		}},
		location.SetPosition{Position: location.Point{Latitude: 59.910, Longitude: 10.75}},
		location.SetPosition{Position: location.Point{Latitude: 59.912, Longitude: 10.75}},
		location.SetPosition{Position: location.Point{Latitude: 59.915, Longitude: 10.75}},
	} {
		now = now.Add(time.Minute)
		outputs, err := reporter.Handle(now, event)
		if err != nil {
			log.Fatal(err)
		}
		for _, output := range outputs {
			if send, ok := output.(location.SendReport); ok {
				fmt.Println(now.Format(time.TimeOnly), send.Report.Triggers, send.Report.Location.Position.Latitude)
			}
		}
	}
	// Output: 12:04:00 [moved] 59.915
}

func ExampleArea_Contains() {
	taveuni := location.Area{Arc: &location.Arc{Center: location.Point{Latitude: -16.85, Longitude: 179.98}, Radius: 25000}}
	fmt.Println(taveuni.Contains(location.Point{Latitude: -16.8, Longitude: -179.9}))
	// Output: true
}

func ExampleTracker() {
	tracker, err := location.NewTracker(location.TrackerConfig{})
	if err != nil {
		log.Fatal(err)
	}
	radio := location.Client{User: "sip:alice@example.org"}
	for _, event := range []location.Event{
		location.AddClient{Client: radio},
		location.Locate{Client: radio},
		location.ReceiveReport{Client: radio, Report: location.Report{ID: "1"}},
	} {
		outputs, err := tracker.Handle(time.Time{}, event)
		if err != nil {
			log.Fatal(err)
		}
		for _, output := range outputs {
			switch o := output.(type) {
			case location.SendRequest:
				fmt.Println("send request", o.Request.ID)
			case location.Located:
				fmt.Println("report from", o.Sighting.Client.User, "as asked:", o.Asked)
			}
		}
	}
	// Output:
	// send request 1
	// report from sip:alice@example.org as asked: true
}
