package callsetup_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
)

func ExampleWarning() {
	var h callsetup.Header
	h.Add("Warning", callsetup.Warning{Code: callsetup.WarningNotAffiliated, Host: "example.org"}.String())
	fmt.Println(h.Get("Warning"))
	fmt.Println(h.Warnings()[0].Code == callsetup.WarningNotAffiliated)
	// Output:
	// 399 example.org "120 user is not affiliated to this group"
	// true
}

func TestWarningsOfOtherStacks(t *testing.T) {
	for value, want := range map[string][]callsetup.Warning{
		`399 a.example:5060 "110 no, \"thanks\""`: {{Code: 110, Text: `no, "thanks"`, Host: "a.example:5060"}},
		`399 "149"`: {{Code: 149}},
		`"120 x"`:   {{Code: 120, Text: "x"}},
		`301 a "120 not ours", 399 b "Noisy", 399 c "999 new"`: {{Code: 999, Text: "new", Host: "c"}},
		`399 a "1200 x", 399 a "+12 x", 399 a 120`:             nil,
	} {
		if got := (callsetup.Header{{Name: "warning", Value: value}}).Warnings(); !slices.Equal(got, want) {
			t.Errorf("%s: got %+v, want %+v", value, got, want)
		}
	}
	got := callsetup.Warning{Code: 100, Text: "a\"\r\nVia: b", Host: "h\" \r\n,x"}.String()
	if want := `399 hx "100 a\"  Via: b"`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestResourcePriority(t *testing.T) {
	h := callsetup.Header{{Name: "Resource-Priority", Value: "ets.0, mcpttp.16, MCPTTQ.15"}}
	if p, ok := h.ResourcePriority(); !ok || p != (callsetup.ResourcePriority{Queue: true, Level: 15}) || p.String() != "mcpttq.15" {
		t.Errorf("got %v, %v", p, ok)
	}
	for value, want := range map[string]string{"wps.1": "namespace", "mcpttp": "level", "mcpttp.-1": "level"} {
		if _, err := callsetup.ParseResourcePriority(value); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", value, err, want)
		}
	}
}

func ExampleFeatureTags() {
	fmt.Println(callsetup.FeatureTags(callsetup.ServiceMCPTT, callsetup.ServiceShortData))
	for _, line := range callsetup.ServiceMCPTT.AcceptContact() {
		fmt.Println(line.Value)
	}
	// Output:
	// ;+g.3gpp.mcptt;+g.3gpp.mcdata.sds;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt,urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds"
	// *;+g.3gpp.mcptt;require;explicit
	// *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
}

func TestFeatureTagsOfOtherStacks(t *testing.T) {
	const icsi = "urn%3aurn-7%3a3gpp-service.ims.icsi."
	for contact, want := range map[string]bool{
		`<sip:a@h>;+g.3gpp.mcptt`: true,
		`sip:a@h;+g.3gpp.icsi-ref="` + icsi + `mmtel, ` + icsi + `mcptt" `: true,
		`<sip:a@h>;+g.3gpp.icsi-ref="<` + icsi + `mcptt>"`:                 true,
		`<sip:a@h>;+g.3gpp.mcptt="FALSE"`:                                  false,
		`<sip:a@h;+g.3gpp.mcptt>;+g.3gpp.icsi-ref="` + icsi + `mcdata"`:    false,
	} {
		if a, err := callsetup.ParseAddress(contact); err != nil || a.Params.Offers(callsetup.ServiceMCPTT) != want {
			t.Errorf("%s: want %v (%v)", contact, want, err)
		}
	}
	h := callsetup.ServiceShortData.AcceptContact()
	for _, step := range []struct {
		header string
		want   callsetup.Service
	}{{"Subject", callsetup.ServiceShortData}, {"P-Preferred-Service", callsetup.ServiceMCData}, {"P-Asserted-Service", callsetup.ServiceMCPTT}} {
		if h.Add(step.header, step.want.String()); h.Service() != step.want {
			t.Errorf("with %s: got %s, want %s", step.header, h.Service(), step.want)
		}
	}
}

func FuzzHeaderValues(f *testing.F) {
	f.Add(`399 h "120 a\"b", mcpttq.3`)
	f.Add(`*;+g.3gpp.icsi-ref="urn%3Aa,<b>"`)
	f.Fuzz(func(t *testing.T, value string) {
		h := callsetup.Header{{Name: "Warning", Value: value}, {Name: "Resource-Priority", Value: value}, {Name: "Accept-Contact", Value: value}}
		for _, w := range h.Warnings() {
			if again := (callsetup.Header{{Name: "Warning", Value: w.String()}}).Warnings(); len(again) != 1 || again[0].Code != w.Code {
				t.Errorf("%+v is read back as %+v", w, again)
			}
		}
		if p, ok := h.ResourcePriority(); ok {
			if again, err := callsetup.ParseResourcePriority(p.String()); err != nil || again != p {
				t.Errorf("%v is read back as %v, %v", p, again, err)
			}
		}
		if tags := callsetup.FeatureTags(h.Service()).String(); strings.ContainsAny(tags, "\r\n") {
			t.Errorf("a line end in %q", tags)
		}
	})
}
