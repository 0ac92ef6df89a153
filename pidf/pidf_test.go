package pidf_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/xmlio/xmltest"
	"github.com/go-mcptt/mcptt/pidf"
	"github.com/go-mcptt/mcptt/xmlext"
)

var (
	presenceBody = xmltest.Body[pidf.Presence]{Parse: pidf.Parse, Marshal: (*pidf.Presence).Marshal, Fields: map[string][]any{
		"Basic": {"open"}, "Status": {pidf.Affiliating, pidf.Affiliated, pidf.Deaffiliating, pidf.Activating, pidf.Activated, pidf.Deactivating, pidf.TakeOverPossible},
	}}
	dataBody = xmltest.Body[pidf.Presence]{
		Parse: pidf.Parse, Marshal: (*pidf.Presence).Marshal, Fields: presenceBody.Fields,
		Adjust: func(p *pidf.Presence) { p.MCData, p.PublishID = true, "1" },
	}
	filterBody = xmltest.Body[pidf.FilterSet]{Parse: pidf.ParseFilterSet, Marshal: (*pidf.FilterSet).Marshal}
)

func TestPresence(t *testing.T)       { presenceBody.Check(t) }
func TestMCDataPresence(t *testing.T) { dataBody.Check(t) }
func TestFilterSet(t *testing.T)      { filterBody.Check(t) }

func FuzzPresence(f *testing.F) {
	presenceBody.Fuzz(f, string(dataBody.Encode(f, dataBody.Full())))
}
func FuzzFilterSet(f *testing.F) { filterBody.Fuzz(f) }

const root = `<presence xmlns="urn:ietf:params:xml:ns:pidf" `

func TestEachKindOnTheWire(t *testing.T) {
	noon := time.Date(2030, 5, 6, 12, 0, 0, 0, time.UTC)
	for want, p := range map[string]*pidf.Presence{
		`xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:u@x"><tuple id="urn:c"><status>` +
			`<mcpttPI10:affiliation group="sip:g@x" status="affiliating" expires="2030-05-06T12:00:00Z"></mcpttPI10:affiliation>` +
			`</status></tuple><mcpttPI10:p-id>7</mcpttPI10:p-id></presence>`: {
			Entity: "sip:u@x", PublishID: "7",
			Tuples: []pidf.Tuple{{ID: "urn:c", Affiliations: []pidf.Affiliation{{Group: "sip:g@x", Status: pidf.Affiliating, Expires: noon}}}},
		},
		`xmlns:mcdataPI10="urn:3gpp:ns:mcdataPresInfo:1.0" entity="sip:u@x"><tuple id="urn:c"><status></status></tuple>` +
			`<mcdataPI10:p-id>7</mcdataPI10:p-id></presence>`: {MCData: true, Entity: "sip:u@x", PublishID: "7", Tuples: []pidf.Tuple{{ID: "urn:c"}}},
		`xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:g@x"><tuple id="sip:u@x"><status>` +
			`<mcpttPI10:affiliation client="urn:c"></mcpttPI10:affiliation><mcpttPI10:functionalAlias functionalAliasID="sip:a@x"></mcpttPI10:functionalAlias>` +
			`</status></tuple><mcpttPI10:groupStatus ModifiedBy="sip:u@x">in-peril</mcpttPI10:groupStatus>` +
			`<mcpttPI10:additionalData groupRegroupAlias="sip:t@x" groupCallOngoing="false"></mcpttPI10:additionalData></presence>`: {
			Entity: "sip:g@x", GroupStatus: pidf.GroupInPeril, ModifiedBy: "sip:u@x", RegroupAlias: "sip:t@x", CallOngoing: new(false),
			Tuples: []pidf.Tuple{{ID: "sip:u@x", Affiliations: []pidf.Affiliation{{Client: "urn:c"}}, MemberAliases: []pidf.Alias{{ID: "sip:a@x"}}}},
		},
		`xmlns:mcpttPIFA10="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="sip:u@x"><tuple id="urn:c"><status>` +
			`<mcpttPIFA10:functionalAlias functionalAliasID="sip:a@x"></mcpttPIFA10:functionalAlias><mcpttPIFA10:take-over>true</mcpttPIFA10:take-over>` +
			`</status></tuple><mcpttPIFA10:p-id-fa>8</mcpttPIFA10:p-id-fa></presence>`: {
			Entity: "sip:u@x", AliasPublishID: "8", Tuples: []pidf.Tuple{{ID: "urn:c", Aliases: []pidf.Alias{{ID: "sip:a@x"}}, TakeOver: new(true)}},
		},
		`xmlns:mcdataPIFA10="urn:3gpp:ns:mcdataPresInfoFA:1.0" entity="sip:a@x"><tuple id="sip:u@x"><status>` +
			`<mcdataPIFA10:functionalAlias user="sip:u@x"></mcdataPIFA10:functionalAlias></status></tuple></presence>`: {
			MCData: true, Entity: "sip:a@x", Tuples: []pidf.Tuple{{ID: "sip:u@x", Aliases: []pidf.Alias{{User: "sip:u@x"}}}},
		},
	} {
		if got := string(presenceBody.Encode(t, p)); !strings.HasSuffix(got, root+want) {
			t.Errorf("got  %s\nwant %s", got, root+want)
		}
		presenceBody.Want(t, []byte(root+want), p)
	}
}

