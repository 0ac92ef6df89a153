package sim

import (
	"net"
	"testing"

	"github.com/pion/stun/v3"
)

func TestPionAgreesOnAConnectivityCheck(t *testing.T) {
	request, integrity := &stun.Message{Raw: bindingRequest("their:ours1", "secret")}, stun.NewShortTermIntegrity("secret")
	var user stun.Username
	for _, err := range []error{request.Decode(), request.Check(integrity, stun.Fingerprint), user.GetFrom(request)} {
		if err != nil || request.Type != stun.BindingRequest || user.String() != "their:ours1" {
			t.Fatal(request, user, err)
		}
	}
	mapped := &stun.XORMappedAddress{IP: net.IPv4(192, 0, 2, 1), Port: 32853}
	response := stun.MustBuild(request, stun.BindingSuccess, stun.NewSoftware("odd"), mapped, integrity, stun.Fingerprint).Raw
	if got, err := readBindingSuccess(response, request.Raw, "secret"); err != nil || got.String() != "192.0.2.1:32853" {
		t.Error(got, err)
	}
	if _, err := readBindingSuccess(response, request.Raw, "other"); err == nil {
		t.Error("another password passes")
	}
	for size := range response {
		if _, err := readBindingSuccess(response[:size], request.Raw, "secret"); err == nil {
			t.Errorf("its first %d octets pass", size)
		}
	}
}
