package config_test

import (
	"testing"

	"github.com/go-mcptt/mcptt/config"
)

// TS 24.379 6.2.8.3.9, with the elements of TS 24.484 8.3.2.1 and 8.3.2.7.
func TestTheKMSOfAnotherUser(t *testing.T) {
	kms := func(uri string) string {
		return `<anyExt><PrivateCallKMSURI><PrivateCallKMSURI><uri-entry>` + uri + `</uri-entry></PrivateCallKMSURI></PrivateCallKMSURI></anyExt>`
	}
	user := func(uri, more string) string {
		return `<PrivateCallURI><uri-entry>` + uri + `</uri-entry>` + more + `</PrivateCallURI>`
	}
	profile, err := config.ParseUserProfile([]byte(`<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" XUI-URI="sip:me" user-profile-index="0">` +
		`<Common><PrivateCall><PrivateCallList>` + user("sip:a", kms("own")) + user("sip:b", "") + kms("list") + `</PrivateCallList></PrivateCall></Common>` +
		`<OnNetwork><anyExt><IncomingPrivateCallList>` + user("sip:c", "") + kms("incoming") + `</IncomingPrivateCallList></anyExt></OnNetwork></mcptt-user-profile>`))
	if err != nil {
		t.Fatal(err)
	}
	for user, want := range map[string]string{"sip:a": "own", "sip:b": "list", "sip:c": "incoming", "sip:d": ""} {
		if got := profile.KMSOf(user); got != want {
			t.Errorf("%s: got %q, want %q", user, got, want)
		}
	}
}
