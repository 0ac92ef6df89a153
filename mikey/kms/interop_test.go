//go:build interop

package kms_test

import (
	"bytes"
	"encoding/xml"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/mikey/eccsi"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

func TestStreamwideDocuments(t *testing.T) {
	certificate := keytest.Must(kms.ParseResponse(reference.Read(t, "interop/xml/kms-init-streamwide.xml"))).Init.Certificate
	set := keytest.Must(kms.ParseResponse(reference.Read(t, "interop/xml/kms-keyprov-streamwide.xml"))).KeyProv.KeySets[0]
	d := keytest.Must(certificate.Domain())
	if d.URI != "localhost:8080" || d.KeyPeriod != 2592000 || set.UserURI != "alice@org.com" || set.Period != 625 {
		t.Errorf("read %+v and %+v", certificate, set)
	}
	if uid := d.UID(set.UserURI, set.Period); uid.String() != set.UserID {
		t.Errorf("UID %v, and the document has %s", uid, set.UserID)
	}
	if len(set.DecryptKey.Plain) != 257 || len(set.SigningKey.Plain) != 32 || len(set.Token.Plain) != 65 {
		t.Errorf("keys of %d, %d and %d octets", len(set.DecryptKey.Plain), len(set.SigningKey.Plain), len(set.Token.Plain))
	}
	// This early KMS took the UID's hex digits for the identity.
	if _, err := set.Keys(d); !errors.Is(err, eccsi.ErrInvalidKey) || !strings.Contains(err.Error(), "UID as text") {
		t.Errorf("validating the keys: %v", err)
	}
}

func TestDocumentsAreSchemaValid(t *testing.T) {
	refusal := &kms.Response{UserURI: alice, KMSURI: "kms.example.org", Time: now, RequestURL: kms.InitPath, Error: &kms.Error{Code: 1, Message: "no"}}
	docs := [][]byte{keytest.Must(security.SealResponse(withNewKeys()))}
	for _, s := range []*kms.Security{nil, security} {
		docs = append(docs, keytest.Must(s.SignRequest(request)))
		for _, r := range []*kms.Response{answer(kms.InitPath), answer(kms.KeyProvPath), answer(kms.CertCachePath), refusal} {
			docs = append(docs, keytest.Must(s.SealResponse(r)))
		}
	}
	inRelease18 := reference.Release18(t, "33.180_D.4.4", "33.180_D.3.5.1")
	for _, doc := range docs {
		reference.ValidateXML(t, "driver/kms.xsd", doc)
		inRelease18(doc)
	}
}

func TestXMLSecSignatures(t *testing.T) {
	_, key := security.Transport.XMLKeys(alice)
	run := func(command string, doc []byte) []byte {
		return keytest.XMLSec(t, map[string][]byte{"key": key, "doc": doc}, command, "--hmackey:KgsMDQ==", "key",
			"--id-attr:Id", "KmsResponse", "--id-attr:Id", "KmsRequest", "--id-attr:Id", "SignedKmsRequest", "doc")
	}
	run("verify", keytest.Must(security.SealResponse(withNewKeys())))
	run("verify", keytest.Must(security.SignRequest(request)))

	inner := bytes.TrimPrefix(keytest.Must(request.Marshal()), []byte(xml.Header))
	const enveloped = `<ds:Transforms><ds:Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/></ds:Transforms>`
	for _, algorithm := range keytest.Canonicalizations() {
		for uri, transforms := range map[string]string{"#r": "", "#wrapper": enveloped, "": enveloped} {
			template := `<SignedKmsRequest xmlns="` + kms.Namespace + `" xmlns:unused="urn:example" Id="wrapper">` + "\n" + string(inner) +
				keytest.SignatureTemplate(algorithm, "KgsMDQ==", uri, transforms) + "\n</SignedKmsRequest>"
			if got, err := security.VerifyRequest(run("sign", []byte(template))); !reflect.DeepEqual(got, request) {
				t.Errorf("%s over %q: %+v, %v", algorithm, uri, got, err)
			}
		}
	}
}