func TestWhatOtherStacksSend(t *testing.T) {
	const fa = `xmlns:f="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="tel:+1">`
	const alias = `functionalAliasID="sip:a@x" expires="2030-05-06T12:00:00"/>`
	want := &pidf.Presence{Entity: "tel:+1", AliasPublishID: "8", Tuples: []pidf.Tuple{
		{ID: "c", Aliases: []pidf.Alias{{ID: "sip:a@x", Expires: time.Date(2030, 5, 6, 12, 0, 0, 0, time.UTC)}}}, {ID: "d"},
	}}
	for name, doc := range map[string]string{
		"p-id-fa first": root + fa + `<f:p-id-fa>8</f:p-id-fa><tuple id="c"><status><f:functionalAlias ` + alias + `</status></tuple><tuple id="d"/></presence>`,
		"lower case":    root + fa + `<tuple id="c"><status><f:functionalalias ` + alias + `</status></tuple><tuple id="d"/><f:p-id-fa>8</f:p-id-fa></presence>`,
		"no namespace":  `<presence entity="tel:+1"><tuple id="c"><status><functionalAlias ` + alias + `</status></tuple><tuple id="d"/><p-id-fa>8</p-id-fa></presence>`,
	} {
		t.Run(name, func(t *testing.T) { presenceBody.Want(t, []byte(doc), want) })
	}
	if _, err := pidf.Parse([]byte(`<presence entity="tel:+1"><tuple/></presence>`)); err == nil || !strings.Contains(err.Error(), "<tuple>: bad value: attribute id is missing") {
		t.Errorf("a tuple with no ID: %v", err)
	}
}

func TestTupleFilterKeepsAnIDInItsQuotes(t *testing.T) {
	for _, id := range []string{"urn:uuid:1", `a"] | //*[@x="`, "it's"} {
		filter, err := pidf.TupleFilter(id, true)
		if err == nil {
			filter, err = pidf.ParseFilterSet(filterBody.Encode(t, filter))
		}
		if err != nil || !slices.Equal(filter.TupleIDs(), []string{id}) || filter.Bindings[1].Namespace != "urn:3gpp:ns:mcdataPresInfo:1.0" {
			t.Errorf("%s: got %+v, %v", id, filter, err)
		}
	}
	if _, err := pidf.TupleFilter(`'"`, false); !errors.Is(err, xmlext.ErrInvalid) {
		t.Errorf("both quotation marks: %v", err)
	}
	if ids := pidf.GroupFilter().TupleIDs(); ids != nil {
		t.Errorf("the group filter selects the tuples %q", ids)
	}
}

// TS 24.379 9.3.2.2: a server that filters sends only what is asked for in these words.
func TestTheGroupFilterAsksForAllFiveParts(t *testing.T) {
	want := []string{
		"//pidf:presence/pidf:groupStatus/@pidf:ModifiedBy",
		"//pidf:presence/pidf:additionalData/@pidf:groupBroadcastAlias",
		"//pidf:presence/pidf:additionalData/@pidf:groupRegroupAlias",
		"//pidf:presence/pidf:additionalData/@pidf:groupCallOngoing",
		`//pidf:presence/pidf:tuple/pidf:status/pidf:affiliation/@pidf:client [@pidf:status="affiliated"]`,
	}
	if got := pidf.GroupFilter().Filters[0].Include; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
