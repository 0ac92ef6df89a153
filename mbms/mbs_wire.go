package mbms

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

const mbsRoot = "mcptt-mbs-usage-info"

var mbsCodec = xmlio.New[mbsInfo](xmlio.Schema{
	Root: mbsRoot, Namespace: MBSNamespace, Converters: map[string]xmlio.Converter{"area": areaConverter},
})

// mbsInfo is an [Info] by the names of TS 24.379 F.2A.2.
type mbsInfo struct {
	Listening     []mbsListening    `xmlio:"mbs-listening-status"`
	Suspension    *mbsDeletion      `xmlio:"mbs-session-de-announcement-status"`
	Join          *JoinStatus       `xmlio:"ue-session-join-notification"`
	Announcements []mbsAnnouncement `xmlio:"announcement"`
	Version       int               `xmlio:"version,default=1"`
	DefaultMuSiK  *MuSiKDownload    `xmlio:"anyExt/mbs-defaultMuSiK-download"`
	ExplicitMuSiK *MuSiKDownload    `xmlio:"anyExt/mbs-explicitMuSiK-download"`
	Extra         *xmlext.Extra
}

type mbsListening struct {
	Status         Status   `xmlio:"mbs-listening-status,required"`
	Unicast        Status   `xmlio:"unicast-listening-status,default=listening"`
	Sessions       []string `xmlio:"session-id"`
	GeneralPurpose *bool    `xmlio:"general-purpose"`
	TMGIs          []TMGI   `xmlio:"mbs-session-id"`
	Extra          *xmlext.Extra
}

type mbsDeletion struct {
	Status    Status `xmlio:"mbs-session-de-announcement-status,required"`
	Reported  int    `xmlio:"number-of-reported-sessions"`
	Suspended []TMGI `xmlio:"deleted-mbs-session-id|de-announcement-mbs-session-id"` // 14B.2.3 has the second name
	Others    []TMGI `xmlio:"other-mbs-session-id"`
	Extra     *xmlext.Extra
}

type mbsAnnouncement struct {
	Session *mbsSession `xmlio:"mbs-session-info"`
	Bearer  *mbsBearer  `xmlio:"eMBMS-bearer-info"`
	Extra   *xmlext.Extra
}

type mbsSession struct {
	TMGI           TMGI     `xmlio:"mbs-session-id,required"`
	Mode           Mode     `xmlio:"mbs-session-mode,required"`
	Group          string   `xmlio:"mc-service-group-id"`
	Frequency      *uint32  `xmlio:"frequency"`
	GeneralPurpose int      `xmlio:"GPMS"`
	Areas          [][]byte `xmlio:"mbs-service-areas/mbs-service-area-id"`
	ReportJoin     *bool    `xmlio:"report-ue-session-join-notification"`
	_              struct{} `xmlio:"multicast-mbs-session-related-info,always"`
	DNN            string   `xmlio:"multicast-mbs-session-related-info/DNN"`
	Slice          string   `xmlio:"multicast-mbs-session-related-info/MC-ID-ref-SNSSAI"`
	FrequencyAreas [][]byte `xmlio:"mbs-fsa-id"`
	ReportDeletion *bool    `xmlio:"mbs-session-de-announcement-acknowledgement"`
	Extra          *xmlext.Extra
}

// mbsBearer is an LTE bearer that is announced beside a session.
type mbsBearer struct {
	TMGI             TMGI          `xmlio:"TMGI,required"`
	QCI              *uint8        `xmlio:"QCI"`
	Frequency        *uint32       `xmlio:"frequency"`
	ServiceAreas     []ServiceArea `xmlio:"mbms-service-areas/mbms-service-area-id,as=area"`
	GeneralPurpose   int           `xmlio:"GPMS"`
	ReportSuspension *bool         `xmlio:"report-suspension"`
	ROHC             bool          `xmlio:"anyExt/mcptt-mbs-rohc,flag"`
	MaxCID           *uint16       `xmlio:"anyExt/max-cid"`
	Extra            *xmlext.Extra
	Session          *Session // so that it converts to and from an Announcement
}

