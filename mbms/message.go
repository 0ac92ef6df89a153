package mbms

import (
	"encoding"
	"fmt"
	"strings"
)

// Message is an MBMS subchannel control message (TS 24.380 clause 8.4): a
// [*MapGroup], [*UnmapGroup], [*ApplicationPaging] or [*BearerAnnouncement].
// All go from server to client.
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
}

// UnmapGroup is Unmap Group To Bearer: a group's call has left its subchannel.
type UnmapGroup struct {
	SSRC    uint32
	Group   string
	Unknown []Field
}

// ApplicationPaging says that a group's call is about to go on by unicast.
type ApplicationPaging struct {
	SSRC    uint32
	Group   string
	Unknown []Field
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

func messageName(subtype uint8) string {
	return [...]string{"Map Group To Bearer", "Unmap Group To Bearer", "Application Paging", "Bearer Announcement"}[subtype]
}

func fieldName(id uint8) string {
	if id > fieldMonitoring {
		return fmt.Sprint("field ", id)
	}
	return [...]string{"MBMS Subchannel", "TMGI", "MCPTT Group ID", "Monitoring State"}[id]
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
	return describe(subtypeMap, m.Unknown, fmt.Sprintf("group %q, TMGI %v, %v", m.Group, m.TMGI, m.Subchannel))
}

func (m *UnmapGroup) String() string {
	return describe(subtypeUnmap, m.Unknown, fmt.Sprintf("group %q", m.Group))
}

func (m *ApplicationPaging) String() string {
	return describe(subtypePaging, m.Unknown, fmt.Sprintf("group %q", m.Group))
}

func (m *BearerAnnouncement) String() string {
	fields := []string{"TMGI " + m.TMGI.String()}
	for _, t := range m.Alternatives {
		fields = append(fields, "or "+t.String())
	}
	if m.Monitoring != nil {
		fields = append(fields, fmt.Sprint("monitoring ", *m.Monitoring))
	}
	return describe(subtypeAnnouncement, m.Unknown, fields...)
}

func describe(subtype uint8, unknown []Field, fields ...string) string {
	for _, f := range unknown {
		fields = append(fields, "unknown "+f.String())
	}
	return messageName(subtype) + ": " + strings.Join(fields, ", ")
}
