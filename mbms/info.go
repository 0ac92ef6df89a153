package mbms

import (
	"encoding/xml"
	"errors"

	"github.com/go-mcptt/mcptt/xmlext"
)

// The body's MIME type and XML namespace.
const (
	ContentType = "application/vnd.3gpp.mcptt-mbms-usage-info+xml"
	Namespace   = "urn:3gpp:ns:mcpttMbmsUsage:1.0"
)

// Info is an MBMS usage body (TS 24.379 annex F.2): a client's status, or a
// server's announcements or MuSiK download.
type Info struct {
	// The schema has room for one listening status and one announcement, but
	// clauses 14.3.3.2 and 14.2.2.2 speak of several. The machines send one at a time.
	Listening     []ListeningStatus
	Suspension    *SuspensionStatus
	Announcements []Announcement
	Version       int // 1 is written for zero
	// DefaultMuSiK and ExplicitMuSiK say what the key in the same message is for:
	// all groups that have no key of their own, or the groups listed.
	DefaultMuSiK, ExplicitMuSiK *MuSiKDownload
	Extra                       *xmlext.Extra

	// MBS marks the body's form for 5G (annex F.2A), in which a suspension is a de-announcement.
	// Only that form has a Join, or an announcement with a Session.
	MBS  bool
	Join *JoinStatus
}

// Status is a client's word on whether it listens to a bearer, or is about to suspend it.
type Status string

// The first two are for a [ListeningStatus], the others for a [SuspensionStatus].
const (
	Listening     Status = "listening"
	NotListening  Status = "not-listening"
	Suspending    Status = "suspending"
	NotSuspending Status = "not-suspending"
)

func (s Status) String() string { return string(s) }

// ListeningStatus says that a client has begun or ceased to listen to calls, or
// to the general purpose subchannel, on which calls are mapped.
type ListeningStatus struct {
	Status         Status   `xmlio:"mbms-listening-status,required"`
	Unicast        Status   // only in the form for 5G, where Listening is written for an empty one
	Sessions       []string `xmlio:"session-id|session-identity"` // the calls' session identities
	GeneralPurpose *bool    `xmlio:"general-purpose"`
	TMGIs          []TMGI   `xmlio:"TMGI"`
	Extra          *xmlext.Extra
}

// SuspensionStatus says that the radio network is about to suspend bearers, or
// no longer is.
type SuspensionStatus struct {
	Status    Status `xmlio:"mbms-suspension-status,required"`
	Reported  int    `xmlio:"number-of-reported-bearers"` // the count of the TMGIs is written for zero
	Suspended []TMGI `xmlio:"suspended-TMGI"`             // the schema has room for one
	Others    []TMGI `xmlio:"other-TMGI"`                 // on the same radio channel
	Extra     *xmlext.Extra
}

// Announcement describes a bearer, or with no ServiceAreas cancels it.
type Announcement struct {
	TMGI         TMGI          `xmlio:"TMGI,required"`
	QCI          *uint8        `xmlio:"QCI"`
	Frequency    *uint32       `xmlio:"frequency"` // an EARFCN
	ServiceAreas []ServiceArea `xmlio:"mbms-service-areas/mbms-service-area-id,as=area"`
	// GeneralPurpose numbers the line of the message's SDP that describes the
	// general purpose subchannel, if this bearer carries it.
	GeneralPurpose   int     `xmlio:"GPMS"`
	ReportSuspension *bool   `xmlio:"report-suspension"`
	ROHC             bool    `xmlio:"anyExt/mcptt-mbms-rohc,flag"` // headers are compressed (RFC 5795)
	MaxCID           *uint16 `xmlio:"anyExt/max-cid"`
	Extra            *xmlext.Extra
	Session          *Session // nil for an LTE bearer
}

// ServiceArea names a set of cells in which a bearer is sent (TS 23.003 clause 15.3).
type ServiceArea uint16

// WholeNetwork is the service area that every cell is in.
const WholeNetwork ServiceArea = 0

// MuSiKDownload lists the groups whose multicast floor control a key protects.
type MuSiKDownload struct {
	Groups []string `xmlio:"group"`
}

// Parse decodes a usage body of either form. Its errors are [*xmlext.Error]. If values in it are
// encrypted, it returns the rest together with [xmlext.ErrEncrypted].
func Parse(data []byte) (*Info, error) {
	wire, err := codec.Parse(data)
	if errors.Is(err, xmlext.ErrWrongDocument) {
		if mbs, err := mbsCodec.Parse(data); mbs != nil {
			return mbs.info(), err
		} else if !errors.Is(err, xmlext.ErrWrongDocument) {
			return nil, err
		}
	}
	if wire == nil {
		return nil, err
	}
	return wire.info(), err
}

// Marshal encodes the body.
func (i *Info) Marshal() ([]byte, error) {
	if i != nil && i.MBS {
		return mbsCodec.Marshal(i.mbsWire())
	}
	wire, err := i.wire()
	if err != nil {
		return nil, err
	}
	return codec.Marshal(wire)
}

// MarshalXML implements [xml.Marshaler].
func (i Info) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	if i.MBS {
		return mbsCodec.Encode(e, i.mbsWire())
	}
	wire, err := i.wire()
	if err != nil {
		return err
	}
	return codec.Encode(e, wire)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (i *Info) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	if start.Name.Local == mbsRoot {
		var wire mbsInfo
		err := mbsCodec.Decode(d, start, &wire)
		*i = *wire.info()
		return err
	}
	var wire wireInfo
	err := codec.Decode(d, start, &wire)
	*i = *wire.info()
	return err
}
