package keytest

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

// XMLSec runs xmlsec1 in a folder that holds the files, and returns its output.
func XMLSec(t testing.TB, files map[string][]byte, args ...string) []byte {
	t.Helper()
	var complaints bytes.Buffer
	cmd := exec.Command(reference.Tool(t, "xmlsec1"), args...)
	cmd.Dir, cmd.Stderr = t.TempDir(), &complaints
	for name, data := range files {
		if err := os.WriteFile(filepath.Join(cmd.Dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("xmlsec1 %v: %v\n%s", args, err, &complaints)
	}
	return out
}

// SignatureTemplate is a Signature for xmlsec1 to fill in, with prefixes and spacing
// that ours do not have.
func SignatureTemplate(canonicalization, keyName, uri, transforms string) string {
	return `<ds:Signature xmlns:ds="http://www.w3.org/2000/09/xmldsig#">
  <ds:SignedInfo>
    <!-- a comment -->
    <ds:CanonicalizationMethod Algorithm="` + canonicalization + `"/>
    <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"/>
    <ds:Reference URI="` + uri + `">` + transforms + `
      <ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/>
    </ds:Reference>
  </ds:SignedInfo>
  <ds:SignatureValue/><ds:KeyInfo><ds:KeyName>` + keyName + `</ds:KeyName></ds:KeyInfo>
</ds:Signature>`
}

// Canonicalizations lists the algorithms that a signer may choose.
func Canonicalizations() []string {
	return []string{
		"http://www.w3.org/TR/2001/REC-xml-c14n-20010315", "http://www.w3.org/TR/2001/REC-xml-c14n-20010315#WithComments",
		"http://www.w3.org/2006/12/xml-c14n11",
		"http://www.w3.org/2001/10/xml-exc-c14n#", "http://www.w3.org/2001/10/xml-exc-c14n#WithComments",
	}
}
