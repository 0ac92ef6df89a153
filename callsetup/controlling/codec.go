package controlling

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/sdp"
)

// The function only relays speech, so all legs of a call share one codec. In the clear they may
// differ in payload type and packing, which the media plane changes. SRTP goes from end to end
// and covers both, so in a protected call they may not.

// relayable returns the offered formats that a call may use, in the caller's order. Those with
// CRCs, interleaving or robust sorting come last, since few clients take them.
func relayable(offered []sdp.Codec) []sdp.Codec {
	var plain, rare []sdp.Codec
	for _, c := range offered {
		if _, repackable := c.OtherPacking(); repackable || c.IsPCMU() {
			plain = append(plain, c)
		} else if c.IsAMRWB() {
			rare = append(rare, c)
		}
	}
	return append(plain, rare...)
}

// preferred returns the first of a group's codecs that is on offer (TS 24.481 7.2.8), or else
// AMR-WB, which every client must have.
func (f *Function) preferred(g *directory.Group, formats []sdp.Codec, inOrder bool) sdp.Codec {
	names := g.Codecs
	if template := f.cfg.Directory.Group(g.Template); len(names) == 0 && template != nil {
		names = template.Codecs
	}
	if len(names) == 0 && inOrder {
		return formats[0]
	}
	for _, name := range slices.Concat(names, []string{"AMR-WB"}) {
		if i := slices.IndexFunc(formats, func(c sdp.Codec) bool { return strings.EqualFold(c.Name, name) }); i >= 0 {
			return formats[i]
		}
	}
	return formats[0]
}

// packings returns the call's format and, in the clear, the same in AMR-WB's other packing.
func (c *call) packings() []sdp.Codec {
	ours := c.media.Codecs[0]
	if other, ok := ours.OtherPacking(); ok && !c.media.Secure {
		return []sdp.Codec{ours, other}
	}
	return []sdp.Codec{ours}
}

// format returns the call's format as a client with those codecs can have it: in its packing,
// and with the modes that both allow.
func (c *call) format(theirs []sdp.Codec) (sdp.Codec, bool) {
	for _, ours := range c.packings() {
		for _, offered := range theirs {
			if common, ok := ours.Restrict(offered); ok {
				return common, true
			}
		}
	}
	return c.media.Codecs[0], false
}

// misfit says why a client's media cannot be relayed to the others in the call, or returns nil.
func (c *call) misfit(m Media) *Refusal {
	ours := c.media.Codecs[0]
	other, _ := ours.OtherPacking()
	_, fits := c.format(m.Codecs)
	switch {
	case m.Secure != c.media.Secure && (!m.Secure || !m.Shared), m.Floor == nil && c.media.Floor != nil:
		return failure(488, "the media do not fit the call's encryption or floor control")
	case fits:
		return nil
	case slices.ContainsFunc(m.Codecs, func(theirs sdp.Codec) bool { return slices.ContainsFunc(c.packings(), theirs.Compatible) }):
		return failure(488, fmt.Sprintf("the call allows only the AMR-WB modes %v, and the client none of them", ours.AMR.ModeSet))
	case !slices.ContainsFunc(m.Codecs, other.Compatible):
		return failure(488, "the call's codec is "+ours.String()+", and the server does not transcode")
	case ours.AMR.OctetAlign:
		return failure(488, "the call's speech is octet-aligned and encrypted, so the server cannot repack it")
	}
	return failure(488, "the call's speech is bandwidth-efficient and encrypted, so the server cannot repack it")
}

// alternatives returns what an invitation offers after the call's format.
func (c *call) alternatives() []sdp.Codec {
	var list []sdp.Codec
	offered := func(match func(sdp.Codec) bool) bool {
		return match(c.media.Codecs[0]) || slices.ContainsFunc(list, match)
	}
	for _, format := range c.choices {
		if !offered(format.Compatible) {
			list = append(list, format)
		}
	}
	for _, format := range slices.Concat(c.media.Codecs, list) {
		other, ok := format.OtherPacking()
		if !ok || c.media.Secure || offered(other.Compatible) {
			continue
		}
		const firstDynamic, dynamicTypes = 96, 32
		for range len(list) + 2 {
			if offered(func(o sdp.Codec) bool { return o.PayloadType == other.PayloadType }) {
				other.PayloadType = firstDynamic + (other.PayloadType+1)%dynamicTypes
			}
		}
		list = append(list, other)
	}
	return list
}

// takeChoice lets the callee of a private call choose among the caller's formats.
func (c *call) takeChoice(answered Media) {
	if _, fits := c.format(answered.Codecs); fits {
		return
	}
	first := c.media.Codecs
	for i := range c.choices {
		c.media.Codecs = c.choices[i : i+1]
		if _, fits := c.format(answered.Codecs); fits {
			return
		}
	}
	c.media.Codecs = first
}

// speech returns the terms of a leg's speech.
func (l *leg) speech() Media {
	c := l.call
	format, _ := c.format(l.media.Codecs)
	return Media{Codecs: []sdp.Codec{format}, Secure: c.media.Secure, MaxPacketTime: l.maxPacketTime}
}

// narrow brings the other legs down to the modes and the packet length that one can take
// (RFC 4867 8.2). Neither goes up again while the call lasts, which bounds the new offers.
func (f *Function) narrow(l *leg) {
	c := l.call
	format := c.media.Codecs[0]
	common, _ := c.format(l.media.Codecs)
	fewerModes := !slices.Equal(common.AMR.ModeSet, format.AMR.ModeSet)
	format.AMR.ModeSet = common.AMR.ModeSet
	limit := l.media.MaxPacketTime
	c.media.Codecs, c.media.MaxPacketTime = []sdp.Codec{format}, shorter(c.media.MaxPacketTime, limit)
	if !fewerModes && shorter(0, limit) == 0 {
		return
	}
	for _, o := range c.legs {
		before := o.maxPacketTime
		if o != l {
			o.maxPacketTime = shorter(before, limit)
		}
		if o != l && o.state == connected && (fewerModes || o.maxPacketTime != before) {
			f.emit(Renegotiate{Leg: o.id, Media: o.speech()})
		}
	}
}

// shorter returns the stricter limit on a packet's length, where zero is MCPTT's usual 240 ms.
// No limit is below one frame.
func shorter(limit, another time.Duration) time.Duration {
	const frame, usual = 20 * time.Millisecond, 240 * time.Millisecond
	if another <= 0 || another >= cmp.Or(limit, usual) {
		return limit
	}
	return max(another.Truncate(frame), frame)
}
