package transaction

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/dns/dnsmessage"
)

// A service is a transport, and the name of its SRV records.
type service struct {
	transport Transport
	name      string
}

const (
	typeNAPTR    dnsmessage.Type = 35
	naptrTimeout                 = time.Second // for each name server
	maxDNSAnswer                 = 4096
)

// lookupNAPTR returns a domain's SIP services, the preferred first (RFC 3263 4.1). The
// standard library has no such look-up, so this asks the resolver's name servers itself.
func lookupNAPTR(ctx context.Context, r *net.Resolver, domain string) []service {
	dial := r.Dial
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	domain = strings.TrimSuffix(domain, ".") + "."
	for _, server := range nameServers(ctx, domain) {
		answer, err := askNAPTR(ctx, dial, server, domain)
		if err == nil {
			return servicesIn(answer)
		}
	}
	return nil
}

// nameServers returns the first two that the system would ask, and asks none.
func nameServers(ctx context.Context, domain string) (servers []string) {
	var mu sync.Mutex
	probe := &net.Resolver{PreferGo: true, Dial: func(_ context.Context, _, address string) (net.Conn, error) {
		mu.Lock()
		defer mu.Unlock()
		if len(servers) < 2 && !slices.Contains(servers, address) {
			servers = append(servers, address)
		}
		return nil, errors.ErrUnsupported
	}}
	_, _ = probe.LookupTXT(ctx, domain) // it is meant to fail
	return servers
}

func askNAPTR(ctx context.Context, dial dialFunc, server, domain string) ([]dnsmessage.Resource, error) {
	name, err := dnsmessage.NewName(domain)
	if err != nil {
		return nil, err
	}
	var size dnsmessage.ResourceHeader
	_ = size.SetEDNS0(maxDNSAnswer, dnsmessage.RCodeSuccess, false) // it cannot fail
	query := dnsmessage.Message{
		Header:      dnsmessage.Header{ID: uint16(rand.Uint32()), RecursionDesired: true},
		Questions:   []dnsmessage.Question{{Name: name, Type: typeNAPTR, Class: dnsmessage.ClassINET}},
		Additionals: []dnsmessage.Resource{{Header: size, Body: &dnsmessage.OPTResource{}}},
	}
	packet, err := query.Pack()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, naptrTimeout)
	defer cancel()
	conn, err := dial(ctx, "udp", server)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	_, err = conn.Write(packet)
	for buffer := make([]byte, maxDNSAnswer); err == nil; {
		var n int
		var answer dnsmessage.Message
		n, err = conn.Read(buffer)
		unpackErr := answer.Unpack(buffer[:n])
		if unpackErr == nil && answer.Response && answer.ID == query.ID {
			return answer.Answers, nil
		}
	}
	return nil, err
}

func servicesIn(answer []dnsmessage.Resource) (services []service) {
	ranks := map[service]uint32{}
	for _, r := range answer {
		if record, ok := r.Body.(*dnsmessage.UnknownResource); ok && record.Type == typeNAPTR {
			if s, rank, ok := parseNAPTR(record.Data); ok {
				services, ranks[s] = append(services, s), rank
			}
		}
	}
	slices.SortStableFunc(services, func(a, b service) int { return cmp.Compare(ranks[a], ranks[b]) })
	return services
}

// parseNAPTR reads a record for SIP. Its rank is its order and then its preference. The
// flags, service, expression and the labels of the name each follow their length (RFC 3403 4.1).
func parseNAPTR(data []byte) (s service, rank uint32, ok bool) {
	if len(data) < 4 {
		return s, 0, false
	}
	var texts []string
	for rest := data[4:]; len(rest) > 0; rest = rest[1+int(rest[0]):] {
		if int(rest[0]) >= len(rest) {
			return s, 0, false
		}
		texts = append(texts, string(rest[1:1+int(rest[0])]))
	}
	if len(texts) < 5 || !strings.EqualFold(texts[0], "s") {
		return s, 0, false
	}
	s.transport, ok = map[string]Transport{"SIP+D2U": UDP, "SIP+D2T": TCP, "SIPS+D2T": TLS}[strings.ToUpper(texts[1])]
	s.name = strings.Join(texts[3:], ".")
	return s, binary.BigEndian.Uint32(data), ok
}
