package servermedia

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/internal/ice"
	"github.com/go-mcptt/mcptt/media"
)

// EndpointConfig sets up an [Endpoint].
type EndpointConfig struct {
	_ [0]func()

	Dialog participating.ID // of the PortRequest
	Keys   *Keys            // the client's or the partner's; nil is a client with floor control in the clear
	Host   netip.Addr       // where the client's SIP comes from, which shows whether it is behind NAT
	// FloorRate and PacketRate are how many floor messages and RTP packets a second are
	// taken, in bursts of up to two seconds' worth. Zero means 20 and 200, and a negative
	// rate means no limit. A partner, who speaks for a whole call, may send 64 times as many.
	FloorRate, PacketRate int
	// Drain is for a caller that reads each port on its own, so that a Floor Release can
	// overtake the talker's last words. The release then waits for the answer to a [Drain].
	Drain bool
}

// An Endpoint is the server's media end of one dialog. It decides which datagrams are the
// client's and where the client really is, and passes speech and floor control to the
// [Call] that it is attached to. It has no timer. With [NewPartnerKeys], the client is another server.
type Endpoint struct {
	cfg   EndpointConfig
	terms *participating.SetMedia // nil until offer and answer are done
	heard time.Time

	speech, rtcp, floor   path
	packetRate, floorRate *rate.Limiter

	format format   // in which the client gets speech in the clear
	sends  []format // in which it may send

	talked       bool
	ssrc         uint32 // of its speech, once it has talked
	clearReports bool   // its RTCP comes in the clear

	hop *hop // nil towards a client

	member  *member   // nil outside a call
	early   []arrival // have overtaken the signalling of their call
	waiting []arrival // for Drained
}

// NewEndpoint returns an endpoint that waits for its first SetMedia.
func NewEndpoint(cfg EndpointConfig) (*Endpoint, error) {
	if cfg.Keys == nil {
		cfg.Keys = new(Keys)
	}
	cfg.Host = cfg.Host.Unmap()
	talkers, h := 1, cfg.Keys.newHop()
	if h != nil {
		talkers = partnerTalkers
	}
	return &Endpoint{
		cfg:        cfg,
		hop:        h,
		speech:     path{dialog: cfg.Dialog, port: SpeechPort},
		rtcp:       path{dialog: cfg.Dialog, port: RTCPPort},
		floor:      path{dialog: cfg.Dialog, port: FloorPort},
		packetRate: newLimiter(talkers * cmp.Or(cfg.PacketRate, 200)),
		floorRate:  newLimiter(talkers * cmp.Or(cfg.FloorRate, 20)),
	}, nil
}

func newLimiter(perSecond int) *rate.Limiter {
	if perSecond < 0 {
		return rate.NewLimiter(rate.Inf, 0)
	}
	return rate.NewLimiter(rate.Limit(perSecond), 2*perSecond)
}

// LastHeard returns when the client last sent anything, or zero.
func (e *Endpoint) LastHeard() time.Time { return e.heard }

// Deadline returns that of the endpoint's call, which is the one to take the [Tick].
func (e *Endpoint) Deadline() (time.Time, bool) {
	if e.member == nil {
		return time.Time{}, false
	}
	return e.member.call.Deadline()
}

// Handle takes a [Receive], [Signal], [ClientMoved] or [Drained], and returns what to do.
func (e *Endpoint) Handle(now time.Time, ev Event) ([]Output, error) {
	var b Batch
	switch ev := ev.(type) {
	case Receive:
		if ev.Port > FloorPort {
			return nil, fmt.Errorf("%w: an endpoint receives nothing on the port %v", ErrInvalid, ev.Port)
		}
		e.Receive(now, ev, &b)
	case Signal:
		return e.signal(now, ev.Output)
	case ClientMoved:
		e.moved(ev.Host.Unmap())
	case Drained:
		e.drained(now, &b)
	default:
		return nil, errEvent("an Endpoint", ev)
	}
	return b.all(), nil
}

func (e *Endpoint) signal(now time.Time, o participating.Output) ([]Output, error) {
	var b Batch
	switch o := o.(type) {
	case participating.SetMedia:
		e.connect(now, &b, o)
	case participating.SendControl:
		if o.Message == nil {
			return nil, fmt.Errorf("%w: SendControl has no message", ErrInvalid)
		}
		encoded, err := o.Message.MarshalBinary()
		if err != nil {
			return nil, err
		}
		e.sendControl(now, &b, &e.floor, encoded)
	}
	return b.Outputs, nil
}

// Receive is Handle for a datagram, with its results in b. Forwarding speech so allocates nothing.
func (e *Endpoint) Receive(now time.Time, ev Receive, b *Batch) {
	b.reset()
	ev.From = netip.AddrPortFrom(ev.From.Addr().Unmap(), ev.From.Port())
	switch {
	case ev.Port > FloorPort || !ev.From.IsValid():
		b.drop(Foreign)
	case ice.IsSTUN(ev.Data):
		e.answerCheck(now, b, e.path(ev.Port), ev)
	case ev.Port == FloorPort:
		e.receiveFloor(now, b, ev)
	case ev.Port == RTCPPort:
		e.receiveRTCP(now, b, &e.rtcp, ev)
	case media.IsRTCP(ev.Data):
		e.receiveRTCP(now, b, &e.speech, ev)
	default:
		e.receiveSpeech(now, b, ev)
	}
}

// open checks and decrypts what has come to a port, and reports whether it is proven to be the client's.
func (e *Endpoint) open(p *path, ev Receive) (plain []byte, proven bool, err error) {
	if e.hop == nil {
		return e.cfg.Keys.open(ev.Data)
	}
	// An SPK outlives this program's memory of what it has heard, so it moves no port to another host.
	if e.terms != nil && ev.From != p.peer && ev.From.Addr() != e.cfg.Host {
		return nil, false, errStranger
	}
	return e.cfg.Keys.openHop(e.hop, ev.Data)
}

// sendControl protects an RTCP packet, such as an encoded floor message, and sends it.
func (e *Endpoint) sendControl(now time.Time, b *Batch, p *path, packet []byte) {
	grown, err := e.cfg.Keys.seal(b.buffer, packet)
	if err != nil {
		b.fail(err)
		return
	}
	p.send(now, b, b.keep(grown))
}
