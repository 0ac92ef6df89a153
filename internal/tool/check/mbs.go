package check

import (
	"errors"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/sdp"
	"github.com/go-mcptt/mcptt/xmlext"
)

var (
	ruleMalformedUsage = rule{ruleMalformedControl.name, Error, "TS 24.379 F.2, F.2A"}
	ruleAnnouncement   = rule{ruleField.name, Error, "TS 24.379 14.2.2.2, 14B.2.2.2"}
	ruleFrequencyArea  = rule{ruleField.name, Warning, "TS 24.379 14B.2.2.2"}
	ruleListening      = rule{ruleField.name, Error, "TS 24.379 14.3.3.2, 14B.3.3.2"}
)

// multicastUsage judges a MESSAGE about an MBMS bearer or an MBS session. r may be nil.
func (c *checker) multicastUsage(r *request, m *sipMessage) {
	i := slices.IndexFunc(m.body, func(p callsetup.Part) bool { return p.Is(mbms.ContentType) || p.Is(mbms.MBSContentType) })
	if m.status != 0 || m.method != callsetup.MethodMessage || i < 0 {
		return
	}
	said := new(sayings)
	if r != nil {
		said = &r.said
	}
	info, err := mbms.Parse(m.body[i].Data)
	if err != nil {
		if !errors.Is(err, xmlext.ErrEncrypted) {
			c.findOnce(said, nil, ruleMalformedUsage, "%v", err)
		}
		return
	}
	_, described := m.body.Find(sdp.ContentType)
	for _, a := range info.Announcements {
		switch s := a.Session; {
		case len(a.ServiceAreas) == 0 && (s == nil || len(s.OtherAreas) == 0): // it is cancelled
		case !described:
			c.findOnce(said, nil, ruleAnnouncement, "the announcement of %v lacks its SDP", a.TMGI)
		case s != nil && s.Mode == mbms.BroadcastMode && len(s.FrequencyAreas) == 0:
			c.findOnce(said, nil, ruleFrequencyArea, "the announcement of the broadcast session %v lacks mbs-fsa-id", a.TMGI)
		}
	}
	if slices.ContainsFunc(info.Listening, func(l mbms.ListeningStatus) bool { return len(l.TMGIs) == 0 }) {
		c.findOnce(said, nil, ruleListening, "this listening status lacks its bearer or session")
	}
}
