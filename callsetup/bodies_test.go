package callsetup_test

import (
	"fmt"
	"log"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/xmlio/xmltest"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

var (
	listsBody = xmltest.Body[callsetup.ResourceLists]{
		Parse: callsetup.ParseResourceLists, Marshal: (*callsetup.ResourceLists).Marshal, Fields: map[string][]any{"CopyControl": {"to"}},
	}
	settingsBody = xmltest.Body[callsetup.Settings]{
		Parse: callsetup.ParseSettings, Marshal: (*callsetup.Settings).Marshal, Values: []any{callsetup.AnswerAutomatic, callsetup.AnswerManual},
	}
	conferenceBody = xmltest.Body[callsetup.Conference]{
		Parse: callsetup.ParseConference, Marshal: (*callsetup.Conference).Marshal, Values: []any{callsetup.ConferencePartial, callsetup.EndpointOnHold},
	}
)

func TestResourceLists(t *testing.T) { listsBody.Check(t) }
func TestSettings(t *testing.T)      { settingsBody.Check(t) }
func TestConference(t *testing.T)    { conferenceBody.Check(t) }

func FuzzResourceLists(f *testing.F) { listsBody.Fuzz(f) }
func FuzzSettings(f *testing.F)      { settingsBody.Fuzz(f) }
func FuzzConference(f *testing.F)    { conferenceBody.Fuzz(f) }

func TestRecipients(t *testing.T) {
	part, err := callsetup.RecipientList("sip:a@x")
	const want = `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:a@x"></entry></list></resource-lists>`
	if err != nil || !strings.HasSuffix(string(part.Data), want) || part.Header.Get("Content-Disposition") != "recipient-list" {
		t.Errorf("got %+v, %v", part, err)
	}
	nested := callsetup.Part{ContentType: "application/resource-lists", Data: []byte(
		`<resource-lists><list><list><entry uri="tel:+2"/></list><entry uri="tel:+1"/></list><list><entry uri="tel:+3"/></list></resource-lists>`)}
	if got, err := (callsetup.Body{nested}).Recipients(); err != nil || !slices.Equal(got, []string{"tel:+1", "tel:+2", "tel:+3"}) {
		t.Errorf("got %q, %v", got, err)
	}
	empty, _ := callsetup.RecipientList()
	for want, body := range map[string]callsetup.Body{"no resource-lists": nil, "empty": {empty}} {
		if _, err := body.Recipients(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func ExampleReferral() {
	referral := callsetup.Referral{URI: "sip:bob@example.org", Header: callsetup.Header{{Name: "Answer-Mode", Value: "Auto"}}}
	referral.Body.Add("application/sdp", []byte("v=0\r\n"))
	uri, err := referral.EntryURI()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(uri)
	// Output: sip:bob@example.org?Answer-Mode=Auto&Content-Type=application%2Fsdp&body=v%3D0%0D%0A
}

func TestReferralsOfOtherStacks(t *testing.T) {
	info := callsetup.Part{ContentType: mcpttinfo.ContentType, Data: []byte("<mcpttinfo/>")}
	for uri, want := range map[string]callsetup.Referral{
		"sip:g@x": {URI: "sip:g@x"},
		"sip:g@x?Accept-Contact=*%3B+g.3gpp.mcptt&&BODY=%3Cmcpttinfo/%3E": {
			URI: "sip:g@x", Header: callsetup.Header{{Name: "Accept-Contact", Value: "*;+g.3gpp.mcptt"}}, Body: callsetup.Body{info},
		},
		"sip:g@x?body=--b%0Ac:" + mcpttinfo.ContentType + "%0A%0A<mcpttinfo/>%0A--b--&Content-Length=3": {URI: "sip:g@x", Body: callsetup.Body{info}},
		"sip:g@x?body=v=0": {URI: "sip:g@x", Body: callsetup.Body{{ContentType: "application/sdp", Data: []byte("v=0")}}},
	} {
		got, err := callsetup.ParseReferral(uri)
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", uri, err, diff)
		}
	}
	for _, uri := range []string{"sip:g@x?a=%zz", "sip:g@x?a=b%0D%0AVia:%20c", "sip:g@x?body=a&body=b", "sip:g@x?c=multipart/mixed&body=a"} {
		if got, err := callsetup.ParseReferral(uri); err == nil {
			t.Errorf("%s is read as %+v", uri, got)
		}
	}
	for _, r := range []callsetup.Referral{
		{URI: "sip:g@x?Priv-Answer-Mode=Auto"}, {Header: callsetup.Header{{Name: "Body", Value: "x"}}}, {Header: callsetup.Header{{Name: "A", Value: "b\r\nC: d"}}},
	} {
		if uri, err := r.EntryURI(); err == nil {
			t.Errorf("%+v is written as %s", r, uri)
		}
	}
}

func TestAnyReferralSurvivesItsList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := callsetup.Referral{URI: "sip:g@x", Header: callsetup.Header{{Name: "Subject", Value: rapid.StringMatching(`[!-~]+`).Draw(t, "subject")}}}
		for _, data := range rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 1, 30), 0, 3).Draw(t, "parts") {
			want.Body.Add("application/octet-stream", data)
		}
		uri, err := want.EntryURI()
		if err != nil {
			t.Fatal(err)
		}
		part, _ := callsetup.RecipientList(uri)
		uris, err := callsetup.Body{part}.Recipients()
		if err != nil {
			t.Fatal(err)
		}
		got, err := callsetup.ParseReferral(uris[0])
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Fatal(err, diff)
		}
	})
}

func FuzzParseReferral(f *testing.F) {
	f.Add("sip:g@x?Answer-Mode=Auto&c=a/b&Content-ID=%3Cx%3E&body=%3Ca/%3E")
	f.Add("sip:g@x?body=--b%0A%0Ax%0A--b%0A%0Ay%0A--b--")
	f.Fuzz(func(t *testing.T, uri string) {
		var passes [4]string
		for i := range passes {
			r, err := callsetup.ParseReferral(uri)
			if err == nil {
				uri, err = r.EntryURI()
			}
			if err != nil && i < 2 { // one part out of a multipart can have headers that a URI cannot
				return
			}
			if passes[i] = uri; err != nil {
				t.Fatal(err)
			}
		}
		if passes[2] != passes[3] {
			t.Fatalf("the round trip does not settle: %q", passes)
		}
	})
}
