package sim

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"
)

// An XMLKey is the CSK or SPK under which XML bodies travel (TS 33.180 9.3).
type XMLKey struct {
	ID     uint32
	Secret []byte
	User   string // enters the working keys
}

const (
	xencNamespace = "http://www.w3.org/2001/04/xmlenc#"
	dsigNamespace = "http://www.w3.org/2000/09/xmldsig#"
	aesGCM        = "http://www.w3.org/2009/xmlenc11#aes128-gcm"
	hmacSHA256    = "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256"
	inclusiveC14N = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	ivSize        = 12
)

// What TS 24.379 4.8 hides: elements by name, attributes by element and name.
var (
	hiddenElements = regexp.MustCompile(
		`^(mc(ptt|data)-(access-token|client-id|request-uri|calling-user-id|called-party-id|calling-group-id)` +
			`|associated-group-id|originated-by|functional-alias-URI|(emergency|alert|imminentperil)-ind|longitude|latitude|CurrentServingEcgi)$`,
	)
	hiddenAttributes = map[string]string{
		"entry": "uri", "presence": "entity", "tuple": "id", "affiliation": "group", "functionalAlias": "functionalAliasID",
		"conference-info": "entity", "user": "entity", "document": "sel", "element": "sel",
	}
	encryptedURI = regexp.MustCompile(`^sip:([^;]+);iv=([^;]+);key-id=([^;]+);alg=128-aes-gcm@mc1-encryption\.3gppnetwork\.org$`)
	toBase64     = base64.StdEncoding.EncodeToString
)

func mac(key, data []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(data)
	return h.Sum(nil)
}

// derive is TS 33.180 F.1.4.
func (k *XMLKey) derive(fc byte) []byte {
	s := binary.BigEndian.AppendUint16(append([]byte{fc}, k.User...), uint16(len(k.User)))
	return mac(k.Secret, append(binary.BigEndian.AppendUint32(s, k.ID), 0, 4))[16:]
}

func (k *XMLKey) name() string { return toBase64(binary.BigEndian.AppendUint32(nil, k.ID)) }

func (k *XMLKey) keyInfo() string {
	return El("KeyInfo"+Attr("xmlns", dsigNamespace), El("KeyName", k.name()))
}

func (k *XMLKey) gcm() cipher.AEAD {
	block, _ := aes.NewCipher(k.derive(0x51)) // the key has a valid size
	gcm, _ := cipher.NewGCM(block)
	return gcm
}

func (k *XMLKey) seal(plain string) (iv, sealed []byte) {
	iv = make([]byte, ivSize)
	rand.Read(iv)
	return iv, k.gcm().Seal(nil, iv, []byte(plain), nil)
}

// open decrypts the concatenation of base64 pieces: the IV, then the ciphertext.
func (k *XMLKey) open(r *Run, alphabet *base64.Encoding, keyName string, pieces ...string) string {
	r.Require(k != nil && keyName == k.name(), "encrypted under the unexpected key %s", keyName)
	var data []byte
	for _, piece := range pieces {
		octets, err := alphabet.DecodeString(piece)
		r.Must(err)
		data = append(data, octets...)
	}
	r.Require(len(data) > ivSize, "ciphertext of %d octets", len(data))
	plain, err := k.gcm().Open(nil, data[:ivSize], data[ivSize:], nil)
	r.Must(err)
	return string(plain)
}

func (p Part) isXML() bool { return strings.HasSuffix(split(p.Type, ';')[0], "+xml") }

// Protect encrypts the XML parts and adds their signatures. A nil key changes nothing.
func (k *XMLKey) Protect(r *Run, parts []Part) []Part {
	if k == nil || !slices.ContainsFunc(parts, Part.isXML) {
		return parts
	}
	parts = slices.Clone(parts)
	var signatures []string
	for i := range parts {
		if p := &parts[i]; p.isXML() {
			root, err := parseXML(p.Data)
			r.Must(err)
			k.encrypt(r, root)
			p.Data = serialise(root)
			if p.ID == "" {
				p.ID = r.Unique() + "@simulator.example"
			}
			signatures = append(signatures, k.sign(*p))
		}
	}
	return append(parts, XML(signaturesType, "", signatures...))
}

