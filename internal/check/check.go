// Package check replays a capture through the floor and SDP machinery and says who
// broke which rule. It keeps only the calls in progress, so a capture of any size fits.
//
// A capture shows one point of the network, where messages cross and some are lost.
// So a rule fires only on what no delay or loss explains; docs/command.md has the margins.
package check

import (
	"errors"
	"io"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/internal/capture"
	"github.com/go-mcptt/mcptt/internal/observe"
	"github.com/go-mcptt/mcptt/media"
)

// Options say what Run may read and what it keeps.
type Options struct {
	Keys   *observe.Keys
	Ladder bool // keep each call's messages, decoded, in Call.Steps
}

// A Finding is one broken rule.
type Finding struct {
	Severity Severity       `json:"severity"`
	Rule     Rule           `json:"rule"`
	Source   string         `json:"source"`
	Packet   int            `json:"packet"`
	Sender   netip.AddrPort `json:"sender,omitzero"` // who is at fault
	User     string         `json:"user,omitzero"`   // the sender's identity, if it is known
	Call     int            `json:"call,omitzero"`
	Text     string         `json:"text"`
}

// A Call is the report on one call. Number 0 holds the findings outside any call.
type Call struct {
	Number       int       `json:"call"`
	Kind         string    `json:"kind,omitzero"`
	Group        string    `json:"group,omitzero"`
	FirstPacket  int       `json:"first_packet"`
	LastPacket   int       `json:"last_packet"`
	Start        time.Time `json:"start"`
	Participants []string  `json:"participants"`
	Setup        Times     `json:"setup,omitzero"`        // from an INVITE or REFER to its 200 or Connect
	FloorAccess  Times     `json:"floor_access,omitzero"` // from a request to its grant
	QueuedAccess Times     `json:"queued_access,omitzero"`

	Findings []Finding `json:"-"`
	Omitted  int       `json:"findings_omitted,omitzero"`
	Steps    []Step    `json:"-"`
	// StepsOmitted counts the messages past the limits of a ladder.
	StepsOmitted int `json:"-"`
}

// Times sums up delays, in milliseconds.
type Times struct {
	Count int     `json:"count"`
	Mean  float64 `json:"mean_ms"`
	Max   float64 `json:"max_ms"`
}

func (t *Times) add(d time.Duration) {
	ms := float64(max(d, 0).Microseconds()) / 1000
	t.merge(Times{1, ms, ms})
}

func (t *Times) merge(other Times) {
	if other.Count > 0 {
		t.Count += other.Count
		t.Mean += (other.Mean - t.Mean) * float64(other.Count) / float64(t.Count)
		t.Max = max(t.Max, other.Max)
	}
}

// Totals sums up a capture.
type Totals struct {
	Packets  int `json:"packets"`
	Calls    int `json:"calls"`
	Errors   int `json:"errors"`
	Warnings int `json:"warnings"`
	Unread   int `json:"unread"` // protected messages whose key was not known
}

type checker struct {
	Options
	report func(*Call) error
	err    error // of report
	totals Totals

	packet capture.Packet // the one in hand
	now    time.Time      // never goes back
	tables
	outside call
	steps   int // kept in all, for the limit
}

// Run checks a capture, and hands over each call when it has ended. It returns an error
// only if the input is no capture or report fails; damage further in is a finding.
func Run(r io.Reader, o Options, report func(*Call) error) (Totals, error) {
	reader, err := capture.NewReader(r)
	if err != nil {
		return Totals{}, err
	}
	c := &checker{Options: o, report: report, tables: newTables()}
	for c.err == nil {
		p, err := reader.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			c.packet = capture.Packet{Number: c.packet.Number + 1}
			c.find(nil, ruleDamagedFile, "%v", err)
			break
		}
		c.handle(p)
	}
	c.sweep(true)
	if len(c.outside.Findings) > 0 && c.err == nil {
		c.err = report(&c.outside.Call)
	}
	return c.totals, c.err
}

func (c *checker) handle(p capture.Packet) {
	c.packet, c.totals.Packets = p, p.Number
	if p.Time.After(c.now) && p.Time.Year() < 9999 {
		c.now = p.Time
	}
	c.sweep(false)
	_, sealed := observe.Sealed(p.Data)
	isSIP, isControl := p.Stream || capture.IsSIP(p.Data), sealed || observe.IsControl(p.Data)
	switch {
	case p.Err != nil && (isSIP || isControl):
		c.find(nil, ruleCutPacket, "%v", p.Err)
		if l := c.control.find(p.From, p.To); l != nil {
			c.loseTrack(l)
		}
	case isSIP:
		c.sip()
	case isControl:
		c.datagram(sealed)
	case len(p.Data) > rtpHeader && p.Data[0]>>6 == 2 && !media.IsRTCP(p.Data):
		c.speech()
	}
}
