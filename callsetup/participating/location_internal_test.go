package participating

import (
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/location"
)

// TS 24.379 13.2.5.
func TestAUsersLocationRequestOrConfigurationIsNotPassedOn(t *testing.T) {
	for content, want := range map[string]bool{
		`<Request RequestId="1"/>`: false,
		`<Configuration/>`:         false,
		`<Configuration>`:          false,
		`<Report ReportType="Emergency"><CurrentLocation/></Report>`:                               true,
		`<Report ReportType="Emergency"><TriggerId>Request</TriggerId><CurrentLocation/></Report>`: true,
	} {
		var body callsetup.Body
		body.Add(location.ContentType, []byte(`<location-info xmlns="`+location.Namespace+`">`+content+`</location-info>`))
		if got := locationOf(body) != nil; got != want {
			t.Errorf("%s: passed on: %v", content, got)
		}
	}
}
