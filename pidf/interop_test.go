//go:build interop

package pidf_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/pidf"
)

func TestOutputIsSchemaValidButForTupleIDs(t *testing.T) {
	validate := reference.Release18(t, "24.379_9.3.1.2", "24.379_9A.3.1.2")
	for _, p := range []*pidf.Presence{{Entity: "sip:u@x"}, {Entity: "sip:u@x", Tuples: []pidf.Tuple{{}}}, presenceBody.Full(), dataBody.Full()} {
		for i := range p.Tuples {
			p.Tuples[i].ID = "t" + strconv.Itoa(i)
		}
		validate(presenceBody.Encode(t, p))
	}
	for _, s := range []*pidf.FilterSet{{Filters: []pidf.Filter{{}}}, pidf.GroupFilter(), filterBody.Full()} {
		reference.ValidateXML(t, "ietf/simple-filter.xsd", filterBody.Encode(t, s))
	}
}

func TestOtherImplementations(t *testing.T) {
	const (
		alice  = "sip:alice.mcptt@mcx.test"
		client = "urn:uuid:8034b521-39ae-47bd-b7bf-aaa7a6a316ef"
		ims    = "@ims.mnc001.mcc001.3gppnetwork.org"
		user   = "sip:15555550123" + ims
	)
	for name, want := range map[string]*pidf.Presence{
		"openmcx-notify": {Entity: alice, PublishID: "9drXEPAQozmKWOe5X1OPhHUMpPPTZ4tS-2rWrXZg_-I", Tuples: []pidf.Tuple{
			{ID: "urn:uuid:2e921576", Affiliations: []pidf.Affiliation{{Group: "sip:operations-chat@mcx.test", Status: pidf.Affiliated}}},
		}},
		"openmcx-publish-affiliation": {Entity: alice, PublishID: "5b0f7c1e-unique", Tuples: []pidf.Tuple{
			{ID: client, Affiliations: []pidf.Affiliation{{Group: "sip:operations@mcx.test"}}},
		}},
		"vectorcore": {Entity: user, PublishID: user + "-1797854164", Tuples: []pidf.Tuple{{
			ID: user, Basic: "open", Contact: user, Timestamp: time.Date(2026, 12, 21, 11, 56, 4, 0, time.UTC),
			Affiliations: []pidf.Affiliation{{Group: "sip:DEMO_group" + ims, Status: pidf.Affiliated, Expires: time.Date(2026, 5, 30, 16, 53, 20, 0, time.UTC)}},
		}}},
	} {
		presenceBody.Want(t, reference.Read(t, "interop/xml", "pidf-affiliation-"+name+".xml"), want)
	}
	filter, _ := pidf.TupleFilter(client, false)
	filterBody.Want(t, reference.Read(t, "interop/xml/simple-filter-openmcx-subscribe-presence.xml"), filter)
}
