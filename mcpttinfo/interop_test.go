//go:build interop

package mcpttinfo_test

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/xmlext"
)

const schema = "driver/mcpttinfo-r18.xsd"

func TestOutputIsSchemaValid(t *testing.T) {
	reference.ValidateXML(t, schema, infoBody.Encode(t, new(mcpttinfo.Info)))
	reference.ValidateXML(t, schema, infoBody.Encode(t, infoBody.Full()))
}

func TestOutputIsValidInRelease18(t *testing.T) {
	validate := reference.Release18(t, "24.481_7.7.4.2", "24.379_F.1.2", "24.379_F.4.2", "24.379_F.7.2")
	full := infoBody.Full()
	full.GatewayUsage = nil // a later version of Release 18 has added it
	for _, doc := range [][]byte{
		infoBody.Encode(t, new(mcpttinfo.Info)), infoBody.Encode(t, full),
		commandBody.Encode(t, &mcpttinfo.AffiliationCommand{Deaffiliate: []string{"sip:g@x"}}), commandBody.Encode(t, commandBody.Full()),
		regroupBody.Encode(t, &mcpttinfo.Regroup{Action: mcpttinfo.RegroupRemove, URI: "sip:g@x"}), regroupBody.Encode(t, regroupBody.Full()),
	} {
		validate(doc)
	}
}

// The schema as printed gives its root a minOccurs and a maxOccurs, which XML Schema does not allow.
func TestFloorRequestIsSchemaValid(t *testing.T) {
	printed := string(reference.Read(t, "reference/xsd/r18/24.379_F.5.2_mcpttFloorRequest.xsd"))
	mended := filepath.Join(t.TempDir(), "floor.xsd")
	if err := os.WriteFile(mended, []byte(strings.Replace(printed, ` minOccurs="1" maxOccurs="2"`, "", 1)), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, r := range []*mcpttinfo.FloorRequest{floorBody.Full(), {Type: mcpttinfo.FloorDual, References: []uint32{0}}} {
		lint := exec.CommandContext(t.Context(), "xmllint", "--nonet", "--noout", "--schema", mended, "-")
		lint.Stdin = bytes.NewReader(floorBody.Encode(t, r))
		if out, err := lint.CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, out)
		}
	}
}

func TestEveryElementOfTheSchemaHasAField(t *testing.T) {
	full := string(infoBody.Encode(t, infoBody.Full()))
	declared := regexp.MustCompile(`element name="([^"]+)"`).FindAllSubmatch(reference.Read(t, "reference/xsd/3gpp/mcpttinfo-24379-id0.xsd"), -1)
	if len(declared) < 70 {
		t.Fatalf("found only %d elements in the schema", len(declared))
	}
	for _, d := range declared {
		if !regexp.MustCompile("<" + string(d[1]) + "[ >]").MatchString(full) {
			t.Errorf("no field writes <%s>", d[1])
		}
	}
}

func TestOtherImplementations(t *testing.T) {
	const (
		openClient = "urn:uuid:8034b521-39ae-47bd-b7bf-aaa7a6a316ef"
		openAlice  = "sip:alice.mcptt@mcx.test"
		ims        = "@ims.mnc001.mcc001.3gppnetwork.org"
		ella       = "@mcptt.example.com"
	)
	files := map[string]mcpttinfo.Info{
		"alishir-invite": {SessionType: "private"},
		"alishir-register": {
			AccessToken: "eyJhbGciOiJIUzI1NiIsInR5cCI6IkpXVCJ9.eyJsb2dnZWRJbkFzIjoiYWRtaW4iLCJpYXQiOjE0MjI3Nzk2Mzh9.gzSraSYS8EXBxLN_oWnFSRgCzcmJmMjLiuyu5CSpyHI",
			ClientID:    "urn:uuid:00000000-0000-1000-8000-AABBCCDDEEFF",
		},
		"cims-invite-group": {SessionType: "prearranged", RequestURI: "tel:+15555510001", CallingUserID: "tel:+15555500001", CallingGroupID: "tel:+15555510001"},
		"ella-all": {
			AccessToken: "token", SessionType: "chat", RequestURI: "sip:group1" + ella, CallingUserID: "sip:alice" + ella, CalledPartyID: "sip:bob" + ella,
			CallingGroupID: "sip:group1" + ella, Required: new(true), Emergency: new(true), Alert: new(false), ImminentPeril: new(false),
			Broadcast: new(false), Organization: "Fire Department", FloorState: "floor-taken", AssociatedGroupID: "sip:group2" + ella,
			OriginatedBy: "sip:carol" + ella, MKFC: &mcpttinfo.KeyTransports{Keys: []mcpttinfo.KeyTransport{{Payload: "opaque"}}},
			ClientID: "client-1", AlertReceived: new(true), GatewayUsage: new(true), UserRequestedPriority: new(uint32(3)),
		},
		"mcop-200ok":                   {CalledPartyID: "sip:bob@example.org"},
		"mcop-200ok-no-namespace":      {CalledPartyID: "sip:bob@example.org"},
		"openmcx-200-invite":           {SessionType: "private", RequestURI: "sip:bob.mcptt@mcx.test", CallingUserID: openAlice},
		"openmcx-invite-private":       {SessionType: "private", ClientID: openClient},
		"openmcx-publish-affiliation":  {RequestURI: openAlice, ClientID: openClient},
		"openmcx-publish-poc-settings": {AccessToken: "eyJ", ClientID: openClient},
		"openmcx-subscribe-presence":   {RequestURI: openAlice},
		"vectorcore-invite":            {SessionType: "prearranged", RequestURI: "sip:DEMO_group" + ims, ClientID: "sip:15555550123" + ims, Alert: new(false)},
		"vectorcore-publish":           {RequestURI: "sip:15555550123" + ims, ClientID: "sip:15555550123" + ims},
		"vectorcore-terminating": {
			SessionType: "prearranged", RequestURI: "sip:group@example.test", CallingUserID: "sip:u@example.test", CallingGroupID: "sip:group@example.test",
		},
	}
	if all, _ := filepath.Glob(reference.Path(t, "interop/xml/mcptt-info-*")); len(all) != len(files)+1 {
		t.Errorf("%d files, but %d are checked", len(all), len(files)+1)
	}
	for name, want := range files {
		t.Run(name, func(t *testing.T) {
			infoBody.Want(t, reference.Read(t, "interop/xml", "mcptt-info-"+name+".xml"), &want)
		})
	}
	commandBody.Want(t, reference.Read(t, "interop/xml/affiliation-command-openmcx.xml"),
		&mcpttinfo.AffiliationCommand{Affiliate: []string{"sip:a@x"}, Deaffiliate: []string{"sip:b@x", "sip:c@x"}})

	info, err := mcpttinfo.Parse(reference.Read(t, "interop/xml/mcptt-info-ella-encrypted.xml"))
	if !errors.Is(err, xmlext.ErrEncrypted) || info.SessionType != "prearranged" || info.RequestURI != xmlext.EncryptedText {
		t.Fatalf("got %+v, %v", info, err)
	}
	if again := string(infoBody.Encode(t, info)); !strings.Contains(again, ">A23B45C5657689090<") || !strings.Contains(again, ">base64XpkId<") {
		t.Errorf("the encrypted value is not carried: %s", again)
	}
}
