package client

import (
	"slices"
	"strconv"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/sdp"
)

// tolerate warns, once for each kind, of a server's fault that the client works around.
func (c *Client) tolerate(fault string) {
	if !slices.Contains(c.tolerated, fault) {
		c.tolerated = append(c.tolerated, fault)
		c.log.Warn("server fault tolerated", "fault", fault)
	}
}

// withCodecNamed returns a body whose SDP says that a lone dynamic payload type with no rtpmap
// is AMR-WB, the codec that MCPTT demands (TS 26.179). request is ours, if body answers it.
func (c *Client) withCodecNamed(body, request callsetup.Body) callsetup.Body {
	i := slices.IndexFunc(body, func(p callsetup.Part) bool { return p.Is(sdp.ContentType) })
	if i < 0 {
		return body
	}
	d, line, codecs := speechOf(body)
	unnamed := slices.DeleteFunc(slices.Clone(codecs), func(k sdp.Codec) bool { return k.Name != "" || k.PayloadType < firstDynamicType })
	if len(unnamed) != 1 || slices.ContainsFunc(codecs, func(k sdp.Codec) bool { return k.IsAMRWB() || k.IsPCMU() }) {
		return body
	}
	// In an answer, a number of the offer means what it did there.
	number := unnamed[0].PayloadType
	if _, _, offered := speechOf(request); !slices.ContainsFunc(offered, func(k sdp.Codec) bool { return k.PayloadType == number }) {
		m := &d.Media[line]
		rtpmap := strconv.Itoa(int(number)) + " " + sdp.AMRWB(number).String()
		m.Attributes = append(m.Attributes, sdp.Attribute{Name: "rtpmap", Value: rtpmap})
		data, err := d.Marshal()
		if err != nil {
			return body
		}
		body = slices.Clone(body)
		body[i].Data = data
	}
	// Nothing may betray that the user is listened to (TS 24.379 11.1.6).
	part, _ := body.Find(mcpttinfo.ContentType)
	if info, err := mcpttinfo.Parse(part.Data); err != nil || info.SessionType != mcpttinfo.SessionAmbientListening {
		c.tolerate("a dynamic payload type has no rtpmap, and is taken for AMR-WB")
	}
	return body
}

const firstDynamicType = 96 // payload types from here on mean what SDP says (RFC 3551 6)

// speechOf returns a body's SDP, the index of its first audio stream, and that one's codecs.
func speechOf(body callsetup.Body) (d *sdp.Description, line int, codecs []sdp.Codec) {
	part, _ := body.Find(sdp.ContentType)
	d, err := sdp.Parse(part.Data)
	if err != nil {
		return nil, 0, nil
	}
	line = slices.IndexFunc(d.Media, func(m sdp.Media) bool { return m.Type == "audio" && m.Port != 0 })
	if speech, err := d.Speech(line + 1); err == nil {
		codecs = speech.Codecs
	}
	return d, line, codecs
}
