package registration_test

import (
	"crypto/rand"
	"regexp"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registration"
)

// TS 24.379 7.2.2 step 6.
func TestSettingsNameTheProfileAndMultiplexing(t *testing.T) {
	m, err := registration.NewMachine(registration.Config{
		User: "sip:a@example.org", ClientID: "a", Server: "sip:mcptt@example.org", Contact: "sip:h", Registered: true, ProfileIndex: 3, Rand: rand.Reader,
	})
	if err != nil {
		t.Fatal(err)
	}
	_, _ = m.Handle(time.Unix(1, 0), registration.Start{})
	outputs, _ := m.Handle(time.Unix(1, 0), registration.Token{AccessToken: "t"})
	settings, _ := outputs[0].(registration.SendSIP).Output.(callsetup.SendRequest).Request.Body.Find(callsetup.SettingsContentType)
	if !regexp.MustCompile(`(?s)user-profile-index>3<.*multiplex-support>false<`).Match(settings.Data) {
		t.Errorf("published %s", settings.Data)
	}
}
