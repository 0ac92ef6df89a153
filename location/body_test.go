package location_test

import (
	"encoding/xml"
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/internal/xmlio/xmltest"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/xmlext"
)

var (
	home   = location.PLMN{MCC: 234, MNC: 15}
	abroad = location.PLMN{MCC: 310, MNC: 260}
)

var body = xmltest.Body[location.Info]{
	Parse:   location.Parse,
	Marshal: (*location.Info).Marshal,
	Values: []any{
		home, abroad, location.ECGI{PLMN: home, Cell: 1<<28 - 1}, location.NCGI{PLMN: abroad, Cell: 1<<36 - 1},
		location.TrackingArea{PLMN: home, Code: 7}, location.NRTrackingArea(0xabcdef), location.SelectionArea(1),
		location.Velocity{Bearing: 359, Speed: 120, VerticalSpeed: -3, Uncertainty: 2, VerticalUncertainty: 255},
		location.Full, location.Update, location.Emergency, location.NonEmergency, location.MBSToMBMS,
	},
	Fields: map[string][]any{
		"Longitude": {-180.0, 0.0, location.DecodeLongitude(0x123456)}, "Latitude": {0.0, location.DecodeLatitude(0xfedcba)},
		"HorizontalAccuracy": {0.0}, "VerticalAccuracy": {0.0},
		"Offset": {uint16(0), uint16(358)}, "Included": {uint16(2), uint16(360)},
		"InnerBorder": {uint8(127)}, "OuterBorder": {uint8(1)}, "MinInterval": {time.Second, time.Hour},
	},
	Adjust: func(i *location.Info) {
		if c := i.Configuration; c != nil {
			closePolygons(&c.Triggers)
			closePolygons(c.EmergencyTriggers)
		}
	},
}

func closePolygons(t *location.Triggers) {
	if t == nil {
		return
	}
	for _, list := range [][]location.AreaTrigger{t.EnterArea, t.ExitArea} {
		for i := range list {
			if corners := list[i].Area.Polygon; len(corners) > 0 {
				list[i].Area.Polygon = append(corners, corners[0], corners[0])
			}
		}
	}
}

func TestBody(t *testing.T)  { body.Check(t) }
func FuzzParse(f *testing.F) { body.Fuzz(f, literalReport, literalConfiguration) }

const literalReport = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportID="4" ReportType="Emergency">` +
	`<TriggerId>t</TriggerId><CurrentLocation>` +
	`<CurrentServingEcgi type="Normal"><Ecgi>2340150000000000000000000000000101</Ecgi></CurrentServingEcgi><CurrentCoordinate>` +
	`<longitude type="Normal"><threebytes>12582912</threebytes></longitude>` +
	`<latitude type="Normal"><threebytes>12582912</threebytes></latitude>` +
	`</CurrentCoordinate></CurrentLocation></Report></location-info>`

const literalConfiguration = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Configuration ConfigScope="Update">` +
	`<NonEmergencyLocationInformation><ServingEcgi></ServingEcgi><minimumIntervalLength>25</minimumIntervalLength></NonEmergencyLocationInformation>` +
	`<TriggeringCriteria><PlmnChange><EnterSpecificPlmn TriggerId="in">310260</EnterSpecificPlmn></PlmnChange>` +
	`<PeriodicReport TriggerId="p">60</PeriodicReport><GeographicalAreaChange></GeographicalAreaChange>` +
	`</TriggeringCriteria></Configuration></location-info>`

func TestLiteralBodies(t *testing.T) {
	for text, info := range map[string]*location.Info{
		literalReport: {Report: &location.Report{ID: "4", Type: location.Emergency, Triggers: []string{"t"}, Location: location.Location{
			Cell: &location.ECGI{PLMN: home, Cell: 5}, Position: &location.Point{Latitude: -45, Longitude: -90},
		}}},
		literalConfiguration: {Configuration: &location.Configuration{
			Scope: location.Update, NonEmergency: &location.Content{Cell: true, MinInterval: 25 * time.Second},
			Triggers: location.Triggers{
				EnterPLMN: []location.Place[location.PLMN]{{ID: "in", Place: abroad}}, Periodic: &location.Period{ID: "p", Every: time.Minute},
			},
		}},
	} {
		body.Want(t, []byte(text), info)
		if got := string(body.Encode(t, info)); got != xml.Header+text {
			t.Errorf("wrote\n%s\nwant\n%s", got, text)
		}
		var again location.Info
		data, err := xml.Marshal(info)
		if err := errors.Join(err, xml.Unmarshal(data, &again)); err != nil || !cmp.Equal(info, &again) {
			t.Errorf("through encoding/xml: %v\n%s", err, cmp.Diff(info, &again))
		}
	}
}

