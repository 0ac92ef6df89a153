package callsetup

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/internal/xmlsig"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/xmlext"
)

const (
	xencNamespace      = "http://www.w3.org/2001/04/xmlenc#"
	encryptedURIDomain = "mc1-encryption.3gppnetwork.org"
	gcmNonceSize       = 12

	// Both take the key's size in bits.
	elementAlgorithm = "http://www.w3.org/2009/xmlenc11#aes%d-gcm"
	uriAlgorithm     = "%d-aes-gcm"
)

func newGCM(key mikey.Secret) (cipher.AEAD, error) {
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}

// An encrypter applies TS 33.180 9.3.4 to the XML parts of a body.
type encrypter struct {
	rand    io.Reader
	aead    cipher.AEAD
	keyName string
	keyBits int
	count   int // of values encrypted
}

func newEncrypter(rand io.Reader, id mikey.KeyID, key mikey.Secret) (*encrypter, error) {
	aead, err := newGCM(key)
	return &encrypter{rand: rand, aead: aead, keyName: xmlsig.KeyName(uint32(id)), keyBits: 8 * len(key)}, err
}

// body changes b in place. A part with nothing to hide keeps its octets.
func (c *encrypter) body(b Body) error {
	for i, part := range b {
		if !isSignable(part) {
			continue
		}
		data, err := c.document(part.Data)
		if err != nil {
			return fmt.Errorf("%.80s: %w", part.ContentType, err)
		}
		b[i].Data = data
	}
	return nil
}

func (c *encrypter) document(data []byte) ([]byte, error) {
	if name, err := xmlio.Sniff(data); err != nil || !hasSensitiveValues(name.Local) {
		return data, err
	}
	root, err := xmlio.ParseTree(data)
	if err != nil {
		return nil, err
	}
	before := c.count
	if err := c.element(root.Name, &root); err != nil || c.count == before {
		return data, err
	}
	return xmlio.MarshalTree(root, nil)
}

func (c *encrypter) element(root xml.Name, e *xmlext.Element) (err error) {
	if isSensitiveElement(root.Local, e) {
		if slices.ContainsFunc(e.Children, isEncryptedData) {
			return nil
		}
		return c.content(root, e)
	}
	for i, a := range e.Attr {
		if isSensitiveAttribute(root.Local, e.Name.Local, a.Name.Local) && !isEncryptedURI(a.Value) {
			e.Attr[i].Value, err = c.uri(a.Value)
			if err != nil {
				return err
			}
		}
	}
	for i := range e.Children {
		if err := c.element(root, &e.Children[i]); err != nil {
			return err
		}
	}
	return nil
}

// content replaces what is in e with an EncryptedData (TS 33.180 9.3.4.2).
func (c *encrypter) content(root xml.Name, e *xmlext.Element) error {
	plain, err := serializeContent(root.Space, e)
	if err != nil {
		return err
	}
	sealed, err := c.seal(plain)
	if err != nil {
		return err
	}
	node := func(space, local string, children ...xmlext.Element) xmlext.Element {
		return xmlext.Element{Name: xml.Name{Space: space, Local: local}, Children: children}
	}
	method, name, value := node(xencNamespace, "EncryptionMethod"), node(xmlsig.Namespace, "KeyName"), node(xencNamespace, "CipherValue")
	setAttribute(&method, "Algorithm", fmt.Sprintf(elementAlgorithm, c.keyBits))
	name.Text, value.Text = c.keyName, base64.StdEncoding.EncodeToString(sealed)
	data := node(xencNamespace, "EncryptedData", method, node(xmlsig.Namespace, "KeyInfo", name), node(xencNamespace, "CipherData", value))
	setAttribute(&data, "Type", xencNamespace+"Content")
	setAttribute(e, "type", "Encrypted")
	e.Text, e.Children = "", []xmlext.Element{data}
	return nil
}

// serializeContent writes the inside of e for a reader whose default namespace is home.
func serializeContent(home string, e *xmlext.Element) ([]byte, error) {
	var out bytes.Buffer
	text := func(s string) { _ = xml.EscapeText(&out, []byte(s)) } // a Buffer does not fail
	text(e.Text)
	for _, c := range e.Children {
		if c.Name.Space == home && len(c.Attr) == 0 && len(c.Children) == 0 {
			out.WriteString("<" + c.Name.Local + ">")
			text(c.Text)
			out.WriteString("</" + c.Name.Local + ">")
		} else {
			doc, err := xmlio.MarshalTree(c, nil)
			if err != nil {
				return nil, err
			}
			out.Write(bytes.TrimPrefix(doc, []byte(xml.Header)))
		}
		text(c.Tail)
	}
	return out.Bytes(), nil
}

// uri returns the URI that stands for an encrypted one (TS 33.180 9.3.4.3).
func (c *encrypter) uri(plain string) (string, error) {
	sealed, err := c.seal([]byte(plain))
	if err != nil {
		return "", err
	}
	encode := base64.URLEncoding.EncodeToString // TS 24.379 6.6.2.3.4 step 2d, and the examples of 4.8
	return "sip:" + encode(sealed[gcmNonceSize:]) + ";iv=" + encode(sealed[:gcmNonceSize]) + ";key-id=" + c.keyName +
		";alg=" + fmt.Sprintf(uriAlgorithm, c.keyBits) + "@" + encryptedURIDomain, nil
}

// seal returns the nonce, the ciphertext and the tag.
func (c *encrypter) seal(plain []byte) ([]byte, error) {
	nonce := make([]byte, gcmNonceSize, gcmNonceSize+len(plain)+c.aead.Overhead())
	if _, err := io.ReadFull(c.rand, nonce); err != nil {
		return nil, fmt.Errorf("reading randomness: %w", err)
	}
	c.count++
	return c.aead.Seal(nonce, nonce, plain, nil), nil
}

func isEncryptedData(e xmlext.Element) bool {
	return e.Name == xml.Name{Space: xencNamespace, Local: "EncryptedData"}
}

func isEncryptedURI(value string) bool {
	uri, _, _ := strings.Cut(value, "?")
	return strings.HasSuffix(strings.TrimSpace(uri), "@"+encryptedURIDomain)
}

func setAttribute(e *xmlext.Element, name, value string) {
	attr := xml.Attr{Name: xml.Name{Local: name}, Value: value}
	if i := slices.IndexFunc(e.Attr, func(a xml.Attr) bool { return a.Name == attr.Name }); i >= 0 {
		e.Attr[i] = attr
	} else {
		e.Attr = append(e.Attr, attr)
	}
}
