package check

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
)

// A requestID is the same in a request, its copies at each proxy, and their responses.
type requestID struct {
	callID, fromTag string
	cseq            uint64
	method          callsetup.Method
}

// A request is what its responses are checked against.
type request struct {
	vias    []via
	senders []netip.AddrPort
	seen    time.Time
	said    sayings
}

// A via is the part of a Via header by which a client knows its response (RFC 3261 17.1.3, 18.1.2).
type via struct{ sentBy, branch string }

const (
	maxRequests = 100_000
	maxVias     = 64              // of one request, with all its forks
	ringing     = 4 * time.Minute // Timer C of RFC 3261 16.6 is above three
)

func (m *sipMessage) requestID() requestID {
	return requestID{m.header.Get("Call-ID"), m.tag("From"), m.cseq, m.method}
}

func (m *sipMessage) vias() (vias []via) {
	for _, value := range m.header.Values("Via") {
		hop, params := callsetup.SplitParams(strings.ToLower(value))
		sentBy := strings.TrimSuffix(hop[strings.LastIndexAny(hop, " \t")+1:], ":5060")
		vias = append(vias, via{sentBy, params.Get("branch")})
	}
	return vias
}

// requestOf notes a request, and finds that of a response. It returns nil if that was not captured.
func (c *checker) requestOf(m *sipMessage) *request {
	id := m.requestID()
	r := c.requests[id]
	if m.status == 0 && m.method != callsetup.MethodAck {
		if r == nil {
			if len(c.requests) >= maxRequests {
				clear(c.requests)
			}
			r = &request{}
			c.requests[id] = r
		}
		for _, v := range m.vias() {
			if !slices.Contains(r.vias, v) && len(r.vias) < maxVias {
				r.vias = append(r.vias, v)
			}
		}
		if from := c.packet.From; from.IsValid() && !slices.Contains(r.senders, from) && len(r.senders) < maxVias {
			r.senders = append(r.senders, from)
		}
	}
	if r != nil {
		r.seen = c.now
	}
	return r
}

// stray reports a response that its receiver must discard, since no request had its top Via.
func (c *checker) stray(l *leg, r *request, m *sipMessage) bool {
	vias := m.vias()
	if m.status == 0 || r == nil || len(vias) == 0 || len(r.vias) == 0 || len(r.vias) == maxVias || slices.Contains(r.vias, vias[0]) {
		return false
	}
	known := func(v via) bool { return slices.Contains(r.vias, v) }
	if slices.ContainsFunc(vias, known) && !slices.Contains(r.senders, c.packet.To) {
		return false // on its way to a proxy whose copy of the request was not captured
	}
	c.findOnce(&r.said, l, ruleVia, "the Via of this %d, %s with branch %q, is that of no %s sent, so the response is discarded",
		m.status, vias[0].sentBy, m.branch(), m.method)
	return true
}

func (m *sipMessage) branch() string {
	_, params := callsetup.SplitParams(m.header.Values("Via")[0])
	return params.Get("branch")
}

func (c *checker) forgetRequests() {
	maps.DeleteFunc(c.requests, func(id requestID, r *request) bool {
		age := c.now.Sub(r.seen)
		return age > ringing || age > linger && id.method != callsetup.MethodInvite
	})
}
