package check

import (
	"encoding/binary"
	"net/netip"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/media"
)

// A talker is how a client's RTP is known where the capture has no SDP: by its two hosts,
// and by its SSRC unless the hosts alone are enough.
type talker struct {
	client, server netip.Addr
	ssrc           uint32
}

// expectSpeech notes the SSRC that a client with no SDP was told to talk with.
func (c *checker) expectSpeech(l *leg, ssrc *uint32) {
	if !l.hasSDP && ssrc != nil {
		c.noteTalker(l, *ssrc)
	}
}

// noteTalker takes 0 for any SSRC.
func (c *checker) noteTalker(l *leg, ssrc uint32) {
	t := talker{l.ends[l.client].control.Addr(), l.ends[l.client.other()].control.Addr(), ssrc}
	slot := &l.talkers[min(ssrc, 1)]
	if *slot == t || ssrc == 0 && t.client == t.server {
		return
	}
	if c.talkers[*slot] == l {
		delete(c.talkers, *slot)
	}
	if _, shared := c.talkers[t]; shared && ssrc == 0 {
		c.talkers[t] = nil // two legs between the same hosts
	} else {
		c.talkers[t] = l
	}
	*slot = t
}

func (c *checker) forgetTalker(l *leg) {
	for _, t := range l.talkers {
		if known := c.talkers[t]; known == l || known == nil {
			delete(c.talkers, t)
		}
	}
}

// speakerOf finds the leg of an RTP packet. The first path that carries a talker's SSRC is
// the talker's; later ones are the server's copies.
func (c *checker) speakerOf(ssrc uint32) *leg {
	p := c.packet
	l := c.voices.find(p.From, p.To)
	if l != nil && l.live() {
		return l
	}
	l = c.voices.findHalf(p.From, p.To)
	if l != nil {
		return l
	}
	for _, known := range []uint32{ssrc, 0} {
		l := c.talkers[talker{p.From.Addr(), p.To.Addr(), known}]
		if l != nil && !l.carried[speechChannel] && (known == 0 && near(p.From, l.ends[l.client].control) || known != 0) {
			l.ends[l.client].speech, l.ends[l.client.other()].speech = p.From, p.To
			c.voices.add(l, p.From, p.To)
			return l
		}
	}
	return nil
}

// near reports ports close enough to belong to one session, and not to some other RTP.
func near(a, b netip.AddrPort) bool { return max(a.Port(), b.Port())-min(a.Port(), b.Port()) <= 1000 }

func (c *checker) speech() {
	if p, err := media.ParsePacket(c.packet.Data); err == nil && len(p.Payload) == 0 && c.packet.Err == nil {
		c.account.Skip(&c.packet, capture.OtherTraffic, "RTP keep-alive") // which needs no floor (RFC 6263 4.6)
		return
	}
	ssrc := binary.BigEndian.Uint32(c.packet.Data[8:])
	if d := c.streamOf(); d != nil {
		c.directSpeech(d, ssrc)
		return
	}
	l := c.speakerOf(ssrc)
	if l == nil {
		c.account.Skip(&c.packet, capture.OtherTraffic, "RTP of no known call")
		return
	}
	c.account.Take(&c.packet)
	from, broke := c.sender(l, speechChannel), false
	c.payload(l, from)
	if l.knowsRole && from == l.client {
		l.used, l.talked = c.now, true
		// A relay between servers passes on all speech.
		judged := l.machine != nil && !l.guessed && !l.floorless && !l.sealed && l.phase != between && l.hop == nil
		if judged && !l.in(floor.ParticipantHasPermission) && c.now.After(l.talkUntil) {
			broke = c.now.Sub(l.scolded) > crossing
			if broke { // once for each burst
				c.find(l, ruleMedia, "sent speech in %q", l.machine.State())
			}
			l.scolded = c.now
		}
	}
	if c.Ladder {
		c.drawSpeech(l, from, ssrc, broke)
	}
}
