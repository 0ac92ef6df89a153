package load

import (
	"context"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"time"

	"github.com/go-mcptt/mcptt/internal/selfsigned"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

// A linkOrder is what two partners' servers need of each other, by their numbers.
type linkOrder struct {
	Ports              [2]uint16 // for SIP over TLS
	Certificates, Keys [2][]byte
	SPKID              mikey.KeyID
	SPK, SPKRand       []byte
}

// partners times floor access in calls that have members on two systems. Those who are
// with the calls' host are the baseline of those who are not.
func (r *run) partners(ctx context.Context, p Plan) (*Partners, error) {
	rig := &rig{run: r, plan: p, layout: layout{Servers: 2, Partners: true}}
	defer rig.close()
	link, err := newLink(rig.layout)
	for i := 0; i < rig.layout.Servers && err == nil; i++ {
		var o startOrder
		if o, err = rig.newOrder(fmt.Sprint("partners-", i)); err == nil {
			o.Layout, o.Number, o.Plan, o.Link = rig.layout, i, &p, link
			_, err = rig.addSite(ctx, o)
		}
	}
	for _, stage := range []func(context.Context) error{rig.link, rig.register, rig.affiliate, rig.setUpCalls} {
		if err == nil {
			err = stage(ctx)
		}
	}
	if err != nil {
		return nil, err
	}
	var talked Report
	if err := rig.talk(ctx, &talked); err != nil {
		return nil, err
	}
	return &Partners{One: talked.Latency.FloorGrant, Two: rig.farGrants.take(), CallSetUp: rig.setUps.take(), Speech: talked.Speech}, nil
}

func newLink(l layout) (*linkOrder, error) {
	spk, err := mikey.NewKey(rand.Reader, mikey.SPK)
	if err != nil {
		return nil, err
	}
	o := &linkOrder{SPKID: spk.ID, SPK: spk.Secret, SPKRand: spk.Rand}
	ports, err := freePorts(len(o.Ports))
	if err != nil {
		return nil, err
	}
	o.Ports = [2]uint16(ports)
	for i := range o.Ports {
		c, err := selfsigned.New(time.Now().Add(-time.Hour), time.Now().Add(3*maxDuration), l.domain(i))
		if err != nil {
			return nil, err
		}
		o.Certificates[i] = c.Certificate[0]
		if o.Keys[i], err = x509.MarshalECPrivateKey(c.PrivateKey.(*ecdsa.PrivateKey)); err != nil {
			return nil, err
		}
	}
	return o, nil
}

// freePorts returns loopback ports on which nothing listened for TCP just now.
func freePorts(n int) (ports []uint16, err error) {
	for range n {
		l, err := net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(onLoopback(0)))
		if err != nil {
			return nil, err
		}
		defer l.Close()
		ports = append(ports, l.Addr().(*net.TCPAddr).AddrPort().Port())
	}
	return ports, nil
}

// addPartner links a server to the other, to which all its groups and users are open.
func (o startOrder) addPartner(cfg *server.Config) error {
	link, other := o.Link, 1-o.Number
	key, err := x509.ParseECPrivateKey(link.Keys[o.Number])
	if err != nil {
		return err
	}
	theirs, err := x509.ParseCertificate(link.Certificates[other])
	if err != nil {
		return err
	}
	cfg.SIPTLSAddress = onLoopback(link.Ports[o.Number]).String()
	cfg.TLS = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{link.Certificates[o.Number]}, PrivateKey: key}}}
	partner := server.Partner{
		Domains: []string{o.Layout.domain(other)}, Addresses: []string{onLoopback(link.Ports[other]).String()},
		Authorities: []*x509.Certificate{theirs},
	}
	if !o.Plain {
		partner.SPK = &mikey.Key{ID: link.SPKID, Secret: link.SPK, Rand: link.SPKRand}
	}
	for _, g := range cfg.Groups {
		partner.Opened = append(partner.Opened, server.Opening{ID: g.ID})
	}
	for _, u := range cfg.Users {
		partner.Opened = append(partner.Opened, server.Opening{ID: u.ID})
	}
	cfg.Partners = []server.Partner{partner}
	return nil
}
