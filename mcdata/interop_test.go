//go:build interop

package mcdata_test

import (
	"crypto/rand"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// TS 24.282 D.1.2, in the clear and protected; the signatures by TS 24.379 F.6.2.
func TestInfoIsValidInRelease18(t *testing.T) {
	const uri = "sip:a@example.org"
	validate := reference.Release18(t, "24.282_D.1.2", "24.379_F.6.2")
	full := keytest.Must((&mcdata.Info{
		AccessToken: "t", RequestType: mcdata.RequestGroup, RequestURI: uri, CallingUserID: uri, CalledPartyID: uri, CallingGroupID: uri,
		Alert: new(true), OriginatedBy: uri, ClientID: "urn:uuid:1", ControllerPSI: uri,
		PreEstablished: new(true), MultipleDevices: new(true), FunctionalAlias: uri, AssociatedGroupID: uri,
	}).Marshal())
	validate(full)
	hop := &callsetup.Protection{Key: keytest.Must(mikey.NewKey(rand.Reader, mikey.CSK)), User: uri}
	for _, part := range keytest.Must(hop.Protect(rand.Reader, callsetup.Body{{ContentType: mcdata.InfoContentType, Data: full}})) {
		validate(part.Data)
	}
}
