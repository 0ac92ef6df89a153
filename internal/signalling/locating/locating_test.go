package locating_test

import (
	"errors"
	"fmt"
	"log"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/locating"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

func Example() {
	req, err := locating.RequestMessage("sip:mcptt@example.org", location.SendRequest{
		To: location.Client{User: "sip:alice@example.org"}, Request: location.Request{ID: "1"},
	})
	if err != nil {
		log.Fatal(err)
	}
	// At the client:
	if events, err := locating.ReadCommands(req); locating.Is(req) && err == nil {
		fmt.Println("request", events[0].(location.ReceiveRequest).Request.ID)
	}
	// Output: request 1
}

func message(params, content string) *callsetup.Request {
	req := &callsetup.Request{Method: callsetup.MethodMessage}
	req.Header.Add("P-Asserted-Identity", `<tel:+1>, "PF" <sip:pf@x>`)
	req.Body.Add(mcpttinfo.ContentType, []byte("<mcpttinfo><mcptt-Params>"+params+"</mcptt-Params></mcpttinfo>"))
	req.Body.Add(location.ContentType, []byte("<location-info>"+content+"</location-info>"))
	return req
}

func TestAnotherUserCannotCommandAClient(t *testing.T) {
	const area = "<emergency-alert-area-ind>true</emergency-alert-area-ind>"
	for params, want := range map[string]bool{
		"": true, "<alert-ind>true</alert-ind>": false, "<request-type>private-call-call-back-request</request-type>": false,
		"<response-type>private-call-call-back-response</response-type>": false, "<alert-ind>maybe</alert-ind>": false,
	} {
		req := message(params+area, `<Request RequestId="1"/>`)
		if _, notice := locating.ReadNotice(req); locating.Is(req) != want || notice != want {
			t.Errorf("with %q: Is %v, notice %v", params, locating.Is(req), notice)
		}
	}
}

func TestReadCommands(t *testing.T) {
	events, err := locating.ReadCommands(message("", `<Request RequestId="1"/><Configuration/>`))
	if err != nil || len(events) != 2 || events[0].(location.ReceiveConfiguration).From != "sip:pf@x" {
		t.Errorf("ReadCommands = %+v, %v", events, err)
	}
	if _, err := locating.ReadCommands(message("", "<Report/>")); !errors.Is(err, locating.ErrMissing) {
		t.Errorf("a report as a command: %v", err)
	}
	if _, err := locating.ReadReport(message("", "<Request/>").Body); !errors.Is(err, locating.ErrMissing) {
		t.Errorf("a request as a report: %v", err)
	}
}

func TestNotices(t *testing.T) {
	for want, elements := range map[locating.Notice][]string{
		{Inside: true}:     {"<anyExt><emergency-alert-area-ind>true<"},
		{Group: "sip:g@x"}: {"<anyExt><group-geo-area-ind>false<", `<associated-group-id type="Normal"><mcpttURI>sip:g@x<`},
	} {
		req, err := locating.NoticeMessage("sip:pf@x", location.SendNotice{To: location.Client{User: "sip:a@x"}, Group: want.Group, Inside: want.Inside})
		if got, ok := locating.ReadNotice(req); err != nil || !ok || got != want {
			t.Fatalf("%+v came as %+v, %v, %v", want, got, ok, err)
		}
		for _, element := range elements {
			if !strings.Contains(string(req.Body[0].Data), element) {
				t.Errorf("no %s in %s", element, req.Body[0].Data)
			}
		}
	}
}

// TS 24.379 F.3.3 item 4.
func TestAConfigurationAlwaysHasItsEmergencyCriteria(t *testing.T) {
	req, err := locating.ConfigurationMessage("sip:pf@x", location.SendConfiguration{To: location.Client{User: "sip:a@x"}, Configuration: &location.Configuration{}})
	if err != nil || !strings.Contains(string(req.Body[1].Data), "<anyExt><EmergencyTriggeringCriteria>") {
		t.Errorf("got %s, %v", req.Body[1].Data, err)
	}
}
