package registration_test

import (
	"crypto/md5"
	"fmt"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registration"
)

// RFC 3261 7.3.1 and 25.1, and RFC 2617 3.2.2.2.
func TestAChallengeIsReadHoweverItIsSpelt(t *testing.T) {
	hash := func(text string) string { return fmt.Sprintf("%x", md5.Sum([]byte(text))) }
	plain := hash("bob:a,b:secret")
	for challenge, a1 := range map[string]string{
		`DIGEST Realm="a,b", NONCE="n", Qop="auth"`:                     plain,
		"Digest\trealm\t=\t\"a,b\",\tnonce=\"n\",qop=\"other, auth\"":   plain,
		`Digest realm="a,b", x_id=a.b, nonce="n", qop="auth"`:           plain,
		`Digest realm="a,b", nonce="n", qop="auth", algorithm=MD5-sess`: hash(plain + ":n:3132333435363738"),
	} {
		got, err := registration.Credentials{PrivateID: "bob", Password: "secret"}.Answer(strings.NewReader("12345678"),
			&callsetup.Request{Method: "REGISTER", URI: "sip:h"},
			&callsetup.Response{Status: 401, Header: callsetup.Header{{Name: "WWW-Authenticate", Value: challenge}}})
		want := hash(a1 + ":n:00000001:3132333435363738:auth:" + hash("REGISTER:sip:h"))
		if err != nil || !strings.Contains(got.Value, `response="`+want+`"`) || strings.Contains(got.Value, "MD5-sess") != (a1 != plain) {
			t.Errorf("%s: answered %s, %v", challenge, got.Value, err)
		}
	}
}
