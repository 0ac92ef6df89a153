package client

import (
	"cmp"
	"encoding/binary"
	"errors"
	"time"
)

const (
	defaultKeepAlive       = 15 * time.Second // RFC 6263 7
	defaultInCallKeepAlive = time.Second
	// The first keep-alives may be lost, or overtake the answer that tells the server to expect
	// them. So their gaps start at firstKeepAliveGap, and double while under a second.
	firstKeepAliveGap = 50 * time.Millisecond
)

// keepAlivePeriod is not positive if none are to be sent.
func (p *ports) keepAlivePeriod() time.Duration {
	cfg := &p.c.cfg.Calls
	idle := cmp.Or(cfg.KeepAlive, defaultKeepAlive)
	switch {
	case p.call == nil || cfg.InCallKeepAlive < 0:
		return idle
	case cfg.InCallKeepAlive > 0:
		return cfg.InCallKeepAlive
	}
	return min(idle, defaultInCallKeepAlive)
}

// openNAT starts the keep-alives again, with a quick run.
func (p *ports) openNAT() {
	p.keepAliveGap = firstKeepAliveGap
	p.keepOpen()
}

// keepOpen runs at each period. Unless the application has asked for keep-alives, a client
// sends none while its SDP says where it is: they cost battery, and a strict server takes
// RTP from a listener amiss.
func (p *ports) keepOpen() {
	c, wait := p.c, p.keepAlivePeriod()
	if wait <= 0 || !p.media.Speech.IsValid() || p.tail != nil && p.tail.released {
		return
	}
	needed := c.network.displaced || c.cfg.Calls.KeepAlive > 0 || c.cfg.Calls.InCallKeepAlive > 0
	if needed {
		p.sendKeepAlives()
	}
	if gap := p.keepAliveGap; needed && gap > 0 && gap < time.Second {
		wait, p.keepAliveGap = min(wait, gap), 2*gap
	} else if p.call != nil {
		c.checkAddress()
	}
	p.keepAlive.set(time.Now().Add(wait), true)
}

// sendKeepAlives opens a NAT with an empty receiver report, and with an RTP header of
// a payload type that nobody uses (RFC 6263 4.3, 4.6). Where the SDP does not say where the
// speech port is, a report under the CSK leaves from there too, as proof.
func (p *ports) sendKeepAlives() {
	const version, receiverReport, unusedType = 0x80, 201, 20
	report := binary.BigEndian.AppendUint32([]byte{version, receiverReport, 0, 1}, p.media.ControlSSRC)
	header := binary.BigEndian.AppendUint32([]byte{version, unusedType, 0, 0, 0, 0, 0, 0}, p.media.SSRC)
	err := errors.Join(p.sendRTCP(report), p.speech.send(header, p.media.Speech))
	if p.protected() && p.c.network.displaced && err == nil {
		if report, err = p.c.keys.control.ProtectRTCP(nil, report); err == nil {
			err = p.speech.send(report, p.media.Speech)
		}
	}
	if err != nil {
		p.c.log.Debug("keep-alive not sent", "error", err)
	}
}
