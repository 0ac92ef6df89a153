package callsetup

import (
	"bytes"
	"cmp"
	"crypto/cipher"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/textio"
	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/internal/xmlsig"
	"github.com/go-mcptt/mcptt/xmlext"
)

// A decrypter undoes TS 33.180 9.3.4 on any element or attribute, whether or not
// we would have encrypted it.
type decrypter struct {
	protection *Protection
	depth      int // of bodies inside URIs
	count      int // of values changed

	keyID   uint32
	keyBits int
	aead    cipher.AEAD // of keyID
}

func (d *decrypter) document(data []byte) ([]byte, error) {
	if text, _, _ := textio.Decode(data); !mayBeProtected(text) {
		return data, nil
	}
	root, err := xmlio.ParseTree(data)
	if err != nil {
		return nil, err
	}
	if isEncryptedData(root) { // the whole document (TS 33.180 9.3.2)
		return d.plaintext(&root)
	}
	before := d.count
	if err := d.element(&root); err != nil || d.count == before {
		return data, err
	}
	return xmlio.MarshalTree(root, nil)
}

// mayBeProtected spares most plain documents a parse. A signature part can be in a URI's body.
func mayBeProtected(text []byte) bool {
	return bytes.Contains(text, []byte("EncryptedData")) || bytes.Contains(text, []byte(encryptedURIDomain)) ||
		bytes.Contains(text, []byte("mcptt-signed"))
}

func (d *decrypter) element(e *xmlext.Element) error {
	for i, a := range e.Attr {
		value, err := d.attribute(a.Value, e.Name.Local == "entry")
		if err != nil {
			return fmt.Errorf("attribute %.40s of <%.40s>: %w", a.Name.Local, e.Name.Local, err)
		}
		if value != a.Value {
			e.Attr[i].Value = value
			d.count++
		}
	}
	for i := range e.Children {
		if err := d.element(&e.Children[i]); err != nil {
			return err
		}
	}
	if !slices.ContainsFunc(e.Children, isEncryptedData) {
		return nil
	}
	var children []xmlext.Element
	for _, c := range e.Children {
		if !isEncryptedData(c) {
			children = append(children, c)
			continue
		}
		content, err := d.content(e.Name.Space, &c)
		if err != nil {
			return fmt.Errorf("<%.40s>: %w", e.Name.Local, err)
		}
		if e.Text == "" {
			e.Text = content.Text
		}
		children = append(children, content.Children...)
	}
	e.Children = children
	if attribute(e, "type") == "Encrypted" {
		setAttribute(e, "type", "Normal")
	}
	d.count++
	return nil
}

// plaintext opens an EncryptedData. One that names no key or algorithm has the hop's
// (TS 24.379 F.1.3 note 2).
func (d *decrypter) plaintext(data *xmlext.Element) ([]byte, error) {
	sealed, err := xmlsig.DecodeBase64(descendant(data, "CipherData", "CipherValue").Text)
	if err != nil || len(sealed) < gcmNonceSize {
		return nil, errors.New("CipherValue is not the base64 of a nonce and a ciphertext")
	}
	var id uint32
	if name := descendant(data, "KeyInfo", "KeyName").Text; name == "" && d.protection != nil {
		id = uint32(d.protection.Key.ID)
	} else if id, err = xmlsig.ParseKeyName(name); err != nil {
		return nil, err
	}
	algorithm := attribute(descendant(data, "EncryptionMethod"), "Algorithm")
	return d.open(id, algorithm, elementAlgorithm, sealed[:gcmNonceSize], sealed[gcmNonceSize:])
}

// content returns an element that holds what data hid in a parent of that namespace.
func (d *decrypter) content(namespace string, data *xmlext.Element) (xmlext.Element, error) {
	plain, err := d.plaintext(data)
	if err != nil {
		return xmlext.Element{}, err
	}
	content, err := xmlio.ParseTree(slices.Concat([]byte("<content>"), plain, []byte("</content>")))
	if err != nil {
		// The parser's message could quote the plaintext.
		return xmlext.Element{}, errors.New("the plaintext is not XML")
	}
	inheritNamespace(&content, namespace)
	return content, nil
}

