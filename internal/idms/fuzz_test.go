package idms

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"
)

func testSigner(t testing.TB) *Signer {
	s, err := NewSigner(bytes.Repeat([]byte{1}, 32))
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestScopesAreReadInEveryForm(t *testing.T) {
	for scope, want := range map[string]string{
		`"openid 3gpp:mc:ptt_service"`:                   "p/",
		`["3gpp:mc:data_service","3gpp:mc:ptt_service"]`: "p/d",
		`"3gpp:mcptt:ptt_server"`:                        "p/",
		`"3gpp:mc:ptt_service_x 3gpp:mc:video_service"`:  "/",
		`null`: "/",
	} {
		var c Claims
		err := json.Unmarshal([]byte(`{"mcptt_id":"p","mcdata_id":"d","scope":`+scope+`}`), &c)
		if voice, data := c.IDs(Service); err != nil || voice+"/"+data != want {
			t.Errorf("%s gives %s/%s, %v; want %s", scope, voice, data, err, want)
		}
	}
}

func TestTheDecoyCostsAsMuchAsAHash(t *testing.T) {
	cost, _ := bcrypt.Cost([]byte(decoyHash))
	if err := bcrypt.CompareHashAndPassword([]byte(decoyHash), nil); cost != bcrypt.DefaultCost || !errors.Is(err, bcrypt.ErrMismatchedHashAndPassword) {
		t.Errorf("cost %d, %v", cost, err)
	}
}

func FuzzVerify(f *testing.F) {
	s, now := testSigner(f), time.Unix(1e9, 0)
	good, err := s.AccessToken(Claims{MCPTTID: "sip:a@b"}, now, time.Hour)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(good)
	f.Add("eyJhbGciOiJub25lIn0.e30.")
	f.Fuzz(func(t *testing.T, token string) {
		if c, err := s.Verify(now, token); err == nil && c.MCPTTID != "sip:a@b" || err != nil && !errors.Is(err, ErrInvalid) {
			t.Errorf("%q gives %+v, %v", token, c, err)
		}
	})
}

// With no account, no request may earn a code or a token.
func FuzzProvider(f *testing.F) {
	p := NewProvider(Config{
		Ledger: &Ledger{users: map[string]*userRecord{}, unsaved: map[string]bool{}}, Attempted: func(Attempt) {}, Refreshed: func(Refresh) {},
		Signer: testSigner(f), Clients: map[string][]string{DefaultClientID: {DefaultRedirectURI}},
		Account: func(string) (Account, bool) { return Account{}, false },
	})
	hash, _ := bcrypt.GenerateFromPassword(nil, bcrypt.MinCost)
	p.decoy = string(hash)
	mux := http.NewServeMux()
	p.Mount(mux)
	f.Add(request{DefaultClientID, DefaultRedirectURI, "<s>", "n", strings.Repeat("c", 43), []string{"openid"}}.query() + "&user=<u>&password=")
	f.Add("grant_type=authorization_code&code=&code_verifier=")
	f.Add("grant_type=refresh_token&refresh_token=a.b.c")
	f.Fuzz(func(t *testing.T, form string) {
		for _, path := range []string{"/idms/authorize", "/idms/userauth", "/idms/token"} {
			req, res := httptest.NewRequest(http.MethodPost, path, strings.NewReader(form)), httptest.NewRecorder()
			req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
			mux.ServeHTTP(res, req)
			to := res.Header().Get("Location")
			if path == "/idms/token" && res.Code != http.StatusBadRequest || strings.Contains(to, "?code=") || strings.Contains(res.Body.String(), "<s>") {
				t.Errorf("%s: %d %s %s", path, res.Code, to, res.Body)
			}
		}
	})
}
