package clusterstore

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/binary"
	"math/big"
	"time"

	"github.com/go-mcptt/mcptt/internal/selfsigned"
	"github.com/go-mcptt/mcptt/mikey"
)

// NodeHost returns the name in a node's certificate. It is never looked up (RFC 2606 2).
func NodeHost(node string) string { return node + ".node.mcptt.invalid" }

// Identity returns the authority of the cluster's nodes, which every holder of the key derives alike, and a
// node's certificate from it. Neither expires: they are good for as long as the key is.
func (k *Key) Identity(node string) (*x509.Certificate, *tls.Certificate, error) {
	signer := ed25519.NewKeyFromSeed(k.Derive("authority", ed25519.SeedSize))
	authority := &x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "mcptt cluster"},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC), // RFC 5280 4.1.2.5
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
	}
	der, err := x509.CreateCertificate(rand.Reader, authority, authority, signer.Public(), signer)
	if err == nil {
		authority, err = x509.ParseCertificate(der)
	}
	if err != nil {
		return nil, nil, err
	}
	own, err := selfsigned.Issue(authority, signer, authority.NotBefore, authority.NotAfter, NodeHost(node))
	return authority, &own, err
}

// SPK returns the signalling protection key between two runs of nodes, given in either order.
func (k *Key) SPK(a, b string) *mikey.Key {
	derived := k.Derive("SPK "+min(a, b)+" "+max(a, b), 36)
	id := mikey.KeyID(mikey.SPK)<<28 | mikey.KeyID(binary.BigEndian.Uint32(derived[32:])>>4)
	return &mikey.Key{ID: id, Secret: derived[:16], Rand: derived[16:32]}
}
