package serverconfig

import (
	"crypto/x509"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

const cardVersion = 1

// A Card is what a partner's operator needs to know of a server. It holds no secret.
type Card struct {
	Version         int      `json:"version"`
	Domain          string   `json:"domain"`
	Addresses       []string `json:"addresses"`
	Plain           bool     `json:"plain,omitzero"` // the addresses take no TLS
	PSI             string   `json:"psi"`
	DataPSI         string   `json:"mcdata_psi"`
	URL             string   `json:"url,omitzero"`
	CertificateName string   `json:"certificate_name,omitzero"`
	CA              string   `json:"ca,omitzero"`  // PEM
	KMS             string   `json:"kms,omitzero"` // a KmsResponse
}

// NewCard returns the card for what [server.Server.AsPartner] gives.
func NewCard(p server.Partner) (Card, error) {
	c := Card{
		Version: cardVersion, Domain: p.Domains[0], Addresses: p.Addresses, Plain: p.Plain,
		PSI: p.PSI, DataPSI: p.DataPSI, URL: p.BaseURL, CertificateName: p.CertificateName,
	}
	for _, authority := range p.Authorities {
		c.CA += string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: authority.Raw}))
	}
	if len(p.KMS) == 0 {
		return c, nil
	}
	response := kms.Response{UserURI: p.PSI, KMSURI: p.KMS[0].KMSURI, CertCache: &kms.CertCache{Certificates: p.KMS}}
	document, err := response.Marshal()
	c.KMS = string(document)
	return c, err
}

// readCard fills in what a card says. That a link is plain is for the reader's own configuration to say.
func readCard(data []byte, into *server.Partner) (c Card, err error) {
	if json.Unmarshal(data, &c) != nil || c.Version < 1 || c.Domain == "" {
		return c, errors.New(`the file is not one that "mcptt admin card" writes`)
	} else if c.Version > cardVersion {
		return c, fmt.Errorf("the card has version %d, and this mcptt reads up to %d", c.Version, cardVersion)
	}
	into.Addresses, into.PSI, into.DataPSI, into.BaseURL, into.CertificateName = c.Addresses, c.PSI, c.DataPSI, c.URL, c.CertificateName
	if c.CA != "" {
		into.Authorities, err = parseAuthorities([]byte(c.CA))
	}
	if c.KMS != "" && err == nil {
		into.KMS, err = parseKMSCertificates([]byte(c.KMS))
	}
	return c, err
}

func parseAuthorities(data []byte) (all []*x509.Certificate, err error) {
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		c, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		all = append(all, c)
	}
	if len(all) == 0 {
		return nil, errors.New("the file holds no PEM certificate")
	}
	return all, nil
}

// parseKMSCertificates reads a KmsInit or KmsCertCache response.
func parseKMSCertificates(data []byte) (all []kms.Certificate, err error) {
	response, err := kms.ParseResponse(data)
	if err != nil {
		return nil, err
	}
	if response.Init != nil {
		all = append(all, response.Init.Certificate)
	}
	if cache := response.CertCache; cache != nil {
		all = append(all, cache.Certificates...)
		for _, signed := range cache.SignedCertificates {
			all = append(all, signed.Certificate)
		}
	}
	for _, c := range all {
		if _, err := c.Domain(); err != nil {
			return nil, err
		}
	}
	if len(all) == 0 {
		return nil, errors.New("the response holds no KMS certificate")
	}
	return all, nil
}

// FormatSPK returns the text of a file that holds an SPK.
func FormatSPK(k mikey.Key) []byte {
	return fmt.Appendf(nil, "# A secret of two MCPTT servers: SPK-ID, SPK and SPK-RAND (TS 33.180 5.5).\n%08x %s %x\n",
		uint32(k.ID), hex.EncodeToString(k.Secret), k.Rand)
}

// ParseSPK reads three hexadecimal words, between comment lines. Its error repeats none of them.
func ParseSPK(text []byte) (*mikey.Key, error) {
	var words [][]byte
	for line := range strings.Lines(string(text)) {
		line, _, _ = strings.Cut(line, "#")
		for _, word := range strings.Fields(line) {
			octets, err := hex.DecodeString(word)
			if err != nil {
				octets = nil
			}
			words = append(words, octets)
		}
	}
	if len(words) != 3 || len(words[0]) != 4 || len(words[1]) != 16 || len(words[2]) != 16 {
		return nil, errors.New(`want an ID of 8 hexadecimal digits, a key of 32 and a RAND of 32, as "mcptt admin spk" writes`)
	}
	k := &mikey.Key{ID: mikey.KeyID(binary.BigEndian.Uint32(words[0])), Secret: words[1], Rand: words[2]}
	if k.ID.Purpose() != mikey.SPK {
		return nil, errors.New("the ID of an SPK starts with the digit 3")
	}
	return k, nil
}
