// Package check replays a capture through the floor and SDP machinery and says who
// broke which rule. It keeps only the calls in progress, so a capture of any size fits.
//
// A capture shows one point of the network, where messages cross and some are lost.
// So a rule fires only on what no delay or loss explains; docs/captures.md has the margins.
package check

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/input"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
)

// Options say what Run may read and what it keeps.
type Options struct {
	Keys   *observe.Keys
	Ladder bool // keep each call's messages, decoded, in Call.Steps
	// Outside also keeps the SIP that belongs to no call, in call 0. It goes with Ladder, for traffic between clients and one server.
	Outside bool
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
	Number       int        `json:"call"`
	Kind         string     `json:"kind,omitzero"`
	Group        string     `json:"group,omitzero"`
	FirstPacket  int        `json:"first_packet"`
	LastPacket   int        `json:"last_packet"`
	Start        time.Time  `json:"start"`
	Participants []string   `json:"participants"`
	Outcome      Outcome    `json:"outcome,omitzero"` // zero if its set-up was not captured
	Attempts     []*Attempt `json:"attempts,omitzero"`
	Setup        Times      `json:"setup,omitzero"`        // from an INVITE or REFER to its 200 or Connect
	FloorAccess  Times      `json:"floor_access,omitzero"` // from a request to its grant
	QueuedAccess Times      `json:"queued_access,omitzero"`

	Findings []Finding `json:"-"`
	Omitted  int       `json:"findings_omitted,omitzero"`
	Steps    []Step    `json:"-"`
	// StepsOmitted counts the messages past the limits of a ladder.
	StepsOmitted int `json:"-"`

	offNetwork bool
}

// Hub names the lane of a ladder that every arrow has one end on.
func (k *Call) Hub() string {
	if k.offNetwork {
		return "The other radios"
	}
	return "Server"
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
	capture.Account
	Calls    int `json:"calls"`
	Errors   int `json:"errors"`
	Warnings int `json:"warnings"`
	Unread   int `json:"unread"` // protected messages whose key was not known
	// MCPTT counts control messages, and SIP that names the service. With none, nothing was checked.
	MCPTT      int `json:"mcptt_messages"`
	SIP        int `json:"sip_messages"`
	OtherLines int `json:"other_lines,omitzero"` // of a text, that are in no message

	leftOut string
}

type checker struct {
	Options
	report  func(*Call) error
	err     error // of report
	totals  Totals
	account *capture.Account

	packet capture.Packet // the one in hand
	now    time.Time      // never goes back
	tables
	outside      call
	outsideLanes outsideLanes
	saidOutside  sayings
	steps        int // kept in all, for the limit
}

// noTime is the time of all messages in a log or a dump.
var noTime = time.Unix(0, 0)

// Run checks a capture or a log, and hands over each call when it has ended. It returns an error
// only if the input is neither or report fails; damage further in is a finding.
func Run(r io.Reader, o Options, report func(*Call) error) (Totals, error) {
	in, err := input.Open(r, 0)
	if err != nil {
		return Totals{}, err
	}
	c := &checker{Options: o, report: report, tables: newTables(), now: noTime}
	reader := in.Capture
	if reader == nil {
		if reader, err = c.logged(in.Pieces); err != nil {
			return Totals{}, err
		}
	}
	c.account, c.totals.OtherLines, c.totals.leftOut = &reader.Account, in.OtherLines, in.LeftOut()
	for c.err == nil {
		p, err := reader.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			c.packet = capture.Packet{Number: c.account.Packets + 1}
			c.find(nil, ruleDamagedFile, "%v", err)
			break
		}
		c.handle(p)
	}
	return c.conclude()
}

// Packets is [Run] for packets that are at hand, and numbered.
func Packets(packets []capture.Packet, o Options, report func(*Call) error) (Totals, error) {
	c := &checker{Options: o, report: report, tables: newTables(), now: noTime, account: &capture.Account{Packets: len(packets)}}
	for i := 0; i < len(packets) && c.err == nil; i++ {
		c.handle(packets[i])
	}
	return c.conclude()
}

func (c *checker) conclude() (Totals, error) {
	c.sweep(true)
	if len(c.outside.rows) > 0 {
		c.outside.drawLadder()
	}
	if len(c.outside.Findings)+len(c.outside.Steps) > 0 && c.err == nil {
		c.err = c.report(&c.outside.Call)
	}
	c.totals.Account = c.account.Closed()
	return c.totals, c.err
}

// logged takes the SIP messages of a text as packets.
func (c *checker) logged(pieces []input.Piece) (*capture.Reader, error) {
	var messages [][]byte
	for i, piece := range pieces {
		if piece.Kind != input.SIP {
			return nil, fmt.Errorf("the input is %s, not a capture or a SIP log; mcptt decode shows it", piece.Kind)
		}
		messages = append(messages, piece.Data)
		if piece.Err != nil {
			c.packet.Number = i + 1
			c.find(nil, ruleCutPacket, "%v", piece.Err)
		}
	}
	return capture.OfMessages(messages), nil
}

func (c *checker) handle(p capture.Packet) {
	c.packet = p
	if p.Time.After(c.now) && p.Time.Year() < 9999 {
		c.now = p.Time
	}
	c.sweep(false)
	c.readMarkers()
	switch kind := p.Kind(); {
	case p.Err != nil && (kind == capture.SIP || kind == capture.Control || kind == capture.MONP):
		c.find(nil, ruleCutPacket, "%v", p.Err)
		if d := c.streamOf(); d != nil {
			d.blindUntil = c.now
		}
		if l := c.control.find(p.From, p.To); l != nil && kind == capture.Control {
			c.loseTrack(l)
		}
	case kind == capture.SIP:
		c.account.Take(&p)
		c.sip()
	case kind == capture.Control:
		c.datagram()
	case kind == capture.MONP:
		c.offNetwork()
	case kind == capture.RTP:
		c.speech()
	default:
		c.account.SkipOther(&p)
	}
}
