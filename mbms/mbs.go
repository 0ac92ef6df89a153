package mbms

import "github.com/go-mcptt/mcptt/xmlext"

// The MIME type and XML namespace of the body for 5G MBS (TS 24.379 annex F.2A).
const (
	MBSContentType = "application/vnd.3gpp.mcptt-mbs-usage-info+xml"
	MBSNamespace   = "urn:3gpp:ns:mcpttMbsUsage:1.0"
)

// A Mode is how a 5G MBS session is delivered. An LTE bearer has none.
type Mode string

// A broadcast session is there for all in its area. A multicast session has to be joined.
const (
	BroadcastMode Mode = "broadcast"
	MulticastMode Mode = "multicast"
)

// A Session is what the [Announcement] of a 5G MBS session says beyond that of a bearer. The
// announcement's TMGI is then the MBS session ID, and its ReportSuspension asks for de-announcements.
type Session struct {
	Mode  Mode
	Group string // the group that it is meant for, if any
	// OtherAreas are the service area IDs that are not of two octets, and so no [ServiceArea].
	OtherAreas     [][]byte
	FrequencyAreas [][]byte // the MBS frequency selection areas of a broadcast session
	// ReportJoin says whether the server wants a [JoinStatus] for a multicast session. Nil means yes.
	ReportJoin *bool
	// DNN and Slice name the PDU session by which to join a multicast session.
	DNN, Slice string
	Extra      *xmlext.Extra
}

// The statuses of a [JoinStatus].
const (
	SessionJoin  Status = "ue-session-join"
	SessionLeave Status = "ue-session-leave"
)

// JoinStatus says that a client has joined or left a multicast MBS session (TS 24.379 clause 14B.3.5).
type JoinStatus struct {
	_ [0]func()

	Status  Status `xmlio:"mbs-multicast-joining-status,required"`
	TMGI    TMGI   `xmlio:"mbs-session-id,required"`
	Session string `xmlio:"session-id"` // the session identity of the call that it is for, if any
	Extra   *xmlext.Extra
}

// Cancels reports whether the announcement withdraws its bearer or session: it names no area.
func (a *Announcement) Cancels() bool {
	return len(a.ServiceAreas) == 0 && (a.Session == nil || len(a.Session.OtherAreas) == 0)
}

// ContentType returns the MIME type of the body's form.
func (i *Info) ContentType() string {
	if i.MBS {
		return MBSContentType
	}
	return ContentType
}
