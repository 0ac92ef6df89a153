package check

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/sdp"
)

// codecs is what an offer and its answer let each side send.
type codecs struct {
	sendable  [2][]sdp.Codec // by sender; nil until agreed
	changed   time.Time      // when a later exchange replaced them
	badMode   [2]bool        // reported already, by sender
	encrypted bool           // frames cannot be seen
}

// rtpmaps looks for a dynamic payload type that nothing names.
func (c *checker) rtpmaps(l *leg, description *sdp.Description, isAnswer bool) {
	const firstDynamic, lastDynamic = 96, 127
	r := ruleRTPMap
	if isAnswer {
		r = ruleAnswerRTPMap
	}
	for i, m := range description.Media {
		if m.Port == 0 || !strings.Contains(strings.ToUpper(m.Protocol), "RTP/") {
			continue
		}
		mapped := map[string]bool{}
		for _, a := range m.Attributes {
			if words := strings.Fields(a.Value); strings.EqualFold(a.Name, "rtpmap") && len(words) > 1 {
				mapped[words[0]] = true
			}
		}
		for _, format := range m.Formats {
			if n, _ := strconv.Atoi(format); n >= firstDynamic && n <= lastDynamic && !mapped[format] {
				c.find(l, r, "media line %d: the dynamic payload type %d has no rtpmap", i+1, n)
				mapped[format] = true
			}
		}
	}
}

// agreeCodecs lets each side send the codecs that both named, under the receiver's numbers (RFC 3264 6.1, 7).
func (c *checker) agreeCodecs(l *leg, answer *sdp.Description) {
	if l.sendable[first] != nil {
		l.changed = c.now
	}
	l.sendable, l.badMode = [2][]sdp.Codec{}, [2]bool{}
	offered, offerErr := l.offer.Endpoint()
	answered, answerErr := answer.Endpoint()
	if offerErr != nil || answerErr != nil || offered.Speech == nil || answered.Speech == nil {
		return
	}
	key, _ := l.offer.MIKEY()
	l.encrypted = answered.Speech.Secure || key != nil
	back := []sdp.Codec{}
	for _, o := range offered.Speech.Codecs {
		for i, a := range answered.Speech.Codecs {
			sameNumber := a.PayloadType == o.PayloadType
			if !o.Compatible(a) && (!sameNumber || a.Name != "" && o.Name != "" && !strings.EqualFold(a.Name, o.Name)) {
				continue
			}
			// A mode-set binds both directions (RFC 4867 8.3.1).
			if a.AMR.ModeSet != nil {
				o.AMR.ModeSet = a.AMR.ModeSet
			} else if sameNumber {
				answered.Speech.Codecs[i].AMR.ModeSet = o.AMR.ModeSet
			}
			if sameNumber {
				back = slices.Insert(back, 0, o)
			} else {
				back = append(back, o)
			}
		}
	}
	l.sendable[l.offerer], l.sendable[l.offerer.other()] = answered.Speech.Codecs, back
}

// payload judges the RTP packet in hand by what its sender may send.
func (c *checker) payload(l *leg, from side) {
	allowed := l.sendable[from]
	if len(allowed) == 0 || l.offer != nil || c.now.Sub(l.changed) <= crossing {
		return
	}
	payloadType := c.packet.Data[1] & 0x7f
	i := slices.IndexFunc(allowed, func(codec sdp.Codec) bool { return codec.PayloadType == payloadType })
	if i >= 0 && (l.encrypted || !allowed[i].IsAMRWB() || allowed[i].AMR.ModeSet == nil) {
		return
	}
	p, err := media.ParsePacket(c.packet.Data)
	switch {
	case err != nil || len(p.Payload) == 0 || c.packet.Err != nil: // an empty packet keeps a NAT open, under any type (RFC 6263 4.6)
	case i >= 0:
		c.modes(l, from, allowed[i].AMR, p.Payload)
	case from == l.offerer:
		c.findOnce(&l.said, l, rulePayloadType.at("7"), "sent speech under payload type %d, which the answer does not have", payloadType)
	default:
		c.findOnce(
			&l.said,
			l,
			rulePayloadType.at("6.1"),
			"sent speech under payload type %d, which was not both offered and accepted",
			payloadType,
		)
	}
}

func (c *checker) modes(l *leg, from side, agreed sdp.AMRParams, payload []byte) {
	packing := media.BandwidthEfficient
	if agreed.OctetAlign {
		packing = media.OctetAligned
	}
	frames, err := media.ParseAMRWB(payload, packing)
	var again []byte
	if err == nil {
		again, err = frames.MarshalBinary()
	}
	if err != nil || len(again) != len(payload) { // SRTP that the SDP did not announce, whose bits mean nothing
		l.encrypted = true
		return
	}
	for _, f := range frames.Frames {
		if f.Type < media.ComfortNoise && !slices.Contains(agreed.ModeSet, uint8(f.Type)) && !l.badMode[from] {
			l.badMode[from] = true
			c.find(l, ruleMode, "sent AMR-WB frames of mode %d, outside the agreed mode-set %v", uint8(f.Type), agreed.ModeSet)
		}
	}
}
