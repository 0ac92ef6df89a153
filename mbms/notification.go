package mbms

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"strconv"
)

// GroupStatus is what a group is in, as a [GroupData] message tells it.
type GroupStatus uint16

// The statuses of TS 24.380 clause 8.5.3.2.
const (
	GroupEmergency GroupStatus = iota
	GroupInPeril
)

func (s GroupStatus) String() string {
	if s > GroupInPeril {
		return "GroupStatus(" + strconv.Itoa(int(s)) + ")"
	}
	return [...]string{"emergency", "in-peril"}[s]
}

// GroupData is Group Dynamic Data Notify, the one MBMS notification (MCNC; TS 24.380 clause 8.5.4).
// It gives a group's state to the clients that have subscribed to it.
type GroupData struct {
	SSRC                         uint32
	Group                        string
	Status                       *GroupStatus // nil if all is well
	ChangedBy                    string       // the user who caused Status
	CallOngoing                  *bool
	BroadcastAlias, RegroupAlias string
	Unknown                      []Field
}

const (
	fieldStatus = iota
	fieldChangedBy
	fieldCallOngoing
	// fieldNotifiedGroup is also the ID of the broadcast alias: clause 8.5.4 takes the group's
	// field from clause 8.3.3.5, and gives it no ID of its own. The group comes first.
	fieldNotifiedGroup
	fieldRegroupAlias
)

var notification = protocol{
	name:     "MCNC",
	messages: []string{"Group Dynamic Data Notify"},
	fields:   []string{"Status", "Status changing MCPTT User Identity", "Group call ongoing", "MCPTT Group ID", "Group regroup alias"},
}

func (*GroupData) message() {}

// MarshalBinary encodes the message.
func (m *GroupData) MarshalBinary() ([]byte, error) { return m.AppendBinary(nil) }

// AppendBinary appends the encoded message to b.
func (m *GroupData) AppendBinary(b []byte) ([]byte, error) {
	w := newWriter(b, &notification, 0, m.SSRC)
	text := func(id uint8, value string) {
		if value != "" {
			w.field(id, []byte(value), nil)
		}
	}
	if m.Status != nil {
		w.field(fieldStatus, binary.BigEndian.AppendUint16(nil, uint16(*m.Status)), nil)
	}
	text(fieldChangedBy, m.ChangedBy)
	w.uri(fieldNotifiedGroup, m.Group)
	w.flag(fieldCallOngoing, m.CallOngoing)
	text(fieldNotifiedGroup, m.BroadcastAlias)
	text(fieldRegroupAlias, m.RegroupAlias)
	return w.end(m.Unknown)
}

func (r *reader) groupData(ssrc uint32) *GroupData {
	m := &GroupData{SSRC: ssrc}
	// Others send the group as field 2, its ID in subchannel control, or as the first that is free. A URI's length tells it from a flag.
	for _, id := range []uint8{fieldGroup, fieldRegroupAlias + 1} {
		if f := r.find(id, func(v []byte) bool { return len(v) > 2 }); f != nil && r.find(fieldNotifiedGroup, nil) == nil {
			f.ID = fieldNotifiedGroup
		}
	}
	m.Group = need(r, fieldNotifiedGroup, parseURI)
	// Clause 8.5.3.2 gives the Status two octets, but draws the user's ID behind them.
	if v := r.take(fieldStatus, func(v []byte) bool { return len(v) >= 2 }); v != nil {
		m.Status, m.ChangedBy = new(GroupStatus(binary.BigEndian.Uint16(v))), string(v[2:])
	}
	text := func(id uint8) string { return string(r.take(id, func(v []byte) bool { return len(v) > 0 })) }
	m.ChangedBy, m.CallOngoing = cmp.Or(text(fieldChangedBy), m.ChangedBy), r.flag(fieldCallOngoing)
	m.BroadcastAlias, m.RegroupAlias, m.Unknown = text(fieldNotifiedGroup), text(fieldRegroupAlias), r.rest()
	return m
}

func (m *GroupData) String() string {
	fields := []string{fmt.Sprintf("group %q", m.Group)}
	if m.Status != nil {
		fields = append(fields, m.Status.String())
	}
	if m.CallOngoing != nil {
		fields = append(fields, fmt.Sprint("call ongoing ", *m.CallOngoing))
	}
	for _, f := range [][2]string{{"changed by", m.ChangedBy}, {"broadcast alias", m.BroadcastAlias}, {"regroup alias", m.RegroupAlias}} {
		if f[1] != "" {
			fields = append(fields, fmt.Sprintf("%s %q", f[0], f[1]))
		}
	}
	return notification.describe(0, m.Unknown, fields...)
}
