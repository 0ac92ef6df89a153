package datafolder

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"maps"
	"os"
	"time"

	"github.com/go-mcptt/mcptt/internal/selfsigned"
)

// clockSlack lets a client whose clock is behind accept a certificate made just now.
const clockSlack = 48 * time.Hour

const authorityName = "mcptt serve CA "

// hasOwnCA tells a [CAFile] that a server wrote from one that the operator has put there.
func (f *Folder) hasOwnCA() bool {
	text, _ := os.ReadFile(f.Path(CAFile)) // none is not ours
	block, _ := pem.Decode(text)
	return block != nil && bytes.Contains(block.Bytes, []byte(authorityName))
}

// Certificate issues a certificate for those names and IP addresses, and writes the
// authority's to [CAFile]. The authority stays, so clients need no new file when the
// server's address changes.
func (f *Folder) Certificate(hosts []string) (tls.Certificate, error) {
	certificate, err := f.issue(hosts)
	if err != nil {
		return certificate, fmt.Errorf("making a certificate: %w", err)
	}
	return certificate, f.Write(CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: f.records[recordCA]}), 0o644)
}

func (f *Folder) issue(hosts []string) (none tls.Certificate, err error) {
	if f.records[recordCA] == nil {
		records, err := newAuthority()
		if err == nil {
			err = f.Store.Save(records)
		}
		if err != nil {
			return none, err
		}
		maps.Copy(f.records, records)
	}
	authority, err := x509.ParseCertificate(f.records[recordCA])
	if err != nil {
		return none, err
	}
	signer, err := x509.ParsePKCS8PrivateKey(f.records[recordCAKey])
	if err != nil {
		return none, err
	}
	issued, err := selfsigned.Issue(authority, signer, authority.NotBefore, authority.NotAfter, hosts...)
	issued.Certificate = append(issued.Certificate, authority.Raw) // a card for partners names the last of the chain
	return issued, err
}

// newAuthority returns its records.
func newAuthority() (map[string][]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	now := time.Now()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: authorityName + rand.Text()[:8]}, NotBefore: now.Add(-clockSlack), NotAfter: now.AddDate(20, 0, 0),
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	return map[string][]byte{recordCA: der, recordCAKey: secret}, nil
}
