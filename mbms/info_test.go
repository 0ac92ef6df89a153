package mbms_test

import (
	"encoding/xml"
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/internal/xmlio/xmltest"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/xmlext"
)

var (
	tmgiA = mbms.TMGI{Service: 0xa, MCC: "001", MNC: "01"}
	tmgiB = mbms.TMGI{Service: 0xb}
)

func usage(content string) []byte {
	return []byte(`<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0">` + content + `</mcptt-mbms-usage-info>`)
}

var body = xmltest.Body[mbms.Info]{
	Parse: mbms.Parse, Marshal: (*mbms.Info).Marshal,
	Values: []any{tmgiA, tmgiB, mbms.Listening, mbms.NotSuspending},
	Adjust: func(i *mbms.Info) {
		if i.Version |= 1; i.Suspension != nil {
			i.Suspension.Reported |= 1
		}
	},
}

func TestInfo(t *testing.T) { body.Check(t) }

func FuzzParse(f *testing.F) {
	body.Fuzz(f, string(usage(`<announcement><TMGI>00000B</TMGI><mbms-service-areas>0100010002</mbms-service-areas></announcement><GPMS>2</GPMS>`)))
}

func TestLiteralBodies(t *testing.T) {
	for content, info := range map[string]*mbms.Info{
		`<mbms-listening-status><mbms-listening-status>not-listening</mbms-listening-status><session-id>sip:s@x</session-id>` +
			`<general-purpose>false</general-purpose><TMGI>00000A00F110</TMGI></mbms-listening-status><version>1</version>`: {
			Listening: []mbms.ListeningStatus{{Status: mbms.NotListening, Sessions: []string{"sip:s@x"}, GeneralPurpose: new(false), TMGIs: []mbms.TMGI{tmgiA}}},
		},
		`<mbms-suspension-status><mbms-suspension-status>suspending</mbms-suspension-status><number-of-reported-bearers>2</number-of-reported-bearers>` +
			`<suspended-TMGI>00000B</suspended-TMGI><other-TMGI>00000A00F110</other-TMGI></mbms-suspension-status><version>1</version>`: {
			Suspension: &mbms.SuspensionStatus{Status: mbms.Suspending, Suspended: []mbms.TMGI{tmgiB}, Others: []mbms.TMGI{tmgiA}},
		},
		`<announcement><TMGI>00000B</TMGI><QCI>65</QCI><frequency>6300</frequency><mbms-service-areas><mbms-service-area-id>0000</mbms-service-area-id>` +
			`<mbms-service-area-id>01FF</mbms-service-area-id></mbms-service-areas><GPMS>2</GPMS><report-suspension>true</report-suspension>` +
			`<anyExt><mcptt-mbms-rohc></mcptt-mbms-rohc><max-cid>15</max-cid></anyExt></announcement><version>1</version>`: {
			Announcements: []mbms.Announcement{{
				TMGI: tmgiB, QCI: new(uint8(65)), Frequency: new(uint32(6300)), ServiceAreas: []mbms.ServiceArea{0, 511},
				GeneralPurpose: 2, ReportSuspension: new(true), ROHC: true, MaxCID: new(uint16(15)),
			}},
		},
		`<version>1</version><anyExt><mbms-explicitMuSiK-download><group>sip:g@x</group></mbms-explicitMuSiK-download></anyExt>`: {
			ExplicitMuSiK: &mbms.MuSiKDownload{Groups: []string{"sip:g@x"}},
		},
		`<version>1</version><anyExt><mbms-defaultMuSiK-download></mbms-defaultMuSiK-download></anyExt>`: {DefaultMuSiK: &mbms.MuSiKDownload{}},
	} {
		if got := string(body.Encode(t, info)); got != xml.Header+string(usage(content)) {
			t.Errorf("wrote\n%s\nwant\n%s", got, usage(content))
		}
		if info.Version = 1; info.Suspension != nil {
			info.Suspension.Reported = 2
		}
		body.Want(t, usage(content), info)
		var again mbms.Info
		data, err := xml.Marshal(info)
		if err := errors.Join(err, xml.Unmarshal(data, &again)); err != nil || !cmp.Equal(info, &again) {
			t.Errorf("through encoding/xml: %v\n%s", err, cmp.Diff(info, &again))
		}
	}
}

func TestServiceAreasAsText(t *testing.T) {
	for text, want := range map[string][]mbms.ServiceArea{"0": {0}, "00ff": {255}, "1, 2 a": {1, 2, 10}, "000007": {7}, "0100010002": {1, 2}, " ": nil} {
		body.Want(t, usage(`<GPMS>3</GPMS><announcement><new/><mbms-service-areas>`+text+`</mbms-service-areas><TMGI>00000b</TMGI></announcement>`),
			&mbms.Info{Announcements: []mbms.Announcement{{TMGI: tmgiB, ServiceAreas: want, GeneralPurpose: 3}}})
	}
}

func TestBadBodies(t *testing.T) {
	for content, want := range map[string]string{
		`<announcement/>`: "<TMGI> is missing",
		`<announcement><TMGI>12345</TMGI></announcement>`:                                                "6 or 12 hexadecimal digits",
		`<announcement><TMGI>00000B</TMGI><mbms-service-areas>north</mbms-service-areas></announcement>`: "north",
		`<mbms-listening-status><TMGI>00000B</TMGI></mbms-listening-status>`:                             "<mbms-listening-status> is missing",
	} {
		if _, err := mbms.Parse(usage(content)); !errors.Is(err, xmlext.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", content, err, want)
		}
	}
}
