package multicast

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/pidf"
)

// A Snapshot is a group's dynamic data as one NOTIFY has it.
type Snapshot struct {
	body    []byte
	state   mbms.GroupData    // with no group if the NOTIFY is about something else
	members [sha256.Size]byte // a digest of who is affiliated, which no notification can carry
}

// ReadSnapshot reads a NOTIFY. A group's subscribers mostly get the same body, so the last result may do again.
func ReadSnapshot(req *callsetup.Request, last Snapshot) Snapshot {
	part, ok := req.Body.Find(pidf.ContentType)
	if !ok || strings.HasPrefix(strings.ToLower(req.Header.Get("Subscription-State")), "terminated") {
		return Snapshot{}
	}
	if bytes.Equal(part.Data, last.body) {
		return last
	}
	doc, err := pidf.Parse(part.Data)
	if err != nil || doc.CallOngoing == nil {
		return Snapshot{body: part.Data}
	}
	s := Snapshot{body: part.Data, state: mbms.GroupData{
		Group: doc.Entity, ChangedBy: doc.ModifiedBy, CallOngoing: doc.CallOngoing,
		BroadcastAlias: doc.BroadcastAlias, RegroupAlias: doc.RegroupAlias,
	}}
	switch doc.GroupStatus {
	case pidf.GroupEmergency:
		s.state.Status = new(mbms.GroupEmergency)
	case pidf.GroupInPeril:
		s.state.Status = new(mbms.GroupInPeril)
	}
	var members []byte
	for _, t := range doc.Tuples {
		members = fmt.Appendf(members, "user %q", t.ID)
		for _, a := range t.Affiliations {
			members = fmt.Appendf(members, "client %q", a.Client)
		}
		for _, a := range t.MemberAliases {
			members = fmt.Appendf(members, "alias %q", a.ID)
		}
	}
	s.members = sha256.Sum256(members)
	return s
}

// Since returns the notification of what has changed since the subscriber's last NOTIFY (TS 24.380 10A.1), or nil.
// If that is enough it takes the NOTIFY's place. If not it goes as well, or the repeats of an older one would undo the NOTIFY.
// A NOTIFY that repeats the state answers a SUBSCRIBE, and has to go as it is.
func (s Snapshot) Since(before Snapshot) (changed *mbms.GroupData, enough bool) {
	if s.state.Group == "" || s.state.Group != before.state.Group || s.state.String() == before.state.String() {
		return nil, false
	}
	return &s.state, s.members == before.members
}

// Presence returns a notification as the document that it stands for, less the members.
func Presence(m mbms.GroupData) *pidf.Presence {
	doc := &pidf.Presence{Entity: m.Group, CallOngoing: m.CallOngoing, BroadcastAlias: m.BroadcastAlias, RegroupAlias: m.RegroupAlias}
	if m.Status != nil && *m.Status <= mbms.GroupInPeril {
		doc.GroupStatus, doc.ModifiedBy = [...]pidf.GroupStatus{pidf.GroupEmergency, pidf.GroupInPeril}[*m.Status], m.ChangedBy
	}
	return doc
}
