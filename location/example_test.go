package location_test

import (
	"bytes"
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
	fmt.Println(bytes.Contains(body, []byte(`<Request RequestId="7"`)))
	// Output: true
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
