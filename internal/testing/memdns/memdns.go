// Package memdns is a name server in memory, for tests that must not ask the real DNS.
package memdns

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

// A Zone is a name server's records. Addresses are given in turn, as by round-robin DNS.
type Zone struct {
	Records map[string][]dnsmessage.ResourceBody // by name and type, as in "example.test. 33"
	turn    atomic.Int64
}

// A dnsConn answers what is written to it, and reaches no network.
type dnsConn struct {
	net.Conn
	net.PacketConn // which makes a resolver treat it as UDP
	zone           *Zone
	answer         []byte
}

func (*dnsConn) Close() error                     { return nil }
func (*dnsConn) LocalAddr() net.Addr              { return nil }
func (*dnsConn) SetDeadline(time.Time) error      { return nil }
func (*dnsConn) SetReadDeadline(time.Time) error  { return nil }
func (*dnsConn) SetWriteDeadline(time.Time) error { return nil }
func (c *dnsConn) Read(b []byte) (int, error)     { return copy(b, c.answer), nil }

func (c *dnsConn) Write(query []byte) (n int, err error) {
	var m dnsmessage.Message
	if err := m.Unpack(query); err != nil {
		return 0, err
	}
	q := m.Questions[0]
	m.Response, m.Authoritative, m.Additionals = true, true, nil
	records := slices.Clone(c.zone.Records[fmt.Sprint(q.Name, " ", uint16(q.Type))])
	if len(records) > 0 && q.Type == dnsmessage.TypeA {
		records = records[int(c.zone.turn.Add(1)-1)%len(records):][:1]
	}
	for _, body := range records {
		m.Answers = append(m.Answers, dnsmessage.Resource{Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: body})
	}
	c.answer, err = m.Pack()
	return len(query), err
}

// NewZone is to be called outside a synctest bubble. It makes the state that all resolvers share, which must not belong to one.
func NewZone(t *testing.T, records map[string][]dnsmessage.ResourceBody) *Zone {
	_, _ = new(Zone).Resolver().LookupNetIP(t.Context(), "ip4", "nothing.test.") // there is no such name
	return &Zone{Records: records}
}

// Resolver returns one that asks only the zone.
func (z *Zone) Resolver() *net.Resolver {
	dial := func(context.Context, string, string) (net.Conn, error) { return &dnsConn{zone: z}, nil }
	return &net.Resolver{PreferGo: true, Dial: dial}
}
