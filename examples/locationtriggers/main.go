// Locationtriggers drives a location.Reporter along a boat's course across the date
// line, and prints the reports that the server's configuration calls for. It needs no
// network and no real time.
package main

import (
	"fmt"
	"log"
	"time"

	"github.com/go-mcptt/mcptt/location"
)

// What a server would send in a SIP MESSAGE.
const configuration = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Configuration>
  <NonEmergencyLocationInformation>
    <GeographicalCoordinate/><minimumIntervalLength>120</minimumIntervalLength>
  </NonEmergencyLocationInformation>
  <TriggeringCriteria>
    <CellChange><AnyCellChange TriggerId="new cell"/></CellChange>
    <PeriodicReport TriggerId="ten minutes">600</PeriodicReport>
    <GeographicalAreaChange><EnterSpecificAreaType TriggerId="harbour"><GeographicalArea><EllipsoidArcArea>
      <Center><longitude><threebytes>8390938</threebytes></longitude><latitude><threebytes>9954481</threebytes></latitude></Center>
      <Radius>2000</Radius><OffsetAngle>0</OffsetAngle><IncludedAngle>179</IncludedAngle>
    </EllipsoidArcArea></GeographicalArea></EnterSpecificAreaType></GeographicalAreaChange>
  </TriggeringCriteria>
</Configuration></location-info>`

func position(longitude float64) location.Event {
	return location.SetPosition{Position: location.Point{Latitude: -16.8, Longitude: longitude}}
}

func cell(n uint32) location.Event {
	return location.SetRadio{Radio: location.Radio{Cell: &location.ECGI{PLMN: location.PLMN{MCC: 1, MNC: 1}, Cell: n}}}
}

func main() {
	info, err := location.Parse([]byte(configuration))
	if err != nil {
		log.Fatal(err)
	}
	reporter, err := location.NewReporter(location.ReporterConfig{})
	if err != nil {
		log.Fatal(err)
	}
	handle := func(now time.Time, event location.Event) {
		outputs, err := reporter.Handle(now, event)
		if err != nil {
			log.Fatal(err)
		}
		for _, output := range outputs {
			if send, ok := output.(location.SendReport); ok {
				r := send.Report
				fmt.Printf(
					"%s %s report at %.2f: triggers %q, request %q\n",
					now.Format("15:04"),
					r.Type,
					r.Location.Position.Longitude,
					r.Triggers,
					r.ID,
				)
			}
		}
	}

	start := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	for _, step := range []struct {
		minute time.Duration
		event  location.Event
	}{
		{0, position(179.95)},
		{0, cell(1)},
		{0, location.ReceiveConfiguration{Configuration: *info.Configuration}},
		{1, cell(2)}, // within the minimum interval, so it waits
		{8, position(-179.99)},
		{15, position(-179.96)},
		{16, location.SetEmergency{Emergency: true}},
		{16, location.ReceiveRequest{Request: location.Request{ID: "7"}}},
	} {
		now := start.Add(step.minute * time.Minute)
		// A real program sets a timer for the deadline.
		for due, ok := reporter.Deadline(); ok && !due.After(now); due, ok = reporter.Deadline() {
			handle(due, location.Tick{})
		}
		handle(now, step.event)
	}
}
