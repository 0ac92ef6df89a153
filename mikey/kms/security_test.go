package kms_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

var (
	security = &kms.Security{Transport: mikey.Key{ID: 0x2a0b0c0d, Secret: keytest.Hex("000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f")}}
	request  = &kms.Request{ID: "r", UserURI: alice, KMSURI: "kms.example.org", Time: now, ClientID: "<&\"\r\n>x", RequestURL: kms.InitPath}
)

func withNewKeys() *kms.Response {
	r := answer(kms.KeyProvPath)
	r.KeyProv.NewTransportKeys = []kms.KeyContent{{ID: 1, Plain: bytes.Repeat([]byte{0x11}, 32)}}
	r.KeyProv.NewIntegrityKeys = []kms.KeyContent{{ID: 2, Plain: bytes.Repeat([]byte{0x22}, 32)}}
	return r
}

func TestKeysTravelWrapped(t *testing.T) {
	want := withNewKeys()
	want.ID = "r"
	doc := keytest.Must(security.SealResponse(want))
	want.TransportKeyID, want.SignatureKeyID = "KgsMDQ==", "KgsMDQ=="
	if bytes.Contains(doc, fmt.Appendf(nil, "%X", []byte(want.KeyProv.KeySets[0].SigningKey.Plain))) {
		t.Errorf("a key is in the clear: %s", doc)
	}
	// The new transport key, as OpenSSL wraps it with our padding.
	if !bytes.Contains(doc, []byte(">Jhv4bdoZ2TxqQpIP5QVbNDXucIdPRQHPj3qRqeeQwKNWg0dEPklyM+p8nClahpQn<")) {
		t.Errorf("the wrapping differs: %s", doc)
	}
	if _, err := kms.NewKeyring(answer(kms.InitPath), keytest.Must(kms.ParseResponse(doc))); !errors.Is(err, kms.ErrWrapped) {
		t.Errorf("without the transport key: %v", err)
	}
	for form, data := range keytest.SavedForms(string(doc)) {
		if got, err := security.OpenResponse(data); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v, %v", form, got, err)
		}
	}
	want.KeyProv.NewIntegrityKeys[0].Plain = make([]byte, 24)
	if _, err := security.SealResponse(want); err == nil {
		t.Error("a key was wrapped that would unwrap to another")
	}
}

func TestNewTransportAndIntegrityKeys(t *testing.T) {
	next := security.After(keytest.Must(security.OpenResponse(keytest.Must(security.SealResponse(withNewKeys())))))
	if next.Transport.ID != 1 || next.Integrity.ID != 2 || security.After(answer(kms.InitPath)) != security {
		t.Fatalf("the keys are %+v", next)
	}
	want := *request
	want.TransportKeyID, want.SignatureKeyID = "AAAAAQ==", "AAAAAg=="
	if got, err := next.VerifyRequest(keytest.Must(next.SignRequest(request))); !reflect.DeepEqual(got, &want) {
		t.Errorf("%+v, %v", got, err)
	}
	for name, signer := range map[string]*kms.Security{"no key": nil, "the old key": security, "the transport key": {Transport: next.Transport}} {
		if _, err := next.VerifyRequest(keytest.Must(signer.SignRequest(request))); !errors.Is(err, kms.ErrSecurity) {
			t.Errorf("signed with %s: %v", name, err)
		}
	}
	if _, err := (&kms.Security{Transport: keytest.Must(mikey.NewKey(rand.Reader, mikey.CSK))}).SignRequest(request); err == nil {
		t.Error("a transport key of 16 octets was used")
	}
}

func TestAnyChangedOctetOfASignedDocumentIsRefused(t *testing.T) {
	doc := keytest.Must(security.SignRequest(request))
	from, to := bytes.Index(doc, []byte("<KmsRequest")), bytes.Index(doc, []byte("</SignedKmsRequest>"))
	for i, changed := range keytest.Changes(doc) {
		if _, err := security.VerifyRequest(changed); err == nil && from <= i && i < to {
			t.Fatalf("accepted with octet %d changed: %s", i, changed)
		}
	}
}

func TestOnlySignedContentIsRead(t *testing.T) {
	doc := string(keytest.Must(security.SignRequest(request)))
	signed := doc[strings.Index(doc, "<KmsRequest"):strings.Index(doc, "<Signature")]
	forged := strings.Replace(signed, "/init", "/keyprov", 1)
	for _, content := range []string{forged + signed, signed + forged, forged + "<Object>" + signed + "</Object>"} {
		if r, err := security.VerifyRequest([]byte(strings.Replace(doc, signed, content, 1))); err == nil && r.RequestURL != kms.InitPath {
			t.Errorf("read %s from %s", r.RequestURL, content)
		}
	}
}

// TS 33.180 D.2.2, D.3.1 and the schema of D.3.5.3.
func TestSignedDocumentsNameTheirKeys(t *testing.T) {
	s := &kms.Security{Transport: security.Transport, Integrity: &mikey.Key{ID: 2, Secret: security.Transport.Secret}}
	names := regexp.MustCompile(`xmlns:\w+="urn:3gpp:ns:mcsecKMSInterface:extensions:1.0".*` +
		`<\w+:TrK-ID>KgsMDQ==</\w+:TrK-ID><\w+:Signature-ID>AAAAAg==</\w+:Signature-ID></Kms`)
	for _, doc := range [][]byte{keytest.Must(s.SignRequest(&kms.Request{UserURI: alice})), keytest.Must(s.SealResponse(answer(kms.InitPath)))} {
		if !names.Match(doc) {
			t.Errorf("got %s", doc)
		}
	}
}

// TS 33.180 D.2.2.
func TestASignedRequestIsForOneKMSTimeAndResource(t *testing.T) {
	const address = "https://proxy.example.org"
	for says, change := range map[string]func(*kms.Request){
		"":                  func(r *kms.Request) { r.KMSURI, r.Time = address, now.Add(5*time.Minute) },
		"is for the KMS":    func(r *kms.Request) { r.KMSURI = "kms.example.net" },
		"more than 5m0s":    func(r *kms.Request) { r.Time = now.Add(-301 * time.Second) },
		"was signed for \"": func(r *kms.Request) { r.RequestURL = address + kms.InitPath },
	} {
		signed := &kms.Request{UserURI: alice, KMSURI: "kms.example.org", Time: now, RequestURL: address + kms.KeyProvPath}
		change(signed)
		_, err := server.Respond(rand.Reader, now, kms.Query{URL: "https://kms.example.org" + kms.KeyProvPath, Users: []string{alice}, Signed: signed})
		if errors.Is(err, kms.ErrForbidden) != (says != "") || !strings.Contains(fmt.Sprint(err), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}