// inheritNamespace stands in for the declarations around the plaintext. The reader
// leaves an undeclared prefix where the namespace would be, and MCPTT's encrypted
// content is always in its parent's.
func inheritNamespace(e *xmlext.Element, namespace string) {
	if !strings.Contains(e.Name.Space, ":") {
		e.Name.Space = namespace
	}
	for i := range e.Children {
		inheritNamespace(&e.Children[i], e.Name.Space)
	}
}

func (d *decrypter) attribute(value string, mayHoldBody bool) (_ string, err error) {
	if isEncryptedURI(value) {
		// Some senders encrypt an identity and leave its URI headers after it.
		uri, headers, hasHeaders := strings.Cut(value, "?")
		value, err = d.uri(uri)
		if err != nil {
			return "", err
		}
		if hasHeaders {
			value += "?" + headers
		}
	}
	if !mayHoldBody || !mayBeProtected([]byte(value)) {
		return value, nil
	}
	// The signature of the list covers this body too, so it need not have its own.
	return rewriteURIBody(value, d.depth+1, func(b Body) (Body, error) { return d.protection.unprotect(b, false, d.depth+1) })
}

func (d *decrypter) uri(uri string) (string, error) {
	user := strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(uri), "sip:"), "@"+encryptedURIDomain)
	text, params := SplitParams(user)
	keyID := cmp.Or(params.Get("key-id"), params.Get("xpk-id")) // example 8 of TS 24.379 4.8 has both
	var values [3][]byte
	for i, encoded := range []string{text, params.Get("iv"), keyID} {
		encoded, _ = url.PathUnescape(strings.TrimSpace(encoded))
		encoding := base64.RawStdEncoding
		if strings.ContainsAny(encoded, "-_") {
			encoding = base64.RawURLEncoding
		}
		var err error
		values[i], err = encoding.Strict().DecodeString(strings.TrimRight(encoded, "="))
		if err != nil {
			return "", fmt.Errorf("encrypted URI: %w", err)
		}
	}
	ciphertext, nonce := values[0], values[1]
	id, err := xmlsig.ParseKeyName(base64.StdEncoding.EncodeToString(values[2]))
	if err != nil {
		return "", err
	}
	if len(nonce) != gcmNonceSize {
		return "", fmt.Errorf("encrypted URI has an IV of %d octets, want %d", len(nonce), gcmNonceSize)
	}
	plain, err := d.open(id, strings.ToLower(params.Get("alg")), uriAlgorithm, nonce, ciphertext)
	return string(plain), err
}

func (d *decrypter) open(id uint32, algorithm, format string, nonce, ciphertext []byte) ([]byte, error) {
	if d.aead == nil || d.keyID != id {
		key, _, err := d.protection.xmlKeys(id)
		if err != nil {
			return nil, err
		}
		d.aead, err = newGCM(key)
		if err != nil {
			return nil, err
		}
		d.keyID, d.keyBits = id, 8*len(key)
	}
	if want := fmt.Sprintf(format, d.keyBits); algorithm != want && algorithm != "" {
		return nil, fmt.Errorf("algorithm %.80q, want %q", algorithm, want)
	}
	return d.aead.Open(nil, nonce, ciphertext, nil)
}

// descendant follows a path of local names, and returns an empty element if it ends early.
func descendant(e *xmlext.Element, path ...string) *xmlext.Element {
	for _, name := range path {
		i := slices.IndexFunc(e.Children, func(c xmlext.Element) bool { return c.Name.Local == name })
		if i < 0 {
			return &xmlext.Element{}
		}
		e = &e.Children[i]
	}
	return e
}

func attribute(e *xmlext.Element, name string) string {
	for _, a := range e.Attr {
		if a.Name == (xml.Name{Local: name}) {
			return a.Value
		}
	}
	return ""
}
