//go:build interop

package callsetup_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

func TestXMLSecEncryption(t *testing.T) {
	key, _ := hopKey.XMLKeys(hop.User)
	plain := callsetup.Body{infoHolding(fireGroupElement)}
	// xmlsec1 leaves the type attribute alone.
	marked := bytes.Replace(plain[0].Data, []byte("Normal"), []byte("Encrypted"), 1)
	files := map[string][]byte{"key": key, "ours": keytest.Must(hop.Protect(rand.Reader, plain))[0].Data, "plain": marked}
	decrypted := keytest.XMLSec(t, files, "decrypt", "--aeskey:KgsMDQ==", "key", "ours")
	checkSameXML(t, callsetup.Body{{Data: decrypted}}, callsetup.Body{{Data: marked}})

	empty := infoEncrypted("").Data
	files["template"] = empty[bytes.Index(empty, []byte("<EncryptedData")):bytes.Index(empty, []byte("</mcptt-request-uri>"))]
	theirs := keytest.XMLSec(t, files, "encrypt", "--aeskey:KgsMDQ==", "key", "--xml-data", "plain",
		"--node-name", "urn:3gpp:ns:mcpttInfo:1.0:mcptt-request-uri", "template")
	if bytes.Contains(theirs, []byte("sip:fire")) {
		t.Fatalf("xmlsec1 encrypted nothing: %s", theirs)
	}
	checkSameXML(t, keytest.Must(unsignedHop.Unprotect(callsetup.Body{{ContentType: protectedInfoType, Data: theirs}})), plain)
}

func TestXMLSecSignatures(t *testing.T) {
	_, key := hopKey.XMLKeys(hop.User)
	part := infoHolding(fireGroupElement)
	part.ContentID = "info@example.org"
	ours := keytest.Must(hop.Protect(rand.Reader, callsetup.Body{part}))
	files := map[string][]byte{"key": key, "part": ours[0].Data, "signatures": ours[1].Data}
	run := func(command string) []byte {
		return keytest.XMLSec(t, files, command, "--hmackey:KgsMDQ==", "key", "--url-map:cid:info@example.org", "part", "signatures")
	}
	run("verify")
	for _, algorithm := range keytest.Canonicalizations() {
		for _, transforms := range []string{"", `<ds:Transforms><ds:Transform Algorithm="` + algorithm + `"/></ds:Transforms>`} {
			files["signatures"] = []byte(`<signatures xmlns="urn:3gpp:ns:mcpttSignedDoc:1.0" xmlns:unused="urn:example">` +
				keytest.SignatureTemplate(algorithm, "KgsMDQ==", "cid:info@example.org", transforms) + `</signatures>`)
			if _, err := hop.Unprotect(callsetup.Body{ours[0], {ContentType: callsetup.SignaturesContentType, Data: run("sign")}}); err != nil {
				t.Errorf("%s with transforms %q: %v", algorithm, transforms, err)
			}
		}
	}
}

func TestEncryptedBodiesAreSchemaValid(t *testing.T) {
	body := keytest.Must(hop.Protect(rand.Reader, sensitiveBody()))
	reference.ValidateXML(t, "driver/mcpttinfo-r18.xsd", body[1].Data)
	reference.ValidateXML(t, "driver/location.xsd", body[2].Data)
	validate := reference.Release18(t, "24.481_7.7.4.2", "24.379_F.1.2", "24.379_F.3.2", "24.379_F.6.2")
	signatures, _ := body.Find(callsetup.SignaturesContentType)
	for _, part := range []callsetup.Part{body[1], body[2], signatures} {
		validate(part.Data)
	}
}

func TestForeignCiphertextIsRefused(t *testing.T) {
	body := callsetup.Body{{ContentType: protectedInfoType, Data: reference.Read(t, "interop/xml/mcptt-info-ella-encrypted.xml")}}
	if _, err := unsignedHop.Unprotect(body); !errors.Is(err, callsetup.ErrDecryption) {
		t.Error(err)
	}
}
