package callsetup

import (
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net/url"
	"strings"

	"github.com/go-mcptt/mcptt/internal/xmlsig"
	"github.com/go-mcptt/mcptt/mikey"
)

// SignaturesContentType is the media type of the part that signs the other XML parts.
const SignaturesContentType = "application/vnd.3gpp.mcptt-signed+xml"

const (
	mcdataSignaturesContentType = "application/vnd.3gpp.mcdata-signed+xml" // only read
	signaturesNamespace         = "urn:3gpp:ns:mcpttSignedDoc:1.0"
)

// maxContentID keeps a reference, escaped, within what a verifier reads. A longer ID is replaced.
const maxContentID = 1000

// signBody gives each XML part a Content-ID and signs its octets (TS 24.379 6.6.3.3).
func signBody(rand io.Reader, b Body, id mikey.KeyID, key mikey.Secret) (Body, error) {
	var unique [8]byte
	if _, err := io.ReadFull(rand, unique[:]); err != nil {
		return nil, fmt.Errorf("callsetup: reading randomness: %w", err)
	}
	doc := []byte(xml.Header + `<signatures xmlns="` + signaturesNamespace + `">`)
	taken := map[string]bool{}
	for i := range b {
		part := &b[i]
		if !isSignable(*part) {
			continue
		}
		if part.ContentID == "" || len(part.ContentID) > maxContentID || taken[part.ContentID] {
			part.ContentID = fmt.Sprintf("%d.%s@mcptt.invalid", i+1, hex.EncodeToString(unique[:]))
		}
		taken[part.ContentID] = true
		doc = append(doc, xmlsig.Sign(key, uint32(id), "cid:"+escapeOctets(part.ContentID, "@!$*+=:"), part.Data)...)
	}
	b.Add(SignaturesContentType, append(doc, "</signatures>"...))
	return b, nil
}

// verifyBody checks the signatures that are there, and with mustBeSigned that they
// cover every XML part (TS 24.379 6.6.3.4).
func (p *Protection) verifyBody(b Body, mustBeSigned bool) error {
	byID := map[string]int{}
	var signatures []Part
	for i, part := range b {
		if _, repeated := byID[part.ContentID]; !repeated && part.ContentID != "" {
			byID[part.ContentID] = i
		}
		if isSignatures(part) {
			signatures = append(signatures, part)
		}
	}
	if len(signatures) > 1 {
		return errors.New("more than one part holds signatures")
	}
	signed := make([]bool, len(b))
	for _, part := range signatures {
		references, err := p.verifySignatures(part.Data)
		if err != nil {
			return err
		}
		for _, r := range references {
			i, found := partReferredTo(byID, r.URI)
			if !found || signed[i] {
				return fmt.Errorf("signed part %.80q is missing, or signed twice", r.URI)
			}
			if err := r.CheckOctets(b[i].Data); err != nil {
				return err
			}
			signed[i] = true
		}
	}
	for i, part := range b {
		if mustBeSigned && isSignable(part) && !signed[i] {
			return fmt.Errorf("%.80s is not signed", part.ContentType)
		}
	}
	return nil
}

func (p *Protection) verifySignatures(doc []byte) ([]xmlsig.Reference, error) {
	root, err := xmlsig.Parse(doc)
	if err != nil {
		return nil, err
	}
	if root.Tag != "signatures" {
		return nil, fmt.Errorf("found <%.40s>, want <signatures>", root.Tag)
	}
	return xmlsig.Verify(root, uint32(p.Key.ID), func(id uint32) ([]byte, error) {
		_, key, err := p.xmlKeys(id)
		return key, err
	})
}

// partReferredTo accepts a cid URL (RFC 2392) and the bare Content-ID.
func partReferredTo(byID map[string]int, uri string) (int, bool) {
	id := strings.TrimPrefix(strings.Trim(uri, "<>"), "cid:")
	unescaped, _ := url.PathUnescape(id)
	if i, found := byID[unescaped]; found {
		return i, true
	}
	i, found := byID[id]
	return i, found
}