func TestQuirks(t *testing.T) {
	body.Want(t, []byte(`<l:location-info xmlns:l="urn:3gpp:ns:mcpttLocationInfo:1.0"><l:Report><l:New/><l:CurrentLocation><l:CurrentCoordinate>
		<l:latitude> 4194304 </l:latitude><l:longitude><l:threebytes>8388608</l:threebytes></l:longitude></l:CurrentCoordinate>
		<l:CurrentServingEcgi>234150000000000000000000000000101</l:CurrentServingEcgi></l:CurrentLocation>
		<l:TriggerID>t</l:TriggerID></l:Report></l:location-info>`),
		&location.Info{Report: &location.Report{Triggers: []string{"t"}, Location: location.Location{
			Cell: &location.ECGI{PLMN: home, Cell: 5}, Position: &location.Point{Latitude: 45, Longitude: -180},
		}}})
	body.Want(t, []byte(`<location-info><Configuration><TriggeringCriteria><PLMNChange><AnyPLMNChange TriggerId="p"/></PLMNChange></TriggeringCriteria>
		<EmergencyLocationInformation><GeographicalCordinate/></EmergencyLocationInformation></Configuration></location-info>`),
		&location.Info{Configuration: &location.Configuration{
			Emergency: &location.Content{Position: true}, Triggers: location.Triggers{AnyPLMN: &location.Trigger{ID: "p"}},
		}})
}

func TestEncryptedPositionIsVisible(t *testing.T) {
	text := strings.Replace(literalReport, `<latitude type="Normal"><threebytes>12582912</threebytes>`,
		`<latitude type="Encrypted"><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#">c2VjcmV0</EncryptedData>`, 1)
	info, err := location.Parse([]byte(text))
	if !errors.Is(err, xmlext.ErrEncrypted) || !info.Extra.IsEncrypted("latitude") {
		t.Fatalf("Parse = %+v, %v", info, err)
	}
	if again := string(body.Encode(t, info)); !strings.Contains(again, "c2VjcmV0") || strings.Count(again, "<threebytes>") != 1 {
		t.Errorf("not carried unchanged: %s", again)
	}
}

func TestBadValues(t *testing.T) {
	for _, c := range [][3]string{
		{"12582912", "16777216", "0 to 16777215"},
		{"0000101<", "0000102<", "28 binary digits"},
		{`<latitude type="Normal"><threebytes>12582912</threebytes></latitude>`, "", "<latitude> is missing"},
	} {
		if _, err := location.Parse([]byte(strings.Replace(literalReport, c[0], c[1], 1))); !errors.Is(err, xmlext.ErrInvalid) || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %s: %v, want %q", c[1], err, c[2])
		}
	}
	report := func(l location.Location) *location.Info { return &location.Info{Report: &location.Report{Location: l}} }
	area := func(a location.Area) *location.Info {
		return &location.Info{Configuration: &location.Configuration{Triggers: location.Triggers{ExitArea: []location.AreaTrigger{{Area: a}}}}}
	}
	for want, info := range map[string]*location.Info{
		"latitude":  report(location.Location{Position: &location.Point{Latitude: math.NaN()}}),
		"longitude": report(location.Location{Position: &location.Point{Longitude: 180.1}}),
		"28 bits":   report(location.Location{Cell: &location.ECGI{Cell: 1 << 28}}),
		"bearing":   report(location.Location{Velocity: &location.Velocity{Bearing: 360}}),
		"2 corners": area(location.Area{Polygon: make([]location.Point, 2)}),
		"127 m":     area(location.Area{InnerBorder: 128}),
		"offset":    area(location.Area{Arc: &location.Arc{Offset: 360}}),
		"negative":  {Configuration: &location.Configuration{Emergency: &location.Content{MinInterval: -1}}},
	} {
		if _, err := info.Marshal(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Marshal: %v, want %q", err, want)
		}
	}
}

func TestCoordinates(t *testing.T) {
	for _, c := range []struct {
		latitude, longitude float64
		north, east         uint32
	}{
		{0, 0, 0, 0},
		{48, 2, 4473924, 93206},
		{-45, -90, 0xc00000, 0xc00000},
		{90, 180, 0x7fffff, 0x800000},
		{-90, -0.00001, 0xffffff, 0xffffff},
	} {
		north, err1 := location.EncodeLatitude(c.latitude)
		east, err2 := location.EncodeLongitude(c.longitude)
		back := location.Point{Latitude: location.DecodeLatitude(north), Longitude: location.DecodeLongitude(east)}
		if err1 != nil || err2 != nil || north != c.north || east != c.east || back.Distance(at(c.latitude, c.longitude)) > 2.7 {
			t.Errorf("%+v: got %#x, %#x, which is %+v; %v, %v", c, north, east, back, err1, err2)
		}
	}
	if _, err := location.EncodeLatitude(90.5); !errors.Is(err, location.ErrOutOfRange) {
		t.Errorf("latitude 90.5: %v", err)
	}
}

// TS 23.032 tables 1 and 2 give 57.3 m for horizontal code 20, and 28.7 m for vertical code 20.
func TestAccuracyAndVelocityCodes(t *testing.T) {
	text := string(body.Encode(t, &location.Info{Report: &location.Report{Location: location.Location{
		Position: &location.Point{HorizontalAccuracy: new(57.0), VerticalAccuracy: new(28.5)},
		Velocity: &location.Velocity{Bearing: 270, Speed: 300, VerticalSpeed: -5, Uncertainty: 1, VerticalUncertainty: 2},
	}}}))
	if strings.Count(text, "<onebyteunsignedhalfrange>20<") != 2 || !strings.Contains(text, ">330E012C050102<") {
		t.Errorf("wrote %s", text)
	}
}
