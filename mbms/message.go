package mbms

import (
	"encoding"
	"fmt"
	"strings"
)

// Message is a subchannel control message: a [*MapGroup], [*UnmapGroup], [*ApplicationPaging] or
// [*BearerAnnouncement]. Each is of MBMS (MCMC; TS 24.380 clause 8.4) or, with its field MBS set, of 5G
// (MCSC; clause 8.6), where its TMGI is an MBS session ID. Or it is a [*GroupData]. All go from server to client.
type Message interface {
	encoding.BinaryAppender
	encoding.BinaryMarshaler
	fmt.Stringer
	message()
}

// Field is a field kept as it came: one that is unknown, foreign to its message,
// repeated, or optional and malformed. It is written again after the known ones.
type Field struct {
	ID    uint8
	Value []byte
}

// String returns the ID and the value in hexadecimal.
func (f Field) String() string { return fmt.Sprintf("%d:%x", f.ID, f.Value) }

// MapGroup is Map Group To Bearer: a group's call is now on this subchannel.
type MapGroup struct {
	SSRC       uint32
	Group      string
	TMGI       TMGI
	Subchannel Subchannel
	Unknown    []Field
	MBS        bool
}

// UnmapGroup is Unmap Group To Bearer: a group's call has left its subchannel.
type UnmapGroup struct {
	SSRC    uint32
	Group   string
	Unknown []Field
	MBS     bool
	// TMGI and Subchannel say what it has left, in MBS only (TS 24.380 8.6.5). A sender may leave them out.
	TMGI       *TMGI
	Subchannel *Subchannel
}

// ApplicationPaging says that a group's call is about to go on by unicast.
type ApplicationPaging struct {
	SSRC    uint32
	Group   string
	Unknown []Field
	MBS     bool
}

// BearerAnnouncement asks clients whether they receive a bearer.
type BearerAnnouncement struct {
	SSRC uint32
	// NoSSRC marks the header without an SSRC word that some stacks use for this
	// message. That form cannot be protected by SRTCP.
	NoSSRC       bool
	TMGI         TMGI
	Alternatives []TMGI
	Monitoring   *bool // whether clients are to watch the bearer's quality
	Unknown      []Field
	MBS          bool
}

const (
	subtypeMap = iota
	subtypeUnmap
	subtypePaging
	subtypeAnnouncement
)

const (
	fieldSubchannel = iota
	fieldTMGI
	fieldGroup
	fieldMonitoring // and the group, before V13.3.0
)

// A protocol is the name of an RTCP APP packet, and those of its messages and fields.
type protocol struct {
	name             string
	messages, fields []string
}

var (
	mcmc = protocol{
		name:     "MCMC",
		messages: []string{"Map Group To Bearer", "Unmap Group To Bearer", "Application Paging", "Bearer Announcement"},
		fields:   []string{"MBMS Subchannel", "TMGI", "MCPTT Group ID", "Monitoring State"},
	}
	mcsc = protocol{
		name:     "MCSC",
		messages: []string{"Map Group To Session Stream", "Unmap Group From Session Stream", "MBS Application Paging", "Session Announcement"},
		fields:   []string{"MBS Subchannel", "MBS Session ID", "MCPTT Group ID", "Monitoring State"},
	}
)

func subchannelControl(mbs bool) *protocol {
	if mbs {
		return &mcsc
	}
	return &mcmc
}

func (p *protocol) fieldName(id uint8) string {
	if int(id) >= len(p.fields) {
		return fmt.Sprint("field ", id)
	}
	return p.fields[id]
}

func (*MapGroup) message()           {}
func (*UnmapGroup) message()         {}
func (*ApplicationPaging) message()  {}
func (*BearerAnnouncement) message() {}

// MarshalBinary encodes the message.
func (m *MapGroup) MarshalBinary() ([]byte, error) { return m.AppendBinary(nil) }

// MarshalBinary encodes the message.
func (m *UnmapGroup) MarshalBinary() ([]byte, error) { return m.AppendBinary(nil) }

// MarshalBinary encodes the message.
func (m *ApplicationPaging) MarshalBinary() ([]byte, error) { return m.AppendBinary(nil) }

// MarshalBinary encodes the message.
func (m *BearerAnnouncement) MarshalBinary() ([]byte, error) { return m.AppendBinary(nil) }

func (m *MapGroup) String() string {
	p := subchannelControl(m.MBS)
	return p.describe(subtypeMap, m.Unknown, fmt.Sprintf("group %q, %s %v, %v", m.Group, p.fields[fieldTMGI], m.TMGI, m.Subchannel))
}

func (m *UnmapGroup) String() string {
	return subchannelControl(m.MBS).describe(subtypeUnmap, m.Unknown, fmt.Sprintf("group %q", m.Group))
}

func (m *ApplicationPaging) String() string {
	return subchannelControl(m.MBS).describe(subtypePaging, m.Unknown, fmt.Sprintf("group %q", m.Group))
}

func (m *BearerAnnouncement) String() string {
	fields := []string{subchannelControl(m.MBS).fields[fieldTMGI] + " " + m.TMGI.String()}
	for _, t := range m.Alternatives {
		fields = append(fields, "or "+t.String())
	}
	if m.Monitoring != nil {
		fields = append(fields, fmt.Sprint("monitoring ", *m.Monitoring))
	}
	return subchannelControl(m.MBS).describe(subtypeAnnouncement, m.Unknown, fields...)
}

func (p *protocol) describe(subtype uint8, unknown []Field, fields ...string) string {
	for _, f := range unknown {
		fields = append(fields, "unknown "+f.String())
	}
	return p.messages[subtype] + ": " + strings.Join(fields, ", ")
}
