//go:build interop

package location_test

import (
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/location"
)

func TestSchemaAcceptsOutput(t *testing.T) {
	// The schema's own slips rule these out: see the package comment.
	full := body.Full()
	full.Report.Location.Velocity, full.Report.Location.SelectionArea = nil, nil
	for _, t := range []*location.Triggers{&full.Configuration.Triggers, full.Configuration.EmergencyTriggers} {
		t.EnterSelectionArea, t.ExitSelectionArea, t.EnterNRTrackingArea, t.ExitNRTrackingArea = nil, nil, nil, nil
		t.Adaptive.InactivePersistence = nil
	}
	inRelease18 := reference.Release18(t, "24.379_F.3.2")
	for _, info := range []*location.Info{
		{}, {Configuration: &location.Configuration{Emergency: &location.Content{}}}, {Request: &location.Request{}}, {Report: &location.Report{}},
		{Configuration: full.Configuration}, {Request: full.Request}, {Report: full.Report},
	} {
		reference.ValidateXML(t, "driver/location.xsd", body.Encode(t, info))
		if info.Request != nil { // a later version of Release 18 has added the rest
			info.Request = &location.Request{ID: info.Request.ID}
		} else if info.Report != nil {
			info.Report.User = ""
		}
		inRelease18(body.Encode(t, info))
	}
}

func TestReportOfAnotherStack(t *testing.T) {
	body.Want(t, reference.Read(t, "interop", "xml", "location-info-openmcx-report.xml"), &location.Info{Report: &location.Report{
		Type: location.NonEmergency, Location: location.Location{Position: &location.Point{Longitude: 90}},
	}})
}