func (k *XMLKey) encrypt(r *Run, e *etree.Element) {
	if a := e.SelectAttr(hiddenAttributes[e.Tag]); a != nil {
		iv, sealed := k.seal(a.Value)
		a.Value = fmt.Sprintf("sip:%s;iv=%s;key-id=%s;alg=128-aes-gcm@mc1-encryption.3gppnetwork.org",
			base64.URLEncoding.EncodeToString(sealed), base64.URLEncoding.EncodeToString(iv), k.name())
	}
	for _, child := range e.ChildElements() {
		if !hiddenElements.MatchString(e.Tag) {
			k.encrypt(r, child)
			continue
		}
		iv, sealed := k.seal(serialise(child))
		data, err := parseXML(El("EncryptedData"+Attr("xmlns", xencNamespace)+Attr("Type", xencNamespace+"Content"),
			El("EncryptionMethod"+Attr("Algorithm", aesGCM)), k.keyInfo(), El("CipherData", El("CipherValue", toBase64(append(iv, sealed...))))))
		r.Must(err)
		e.RemoveChild(child)
		e.AddChild(data)
		e.CreateAttr("type", "Encrypted")
	}
}

func digest(p Part) string {
	sum := sha256.Sum256([]byte(p.Data))
	return toBase64(sum[:])
}

// sign writes SignedInfo in its canonical form, and so needs no canonicaliser.
func (k *XMLKey) sign(p Part) string {
	info := El("SignedInfo"+Attr("xmlns", dsigNamespace),
		El("CanonicalizationMethod"+Attr("Algorithm", inclusiveC14N)), El("SignatureMethod"+Attr("Algorithm", hmacSHA256)),
		El("Reference"+Attr("URI", "cid:"+p.ID), El("DigestMethod"+Attr("Algorithm", xencNamespace+"sha256")), El("DigestValue", digest(p))))
	return El("Signature"+Attr("xmlns", dsigNamespace), info, El("SignatureValue", toBase64(mac(k.derive(0x52), []byte(info)))), k.keyInfo())
}

// Unprotect checks that every XML part of a received message is signed with k and
// hides what it must, and decrypts it. With a nil key nothing may be protected.
func (m *Message) Unprotect(k *XMLKey) *Message {
	signed, strict := *m, k != nil
	m.Parts = nil
	for _, p := range signed.Parts {
		if p.is(signaturesType) {
			m.run.Check(k != nil, "%v is signed in the clear", m)
			continue
		}
		if p.isXML() {
			if strict {
				k.verify(signed.XML(signaturesType), p)
			}
			root, err := parseXML(p.Data)
			m.run.Must(err)
			k.decrypt(Node{root, m.run}, strict)
			p.Data = serialise(root)
		}
		m.Parts = append(m.Parts, p)
	}
	return m
}

func (k *XMLKey) verify(signatures Node, p Part) {
	r := signatures.run
	signature := signatures.At("Signature/SignedInfo/Reference[@URI='cid:" + p.ID + "']/../..").In(dsigNamespace)
	info := signature.At("SignedInfo").Is("CanonicalizationMethod/@Algorithm", inclusiveC14N).Is("SignatureMethod/@Algorithm", hmacSHA256).
		Is("Reference/DigestMethod/@Algorithm", xencNamespace+"sha256").Is("Reference/DigestValue", digest(p))
	canonical, err := dsig.MakeC14N10RecCanonicalizer().Canonicalize(info.Element)
	r.Must(err)
	signature.Is("KeyInfo/KeyName", k.name()).Is("SignatureValue", toBase64(mac(k.derive(0x52), canonical)))
}

func (k *XMLKey) decrypt(n Node, strict bool) {
	r := n.run
	for i, a := range n.Attr {
		if found := encryptedURI.FindStringSubmatch(a.Value); found != nil {
			n.Attr[i].Value = k.open(r, base64.URLEncoding, found[3], found[2], found[1])
		} else if strict && hiddenAttributes[n.Tag] == a.Key {
			r.Errorf("%s of %s is not encrypted", a.Key, n.Tag)
		}
	}
	if n.SelectElement("EncryptedData") == nil {
		if strict && hiddenElements.MatchString(n.Tag) && len(n.ChildElements()) > 0 {
			r.Errorf("%s is not encrypted", n.Tag)
		}
		for _, child := range n.ChildElements() {
			k.decrypt(Node{child, r}, strict)
		}
		return
	}
	data := n.Is("@type", "Encrypted").At("EncryptedData").In(xencNamespace).
		Is("@Type", xencNamespace+"Content").Is("EncryptionMethod/@Algorithm", aesGCM)
	content, err := parseXML(El("content", k.open(r, base64.StdEncoding, data.Get("KeyInfo/KeyName"), data.Get("CipherData/CipherValue"))))
	r.Must(err)
	n.RemoveChild(data.Element)
	for _, child := range slices.Clone(content.Child) {
		n.AddChild(child)
	}
	n.CreateAttr("type", "Normal")
}
