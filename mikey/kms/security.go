package kms

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/internal/xmlsig"
	"github.com/go-mcptt/mcptt/mikey"
)

// ErrSecurity is the error for a document whose signature or key wrapping fails.
var ErrSecurity = errors.New("kms: document fails its security check")

const (
	transportKeySize = 32
	defaultID        = "xmldoc"
)

// Security is the security extension of TS 33.180 annex D, which keeps a user's keys
// from an HTTP proxy. Client and KMS get its keys out of band. With a nil *Security,
// documents are written plain and read without any check.
type Security struct {
	Transport mikey.Key  // the TrK: an ID and 32 octets
	Integrity *mikey.Key // the InK; without one, the TrK signs
}

func (s *Security) signingKey() mikey.Key { return *cmp.Or(s.Integrity, &s.Transport) }

// keyNames returns the TrK-ID and the Signature-ID of a document (TS 33.180 D.2.2, D.3.1).
// The text gives them no encoding, so they have that of a KeyName.
func (s *Security) keyNames() (transport, signature string) {
	return xmlsig.KeyName(uint32(s.Transport.ID)), xmlsig.KeyName(uint32(s.signingKey().ID))
}

func (s *Security) check() error {
	if len(s.Transport.Secret) != transportKeySize || len(s.signingKey().Secret) == 0 {
		return fmt.Errorf("kms: the transport key needs %d octets, and an integrity key may not be empty", transportKeySize)
	}
	return nil
}

// SignRequest encodes r as a SignedKmsRequest.
func (s *Security) SignRequest(r *Request) ([]byte, error) {
	if s == nil {
		return r.Marshal()
	}
	identified := *r
	identified.ID = cmp.Or(r.ID, defaultID)
	identified.TransportKeyID, identified.SignatureKeyID = s.keyNames()
	doc, err := identified.Marshal()
	if err != nil {
		return nil, err
	}
	return s.sign(requestRoot, doc, identified.ID, r.UserURI)
}

// VerifyRequest decodes a SignedKmsRequest and checks its signature.
func (s *Security) VerifyRequest(data []byte) (*Request, error) {
	r, err := ParseRequest(data)
	if err != nil || s == nil {
		return r, err
	}
	if data, err = s.verify(requestRoot, data, r.UserURI); err != nil {
		return nil, err
	}
	return ParseRequest(data)
}

// SealResponse encodes r as a SignedKmsResponse with its keys wrapped.
func (s *Security) SealResponse(r *Response) ([]byte, error) {
	if s == nil {
		return r.Marshal()
	}
	if err := s.check(); err != nil {
		return nil, err
	}
	sealed, err := r.withKeys(func(c KeyContent, kind keyKind) (KeyContent, error) { return s.wrap(r.UserURI, c, kind) })
	if err != nil {
		return nil, err
	}
	sealed.ID = cmp.Or(r.ID, defaultID)
	sealed.TransportKeyID, sealed.SignatureKeyID = s.keyNames()
	doc, err := sealed.Marshal()
	if err != nil {
		return nil, err
	}
	return s.sign(responseRoot, doc, sealed.ID, r.UserURI)
}

// OpenResponse decodes a SignedKmsResponse, checks its signature and unwraps its keys.
func (s *Security) OpenResponse(data []byte) (*Response, error) {
	r, err := ParseResponse(data)
	if err != nil || s == nil {
		return r, err
	}
	if data, err = s.verify(responseRoot, data, r.UserURI); err != nil {
		return nil, err
	}
	if r, err = ParseResponse(data); err != nil {
		return nil, err
	}
	return r.withKeys(func(c KeyContent, kind keyKind) (KeyContent, error) { return s.unwrap(r.UserURI, c, kind) })
}

// After returns the security to use once an opened response has brought new
// transport or integrity keys, or s if it brought none.
func (s *Security) After(r *Response) *Security {
	var transport, integrity []KeyContent
	if r.Init != nil {
		transport, integrity = r.Init.NewTransportKeys, r.Init.NewIntegrityKeys
	} else if r.KeyProv != nil {
		transport, integrity = r.KeyProv.NewTransportKeys, r.KeyProv.NewIntegrityKeys
	}
	if s == nil || len(transport)+len(integrity) == 0 {
		return s
	}
	next := *s
	for _, c := range transport {
		next.Transport = mikey.Key{ID: c.ID, Secret: c.Plain}
	}
	for _, c := range integrity {
		next.Integrity = &mikey.Key{ID: c.ID, Secret: c.Plain}
	}
	return &next
}

func (s *Security) sign(root string, doc []byte, id, user string) ([]byte, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	inner, err := xmlsig.Parse(doc)
	if err != nil {
		return nil, fmt.Errorf("kms: signing: %w", err)
	}
	// The wrapper declares nothing that the inner element does not, so it has this
	// canonical form there too.
	canonical, err := xmlsig.Canonical(inner)
	if err != nil {
		return nil, fmt.Errorf("kms: signing: %w", err)
	}
	key := s.signingKey()
	_, secret := key.XMLKeys(user)
	signature := xmlsig.Sign(secret, uint32(key.ID), "#"+id, canonical)
	wrapper := signedPrefix + root
	return slices.Concat([]byte(xml.Header+"<"+wrapper+` xmlns="`+Namespace+`">`), canonical, []byte(signature+"</"+wrapper+">")), nil
}

// verify returns the part of the document that is signed: the inner element, or all
// of the wrapper but its signature.
func (s *Security) verify(root string, data []byte, user string) (signed []byte, err error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = fmt.Errorf("%w: %w", ErrSecurity, err)
		}
	}()
	wrapper, err := xmlsig.Parse(data)
	if err != nil {
		return nil, err
	}
	references, err := xmlsig.Verify(wrapper, uint32(s.signingKey().ID), func(id uint32) ([]byte, error) {
		key := s.signingKey()
		if uint32(key.ID) != id {
			return nil, fmt.Errorf("it is signed with key %v, not with %v", mikey.KeyID(id), key.ID)
		}
		_, secret := key.XMLKeys(user)
		return secret, nil
	})
	if err != nil {
		return nil, err
	}
	r := references[0]
	if r.URI == "" || r.URI == "#"+wrapper.SelectAttrValue("Id", "") {
		return r.CheckElement(wrapper)
	}
	if inner := wrapper.SelectElement(root); inner != nil && r.URI == "#"+inner.SelectAttrValue("Id", "") {
		return r.CheckElement(inner)
	}
	return nil, fmt.Errorf("the signature is for %.80q, not for the %s", r.URI, root)
}