// swapDeletion turns the words for a suspension into those for a de-announcement, and back (TS 24.379 L.3.4).
func swapDeletion(s Status) Status {
	return cmp.Or(map[Status]Status{
		Suspending: "deleting", NotSuspending: "not-deleting", "deleting": Suspending, "not-deleting": NotSuspending,
	}[s], s)
}

func (w *mbsInfo) info() *Info {
	i := &Info{MBS: true, Join: w.Join, Version: w.Version, DefaultMuSiK: w.DefaultMuSiK, ExplicitMuSiK: w.ExplicitMuSiK, Extra: w.Extra}
	for _, l := range w.Listening {
		i.Listening = append(i.Listening, ListeningStatus(l))
	}
	if w.Suspension != nil {
		i.Suspension = new(SuspensionStatus(*w.Suspension))
		i.Suspension.Status = swapDeletion(i.Suspension.Status)
	}
	for _, a := range w.Announcements {
		if a.Session != nil {
			i.Announcements = append(i.Announcements, a.Session.announcement(a.Extra))
		}
		if a.Bearer != nil {
			i.Announcements = append(i.Announcements, Announcement(*a.Bearer))
		}
	}
	return i
}

func (s *mbsSession) announcement(extra *xmlext.Extra) Announcement {
	a := Announcement{
		TMGI: s.TMGI, Frequency: s.Frequency, GeneralPurpose: s.GeneralPurpose, ReportSuspension: s.ReportDeletion, Extra: extra,
		Session: &Session{
			Mode: s.Mode, Group: s.Group, FrequencyAreas: s.FrequencyAreas, ReportJoin: s.ReportJoin, DNN: s.DNN, Slice: s.Slice, Extra: s.Extra,
		},
	}
	for _, id := range s.Areas {
		if len(id) == 2 {
			a.ServiceAreas = append(a.ServiceAreas, ServiceArea(binary.BigEndian.Uint16(id)))
		} else {
			a.Session.OtherAreas = append(a.Session.OtherAreas, id)
		}
	}
	return a
}

func (i *Info) mbsWire() *mbsInfo {
	w := &mbsInfo{Join: i.Join, Version: i.Version, DefaultMuSiK: i.DefaultMuSiK, ExplicitMuSiK: i.ExplicitMuSiK, Extra: i.Extra}
	for _, l := range i.Listening {
		w.Listening = append(w.Listening, mbsListening(l))
	}
	if i.Suspension != nil {
		w.Suspension = (*mbsDeletion)(i.Suspension.counted())
		w.Suspension.Status = swapDeletion(w.Suspension.Status)
	}
	for n, a := range i.Announcements {
		switch {
		case a.Session != nil:
			w.Announcements = append(w.Announcements, mbsAnnouncement{Session: sessionOf(a), Extra: a.Extra})
		case n > 0 && i.Announcements[n-1].Session != nil: // the two share an element
			w.Announcements[len(w.Announcements)-1].Bearer = new(mbsBearer(a))
		default:
			w.Announcements = append(w.Announcements, mbsAnnouncement{Bearer: new(mbsBearer(a))})
		}
	}
	return w
}

func sessionOf(a Announcement) *mbsSession {
	var areas [][]byte
	for _, area := range a.ServiceAreas {
		areas = append(areas, binary.BigEndian.AppendUint16(nil, uint16(area)))
	}
	s := a.Session
	return &mbsSession{
		TMGI: a.TMGI, Mode: s.Mode, Group: s.Group, Frequency: a.Frequency, GeneralPurpose: a.GeneralPurpose,
		Areas: slices.Concat(areas, s.OtherAreas), ReportJoin: s.ReportJoin, DNN: s.DNN, Slice: s.Slice,
		FrequencyAreas: s.FrequencyAreas, ReportDeletion: a.ReportSuspension, Extra: s.Extra,
	}
}
