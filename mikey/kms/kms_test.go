package kms_test

import (
	"bytes"
	"crypto/rand"
	"encoding/xml"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/xmlext"
)

const (
	alice = "sip:alice@example.org"
	day   = 24 * time.Hour
	today = 46080 // days from 1900 to now
)

var (
	now = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	// The master secrets of RFC 6508 and RFC 6507, appendix A.
	config = kms.Config{
		URI: "kms.example.org", KeyPeriod: day,
		Secrets: kms.Secrets{Encryption: keytest.Hex("aff429d35f84b110d094803b3595a6e2998bc99f"), Signing: keytest.Hex("012345")},
	}
	server  = keytest.Must(kms.New(config))
	foreign = keytest.Must(kms.New(kms.Config{URI: "kms.example.net", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
)

func ask(at time.Time, path string) (*kms.Response, error) {
	return server.Respond(rand.Reader, at, kms.Query{URL: "https://kms.example.org" + path, Users: []string{alice}, External: []kms.Certificate{foreign.Certificate()}})
}

func answer(path string) *kms.Response { return keytest.Must(ask(now, path)) }

func TestInitDocument(t *testing.T) {
	doc := string(keytest.Must(answer(kms.InitPath).Marshal()))
	for _, want := range []string{
		`<KmsResponse xmlns="urn:3gpp:ns:mcsecKMSInterface:1.0" Version="1.0.0"><UserUri>sip:alice@example.org</UserUri><KmsUri>kms.example.org</KmsUri><Time>2026-03-01T12:00:00Z</Time>`,
		`<KmsMessage><KmsInit Version="1.0.0"><KmsCertificate Version="1.1.0" Role="Root"><KmsUri>kms.example.org</KmsUri>`,
		`<UserIdFormat>2</UserIdFormat><UserKeyPeriod>86400</UserKeyPeriod><UserKeyOffset>0</UserKeyOffset><PubEncKey>045958EF1B1679BF`,
		`<PubAuthKey>0450D4670BDE7524`,
	} {
		if !strings.Contains(doc, want) {
			t.Errorf("no %s in\n%s", want, doc)
		}
	}
}

func TestDocumentsAsPeopleSaveThem(t *testing.T) {
	for _, path := range []string{kms.InitPath, kms.KeyProvPath, kms.CertCachePath} {
		want := answer(path)
		// Pretty-printers put line ends between elements, and around long values.
		doc := strings.NewReplacer("><", ">\n  <", "Key>04", "Key>\n04").Replace(string(keytest.Must(want.Marshal())))
		for form, data := range keytest.SavedForms(doc) {
			if got, err := kms.ParseResponse(data); !reflect.DeepEqual(got, want) {
				t.Errorf("%s as %s: %+v, %v", path, form, got, err)
			}
		}
		var got kms.Response
		if err := xml.Unmarshal(keytest.Must(xml.Marshal(want)), &got); !reflect.DeepEqual(&got, want) {
			t.Errorf("%s through encoding/xml: %+v, %v", path, got, err)
		}
	}
}

func TestBadDocuments(t *testing.T) {
	good := string(keytest.Must(answer(kms.InitPath).Marshal()))
	for doc, want := range map[string]error{
		good[:len(good)/2]: xmlext.ErrMalformed,
		"<html/>":          xmlext.ErrWrongDocument,
		strings.Replace(good, "<PubEncKey>04", "<PubEncKey>zz", 1):     xmlext.ErrInvalid,
		strings.Replace(good, "<Time>", strings.Repeat("<a>", 300), 1): xmlext.ErrTooLarge,
	} {
		if _, err := kms.ParseResponse([]byte(doc)); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestKeysAreGivenOnlyToTheirUserAndNearNow(t *testing.T) {
	evening := now.Add(11 * time.Hour)
	for _, c := range []struct {
		at      time.Time
		path    string
		periods []uint64
		want    error
	}{
		{now, kms.KeyProvPath, []uint64{today}, nil},
		{evening, kms.KeyProvPath, []uint64{today, today + 1}, nil},
		{now, kms.KeyProvPath + "/sip%3Aalice%40example.org", []uint64{today}, nil},
		{now, kms.KeyProvPathFor(alice, now.Add(-day)), []uint64{today - 1}, nil},
		{evening, kms.KeyProvPathFor(alice, now.Add(day)), []uint64{today + 1}, nil},
		{now, kms.KeyProvPathFor(alice, now.Add(day)), nil, kms.ErrForbidden},
		{now, kms.KeyProvPathFor(alice, now.Add(-2*day)), nil, kms.ErrForbidden},
		{now, kms.KeyProvPathFor("sip:bob@example.org", now), nil, kms.ErrForbidden},
		{now, kms.KeyProvPath + "/" + alice + "/noon", nil, kms.ErrNotFound},
		{now, kms.KeyProvPath + "/%zz", nil, kms.ErrNotFound},
		{now, kms.BasePath + "/cert/unknown", nil, kms.ErrNotFound},
		{now, "/keyprov", nil, kms.ErrNotFound},
	} {
		r, err := ask(c.at, c.path)
		var periods []uint64
		if err == nil {
			for _, s := range keytest.Must(kms.NewKeyring(r, answer(kms.InitPath))).KeySets {
				periods = append(periods, s.Period)
			}
		}
		if !errors.Is(err, c.want) || !reflect.DeepEqual(periods, c.periods) {
			t.Errorf("%s: periods %v and %v, want %v and %v", c.path, periods, err, c.periods, c.want)
		}
	}
	if _, err := server.Respond(rand.Reader, now, kms.Query{URL: kms.InitPath}); !errors.Is(err, kms.ErrForbidden) {
		t.Errorf("from no user: %v", err)
	}
}

func TestKeyProvPathFor(t *testing.T) {
	const want = "/keymanagement/identity/v1/keyprov/sip%3Aa%2Fb%20c%40example.org/83AA7E8000000000"
	if got := kms.KeyProvPathFor("sip:a/b c@example.org", time.Unix(0, 0)); got != want {
		t.Error(got)
	}
}

func TestNewKeyring(t *testing.T) {
	ring := keytest.Must(kms.NewKeyring(answer(kms.InitPath), answer(kms.CertCachePath), answer(kms.BasePath+"/cert/kms.example.net")))
	if len(ring.Domains) != 2 || ring.Domains[1].URI != "kms.example.net" {
		t.Errorf("domains %v", ring.Domains)
	}
	for want, spoil := range map[string]func(*kms.Certificate, *kms.KeySet){
		"unknown KMS":        func(c *kms.Certificate, _ *kms.KeySet) { c.Revoked = true },
		"UserIdFormat":       func(c *kms.Certificate, _ *kms.KeySet) { c.UserIDFormat = "1" },
		"ParameterSet":       func(c *kms.Certificate, _ *kms.KeySet) { c.ParameterSet = new(uint8(2)) },
		"UserKeyPeriod":      func(c *kms.Certificate, _ *kms.KeySet) { c.KeyPeriod = 0 },
		"certificate of":     func(c *kms.Certificate, _ *kms.KeySet) { c.EncryptionKey[9] ^= 1 },
		"eccsi: invalid key": func(_ *kms.Certificate, s *kms.KeySet) { s.Period++ },
		"sakke: invalid key": func(c *kms.Certificate, s *kms.KeySet) { s.DecryptKey.Plain = c.EncryptionKey },
		"wrapped":            func(_ *kms.Certificate, s *kms.KeySet) { s.Token.Wrapped = &kms.WrappedKey{} },
	} {
		certificate, keys := answer(kms.InitPath), answer(kms.KeyProvPath)
		spoil(&certificate.Init.Certificate, &keys.KeyProv.KeySets[0])
		if _, err := kms.NewKeyring(certificate, keys); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	revoked := answer(kms.KeyProvPath)
	revoked.KeyProv.KeySets[0].Revoked = true
	if ring := keytest.Must(kms.NewKeyring(answer(kms.InitPath), revoked)); len(ring.KeySets) != 0 {
		t.Error("a revoked key set was kept")
	}
	refusal := &kms.Error{Code: 7}
	if _, err := kms.NewKeyring(&kms.Response{Error: refusal}); !errors.Is(err, refusal) {
		t.Errorf("a KmsError: %v", err)
	}
}

func TestNewRefuses(t *testing.T) {
	for _, c := range []kms.Config{
		{Secrets: config.Secrets},
		{URI: "k"},
		{URI: "k", Secrets: config.Secrets, KeyPeriod: time.Millisecond},
		{URI: "k", Secrets: config.Secrets, KeyOffset: -time.Second},
	} {
		if _, err := kms.New(c); err == nil {
			t.Errorf("%+v was accepted", c)
		}
	}
}

func TestKeysAreNotShown(t *testing.T) {
	keytest.Hidden(t, config.Secrets.Encryption, config, &config, config.Secrets, server, *server)
	keytest.Hidden(t, security.Transport.Secret, security, *security, kms.Security{Integrity: &security.Transport})
	r := answer(kms.KeyProvPath)
	set := r.KeyProv.KeySets[0]
	for _, secret := range [][]byte{set.SigningKey.Plain, set.DecryptKey.Plain} {
		inHex := fmt.Appendf(nil, "%X", secret)
		_, err := kms.ParseResponse(bytes.Replace(keytest.Must(r.Marshal()), inHex, append(inHex, 'z'), 1))
		if err == nil {
			t.Fatal("a damaged key was read")
		}
		keytest.Hidden(t, secret, r, *r, r.KeyProv, set, err)
	}
}

func FuzzParse(f *testing.F) {
	for _, path := range []string{kms.InitPath, kms.KeyProvPath, kms.CertCachePath} {
		f.Add(keytest.Must(answer(path).Marshal()))
	}
	f.Add(keytest.Must(security.SealResponse(answer(kms.KeyProvPath))))
	f.Add(keytest.Must(security.SignRequest(request)))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = security.OpenResponse(data)
		_, _ = security.VerifyRequest(data)
		checkStable(t, data, kms.ParseRequest)
		checkStable(t, data, kms.ParseResponse)
	})
}

func checkStable[D interface{ Marshal() ([]byte, error) }](t *testing.T, data []byte, parse func([]byte) (D, error)) {
	doc, err := parse(data)
	if err != nil {
		return
	}
	first, err := doc.Marshal()
	if err != nil {
		return // a required value was empty
	}
	if second := keytest.Must(keytest.Must(parse(first)).Marshal()); !bytes.Equal(first, second) {
		t.Errorf("written as\n%s\nand then as\n%s", first, second)
	}
}

// A client gets its keys from a KMS. The caller carries the documents over HTTPS.
func Example() {
	secrets, _ := kms.GenerateSecrets(rand.Reader)
	server, _ := kms.New(kms.Config{URI: "kms.example.org", Secrets: secrets})

	var responses []*kms.Response
	for _, path := range []string{kms.InitPath, kms.KeyProvPath} {
		answer, _ := server.Respond(rand.Reader, now, kms.Query{URL: path, Users: []string{"sip:alice@example.org"}})
		document, _ := answer.Marshal()

		response, _ := kms.ParseResponse(document)
		responses = append(responses, response)
	}
	ring, _ := kms.NewKeyring(responses...)

	csk, _ := mikey.NewKey(rand.Reader, mikey.CSK)
	_, err := ring.Seal(rand.Reader, now, csk, mikey.Envelope{To: "sip:server@example.org"})
	fmt.Println(ring.KeySets[0].URI, err)
	// Output: sip:alice@example.org <nil>
}

// The UID is the example of TS 33.180 F.2.1.2, and table D.3.3.2-1 has it in base64.
func TestAKeySetGivesItsUIDInBase64(t *testing.T) {
	issuer := keytest.Must(kms.New(kms.Config{URI: "kms.example.org", Secrets: config.Secrets}))
	ring := keytest.Must(issuer.Keyring(rand.Reader, time.Date(2014, 1, 26, 10, 7, 14, 0, time.UTC), "sip:user@example.org"))
	if set := kms.NewKeySet(ring.KeySets[0]); set.Period != 1388 || set.UserID != "OoH7FMOx0P5DycV3EE1VptgXiL/S8JdDxFV3RqWgNTs=" {
		t.Errorf("period %d, UserID %s", set.Period, set.UserID)
	}
}
