// Package xmlsig makes and checks the HMAC-SHA-256 XML signatures of TS 33.180:
// those over the bodies of a SIP message, and those in KMS documents.
package xmlsig

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/beevik/etree"
)

// Namespace is that of XML signatures.
const Namespace = "http://www.w3.org/2000/09/xmldsig#"

const (
	hmacSHA256   = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
	digestSHA256 = "http://www.w3.org/2001/04/xmlenc#sha256"
	enveloped    = Namespace + "enveloped-signature"
)

// KeyName is how a signature or a ciphertext names a key ID.
func KeyName(id uint32) string {
	return base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, id))
}

// ParseKeyName is the inverse of KeyName.
func ParseKeyName(name string) (uint32, error) {
	id, err := DecodeBase64(name)
	if err != nil || len(id) != 4 {
		return 0, fmt.Errorf("key name %.40q is not the base64 of a key ID", name)
	}
	return binary.BigEndian.Uint32(id), nil
}

// DecodeBase64 reads xs:base64Binary. Unused bits must be zero, so that no two
// texts but for their spacing give the same octets.
func DecodeBase64(text string) ([]byte, error) {
	return base64.StdEncoding.Strict().DecodeString(strings.Join(strings.Fields(text), ""))
}

var canonicalAttr = strings.NewReplacer("&", "&amp;", "<", "&lt;", `"`, "&quot;", "\t", "&#x9;", "\n", "&#xA;", "\r", "&#xD;")

// Sign returns the Signature element for the content that uri refers to. SignedInfo
// is written in its canonical form, which holds as long as the elements around the
// signature declare no prefixes.
func Sign(key []byte, keyID uint32, uri string, content []byte) string {
	digest := sha256.Sum256(content)
	info := `<CanonicalizationMethod Algorithm="` + inclusive + `"></CanonicalizationMethod>` +
		`<SignatureMethod Algorithm="` + hmacSHA256 + `"></SignatureMethod>` +
		`<Reference URI="` + canonicalAttr.Replace(uri) + `"><DigestMethod Algorithm="` + digestSHA256 + `"></DigestMethod>` +
		`<DigestValue>` + base64.StdEncoding.EncodeToString(digest[:]) + `</DigestValue></Reference></SignedInfo>`
	value := mac(key, []byte(`<SignedInfo xmlns="`+Namespace+`">`+info))
	return `<Signature xmlns="` + Namespace + `"><SignedInfo>` + info +
		`<SignatureValue>` + base64.StdEncoding.EncodeToString(value) + `</SignatureValue>` +
		`<KeyInfo><KeyName>` + KeyName(keyID) + `</KeyName></KeyInfo></Signature>`
}

func mac(key, data []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(data)
	return h.Sum(nil)
}

// A Reference is what an authentic signature says about some content. The content
// itself is still to be checked.
type Reference struct {
	URI string

	digest    []byte
	enveloped bool
	method    *etree.Element // the canonicalising transform, if any
	signature *etree.Element
}

// Verify checks every Signature that is a child of parent, with the key that its
// KeyName names, and returns their references. A signature that names no key is under
// usual (TS 33.180 9.3.5).
func Verify(parent *etree.Element, usual uint32, key func(id uint32) ([]byte, error)) ([]Reference, error) {
	var references []Reference
	for _, signature := range children(parent, "Signature") {
		info, value := child(signature, "SignedInfo"), child(signature, "SignatureValue")
		name := child(child(signature, "KeyInfo"), "KeyName")
		if info == nil || value == nil {
			return nil, errors.New("a signature needs one SignedInfo and one SignatureValue")
		}
		if method := algorithm(child(info, "SignatureMethod")); method != hmacSHA256 {
			return nil, fmt.Errorf("signature method %.80q is not HMAC-SHA-256", method)
		}
		id := usual
		if name != nil {
			var err error
			if id, err = ParseKeyName(name.Text()); err != nil {
				return nil, err
			}
		}
		secret, err := key(id)
		if err != nil {
			return nil, err
		}
		canonical, err := canonicalize(info, child(info, "CanonicalizationMethod"))
		if err != nil {
			return nil, err
		}
		if got, err := DecodeBase64(value.Text()); err != nil || !hmac.Equal(got, mac(secret, canonical)) {
			return nil, errors.New("the signature value is wrong")
		}
		for _, e := range children(info, "Reference") {
			r, err := readReference(e, signature)
			if err != nil {
				return nil, err
			}
			references = append(references, r)
		}
	}
	if len(references) == 0 {
		return nil, errors.New("nothing is signed")
	}
	return references, nil
}

func readReference(e, signature *etree.Element) (r Reference, err error) {
	r = Reference{URI: e.SelectAttrValue("URI", ""), signature: signature}
	value := child(e, "DigestValue")
	if method := algorithm(child(e, "DigestMethod")); method != digestSHA256 || value == nil {
		return r, fmt.Errorf("reference %.80q has no SHA-256 digest", r.URI)
	}
	if r.digest, err = DecodeBase64(value.Text()); err != nil {
		return r, fmt.Errorf("digest of %.80q: %w", r.URI, err)
	}
	for _, transform := range children(child(e, "Transforms"), "Transform") {
		if algorithm(transform) == enveloped {
			r.enveloped = true
		} else {
			r.method = transform
		}
	}
	return r, nil
}

// CheckOctets checks content that lies outside the signature's document.
func (r Reference) CheckOctets(content []byte) error {
	if r.method != nil {
		root, err := Parse(content)
		if err != nil {
			return err
		}
		if content, err = canonicalize(root, r.method); err != nil {
			return err
		}
	}
	return r.check(content)
}

// CheckElement checks an element of the signature's document, and returns the
// octets that were signed. Reading those, and not the document, leaves no room for
// unsigned content.
func (r Reference) CheckElement(e *etree.Element) (content []byte, err error) {
	if parent := r.signature.Parent(); r.enveloped && parent != nil {
		index := r.signature.Index()
		parent.RemoveChildAt(index)
		defer parent.InsertChildAt(index, r.signature)
	}
	if r.method == nil {
		content, err = Canonical(e)
	} else {
		content, err = canonicalize(e, r.method)
	}
	if err != nil {
		return nil, err
	}
	return content, r.check(content)
}

func (r Reference) check(content []byte) error {
	if digest := sha256.Sum256(content); !bytes.Equal(digest[:], r.digest) {
		return fmt.Errorf("%.80q was changed after it was signed", r.URI)
	}
	return nil
}

func children(e *etree.Element, name string) []*etree.Element {
	if e == nil {
		return nil
	}
	var found []*etree.Element
	for _, c := range e.ChildElements() {
		if c.Tag == name && c.NamespaceURI() == Namespace {
			found = append(found, c)
		}
	}
	return found
}

// child returns nil unless there is exactly one.
func child(e *etree.Element, name string) *etree.Element {
	if found := children(e, name); len(found) == 1 {
		return found[0]
	}
	return nil
}

func algorithm(e *etree.Element) string {
	if e == nil {
		return ""
	}
	return e.SelectAttrValue("Algorithm", "")
}
