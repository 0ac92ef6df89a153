package callsetup

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/mikey"
)

// Errors of [Protection.Unprotect]. A request that has one is answered with 403 and
// warning 139 or 140 (TS 24.379 6.6).
var (
	ErrIntegrity  = errors.New("integrity protection check failed")
	ErrDecryption = errors.New("unable to decrypt XML content")
)

// A Protection hides and signs the XML bodies of the messages on one hop
// (TS 33.180 9.3). A nil *Protection stands for a hop in the clear. Its methods
// change neither it nor the body that they are given.
type Protection struct {
	Key  mikey.Key // the CSK, or between servers the SPK
	User string    // enters the keys: the client's MCPTT or MCData ID, in both directions

	// Accept lists more keys that a received message may be under, while one replaces another.
	Accept []mikey.Key

	NoConfidentiality bool // identities and locations are sent in the clear
	NoIntegrity       bool // nothing is signed, and no signature is demanded
}

// Protect returns a message's body with its identities, tokens, emergency
// indications and locations encrypted, and a last part that signs every XML part.
// The body inside each entry of a REFER's resource list is protected first, with a
// signature part of its own (TS 24.379 6.6.3.1). The signalling of short data is
// encrypted too; its content is left to the two ends.
func (p *Protection) Protect(rand io.Reader, b Body) (Body, error) {
	return p.protect(rand, b, 0)
}

func (p *Protection) protect(rand io.Reader, b Body, depth int) (Body, error) {
	if p == nil || !slices.ContainsFunc(b, isSignable) {
		return b, nil
	}
	if len(p.Key.Secret) == 0 || rand == nil {
		return nil, errors.New("callsetup: protection needs a key and a source of randomness")
	}
	b = slices.DeleteFunc(slices.Clone(b), isSignatures)
	if err := p.protectReferrals(rand, b, depth); err != nil {
		return nil, fmt.Errorf("callsetup: protecting the body in a URI: %w", err)
	}
	confidentiality, integrity := p.Key.XMLKeys(p.User)
	if !p.NoConfidentiality {
		e, err := newEncrypter(rand, p.Key.ID, confidentiality)
		if err == nil {
			err = errors.Join(e.body(b), p.encryptSignalling(rand, b))
		}
		if err != nil {
			return nil, fmt.Errorf("callsetup: encrypting: %w", err)
		}
	}
	if p.NoIntegrity {
		return b, nil
	}
	return signBody(rand, b, p.Key.ID, integrity)
}

// Unprotect verifies a received body and then decrypts it, and returns it without
// its signatures. The error matches [ErrIntegrity] or [ErrDecryption].
//
// Every XML part must be signed, unless NoIntegrity is set. Values that came in the
// clear are accepted. A nil Protection refuses what is encrypted and checks no signature.
func (p *Protection) Unprotect(b Body) (Body, error) {
	return p.unprotect(b, p != nil && !p.NoIntegrity, 0)
}

func (p *Protection) unprotect(b Body, mustBeSigned bool, depth int) (Body, error) {
	if p != nil {
		if err := p.verifyBody(b, mustBeSigned); err != nil {
			return nil, fmt.Errorf("callsetup: %w: %w", ErrIntegrity, err)
		}
	}
	b = slices.DeleteFunc(slices.Clone(b), isSignatures)
	d := decrypter{protection: p, depth: depth}
	if err := p.decryptSignalling(b); err != nil {
		return nil, fmt.Errorf("callsetup: %w: MCData signalling: %w", ErrDecryption, err)
	}
	for i, part := range b {
		if !isSignable(part) {
			continue
		}
		data, err := d.document(part.Data)
		if errors.Is(err, ErrIntegrity) || errors.Is(err, ErrDecryption) {
			return nil, err
		} else if err != nil {
			return nil, fmt.Errorf("callsetup: %w: %.80s: %w", ErrDecryption, part.ContentType, err)
		}
		b[i].Data = data
	}
	return b, nil
}

// xmlKeys returns the working keys for the key ID that a message names.
func (p *Protection) xmlKeys(id uint32) (confidentiality, integrity mikey.Secret, err error) {
	k, err := p.key(id)
	if err != nil {
		return nil, nil, err
	}
	confidentiality, integrity = k.XMLKeys(p.User)
	return confidentiality, integrity, nil
}

func isSignatures(p Part) bool {
	return p.Is(SignaturesContentType) || p.Is(mcdataSignaturesContentType)
}

// isSignable reports whether a part is XML other than the signatures.
func isSignable(p Part) bool {
	mediaType, _, _ := strings.Cut(strings.ToLower(p.ContentType), ";")
	mediaType = strings.TrimSpace(mediaType)
	isXML := strings.HasSuffix(mediaType, "+xml") || strings.HasSuffix(mediaType, "/xml") || mediaType == "application/resource-lists"
	return isXML && !isSignatures(p)
}
