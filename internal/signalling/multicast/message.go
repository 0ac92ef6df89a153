// Package multicast joins package mbms to SIP, floor control and keys. It turns the
// outputs of that package's machines into SIP MESSAGE requests and such requests
// into their events (TS 24.379 clause 14), and opens what arrives on a bearer.
// Requests are in the clear: protect and unprotect them outside.
package multicast

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/notice"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/sdp"
)

const mikeyType = "application/mikey"

// Errors for errors.Is.
var (
	// ErrMissing marks a request that lacks what is being read from it.
	ErrMissing = errors.New("multicast: missing")
	// ErrForbidden marks a status that names another user, or holds what only a
	// server may send. It is refused with 403.
	ErrForbidden = errors.New("multicast: not this client's to send")
)

// Is reports whether a request is a MESSAGE about MBMS or 5G MBS.
func Is(req *callsetup.Request) bool {
	return notice.Carries(req, mbms.ContentType) || notice.Carries(req, mbms.MBSContentType)
}

func addUsage(req *callsetup.Request, usage *mbms.Info) error {
	return notice.Add(req, usage.ContentType(), usage)
}

// AnnouncementMessage is clause 14.2.2. server is the public service identity, and
// sealedKey the I_MESSAGE with the bearer's MSCCK, or nil.
func AnnouncementMessage(server string, o mbms.SendAnnouncement, sealedKey []byte) (*callsetup.Request, error) {
	req := notice.ToClient(server, o.To.User)
	if o.Control.IsValid() {
		if err := notice.Add(req, sdp.ContentType, describe(o, sealedKey)); err != nil {
			return nil, err
		}
		req.Body[0].Header.Add("Content-Disposition", "render")
	}
	return req, cmp.Or(
		addUsage(req, &mbms.Info{Announcements: []mbms.Announcement{o.Announcement}, MBS: o.Announcement.Session != nil}),
		notice.Add(req, mcpttinfo.ContentType, &mcpttinfo.Info{RequestURI: o.To.User}))
}

// KeyMessage is a MuSiK download for one group. sealedKey is its I_MESSAGE.
func KeyMessage(server string, o mbms.SendKey, sealedKey []byte) (*callsetup.Request, error) {
	req := notice.ToClient(server, o.To.User)
	err := addUsage(req, &mbms.Info{ExplicitMuSiK: &mbms.MuSiKDownload{Groups: []string{o.Group}}, MBS: o.MBS})
	req.Body.Add(mikeyType, sealedKey)
	return req, err
}

// StatusMessage is clause 14.3.3.2. It goes to server if the announcement named none.
func StatusMessage(publicID, user, server string, o mbms.SendStatus) (*callsetup.Request, error) {
	req := notice.ToServer(publicID, cmp.Or(o.To, server))
	// Client cases 6.4.1 and 6.4.2 want this beside P-Preferred-Service. A core replaces it (RFC 6050 5.1.2).
	req.Header.Add("P-Asserted-Service", callsetup.ServiceMCPTT.String())
	return req, cmp.Or(addUsage(req, &o.Info),
		notice.Add(req, mcpttinfo.ContentType, &mcpttinfo.Info{RequestURI: user}))
}

func read(req *callsetup.Request) (*mbms.Info, error) {
	part, ok := req.Body.Find(mbms.ContentType)
	if !ok {
		part, ok = req.Body.Find(mbms.MBSContentType)
	}
	if !ok {
		return nil, fmt.Errorf("%w: an MBMS usage body", ErrMissing)
	}
	return mbms.Parse(part.Data)
}

// ReadStatus is clause 14.2.3, for a request whose sender is known to be that client.
func ReadStatus(req *callsetup.Request, from mbms.Client) (mbms.ReceiveStatus, error) {
	usage, err := read(req)
	if err != nil {
		return mbms.ReceiveStatus{}, err
	}
	switch info := notice.Info(req); {
	case info == nil || info.RequestURI != "" && info.RequestURI != from.User,
		len(usage.Announcements) > 0, usage.DefaultMuSiK != nil, usage.ExplicitMuSiK != nil:
		return mbms.ReceiveStatus{}, ErrForbidden
	case len(usage.Listening) == 0 && usage.Suspension == nil && usage.Join == nil:
		return mbms.ReceiveStatus{}, fmt.Errorf("%w: a status", ErrMissing)
	}
	return mbms.ReceiveStatus{Client: from, Info: *usage}, nil
}

// A Notice is what a server's MESSAGE holds: bearers, a key for floor control, or both.
type Notice struct {
	Bearers []AnnouncedBearer
	Key     *KeyDownload
}

// An AnnouncedBearer is one announcement or cancellation.
type AnnouncedBearer struct {
	Event     mbms.ReceiveAnnouncement
	SealedKey []byte // the I_MESSAGE with its MSCCK, or nil
}

// A KeyDownload is a MuSiK and what it is for.
type KeyDownload struct {
	SealedKey []byte // its I_MESSAGE; nil ends the protection (clause 14.2.2.5 step 6)
	// Default makes it the key of every group that has none of its own. Groups then
	// lists those that are to give theirs up.
	Default bool
	Groups  []string
}

// ReadNotice reads a server's MESSAGE.
func ReadNotice(req *callsetup.Request) (*Notice, error) {
	usage, err := read(req)
	if err != nil {
		return nil, err
	}
	var n Notice
	n.Bearers, err = readBearers(req, usage.Announcements)
	if err != nil {
		return nil, err
	}
	if download := cmp.Or(usage.ExplicitMuSiK, usage.DefaultMuSiK); download != nil {
		n.Key = &KeyDownload{Default: usage.ExplicitMuSiK == nil, Groups: download.Groups}
		if part, ok := req.Body.Find(mikeyType); ok {
			n.Key.SealedKey, err = mikey.Unwrap(part.Data)
			if err != nil {
				return nil, err
			}
		}
	}
	if len(n.Bearers) == 0 && n.Key == nil {
		return nil, fmt.Errorf("%w: an announcement or a key", ErrMissing)
	}
	return &n, nil
}

func readBearers(req *callsetup.Request, announcements []mbms.Announcement) (bearers []AnnouncedBearer, err error) {
	description := new(sdp.Description)
	if part, ok := req.Body.Find(sdp.ContentType); ok {
		description, err = sdp.Parse(part.Data)
		if err != nil {
			return nil, err
		}
	}
	from := notice.Sender(req)
	for i, a := range announcements {
		// A session and the LTE bearer beside it may have one TMGI. The session counts, unless only the bearer is left.
		before := announcements[max(i-1, 0)]
		if a.Session == nil && before.Session != nil && !before.Cancels() && a.TMGI.Matches(before.TMGI) {
			continue
		}
		b := AnnouncedBearer{Event: mbms.ReceiveAnnouncement{Announcement: a, From: from}}
		if a.GeneralPurpose != 0 && !a.Cancels() {
			b.Event.Control, b.SealedKey, err = generalPurpose(description, a.GeneralPurpose)
			if err != nil {
				return nil, err
			}
		}
		bearers = append(bearers, b)
	}
	return bearers, nil
}

// generalPurpose takes the number to count all m= lines or, if that gives none with a
// multicast address, only those of type application, as the conformance cases do.
func generalPurpose(d *sdp.Description, number int) (netip.AddrPort, []byte, error) {
	candidates, count := []int{number}, 0
	for i, m := range d.Media {
		if m.Type == "application" {
			count++
			if count == number {
				candidates = append(candidates, i+1)
			}
		}
	}
	for _, line := range candidates {
		if f, err := d.Floor(line); err == nil && f.Address.Addr().IsMulticast() && f.Address.Port() != 0 {
			key, err := (&sdp.Description{Attributes: d.Attributes, Media: d.Media[line-1 : line]}).MIKEY()
			return f.Address, key, err
		}
	}
	return netip.AddrPort{}, nil, fmt.Errorf("%w: a multicast address for general purpose subchannel %d", ErrMissing, number)
}

// describe is step 5 of clause 14.2.2.2.
func describe(o mbms.SendAnnouncement, sealedKey []byte) *sdp.Description {
	const discardPort, multicastTTL = 9, 255
	unspecified := &sdp.Connection{AddressType: "IP4", Address: "0.0.0.0"}
	group := &sdp.Connection{AddressType: "IP4", Address: o.Control.Addr().String(), TTL: new(uint8(multicastTTL))}
	if o.Control.Addr().Is6() {
		unspecified = &sdp.Connection{AddressType: "IP6", Address: "mbms.invalid"}
		group.AddressType, group.TTL = "IP6", nil
	}
	control := sdp.Media{Type: "application", Port: discardPort, Protocol: "udp", Formats: []string{"MCPTT"}, Connection: unspecified}
	general := control
	general.Port, general.Connection = o.Control.Port(), group
	if sealedKey != nil {
		general.Attributes = sdp.Attributes{sdp.MIKEYAttribute(sealedKey)}
	}
	codecs := []sdp.Codec{sdp.AMRWB(AMRWBPayloadType), sdp.PCMU()}
	if o.SpeechFirst {
		codecs = codecs[:1]
	}
	speech := (&sdp.Speech{Address: netip.AddrPortFrom(netip.IPv4Unspecified(), discardPort), RTCPMux: true, Codecs: codecs}).Media()
	speech.Connection, speech.Attributes = unspecified, append(speech.Attributes, sdp.Attribute{Name: "rtcp", Value: "9"})
	lines := []sdp.Media{mbms.FloorLine - 1: control, mbms.GeneralPurposeLine - 1: general, mbms.AudioLine - 1: speech}
	if o.SpeechFirst {
		lines = []sdp.Media{speech, control, general}
	}
	return &sdp.Description{
		Origin: sdp.Origin{
			Username: "-", SessionID: fmt.Sprint(o.Announcement.TMGI.Service), Version: "1",
			AddressType: unspecified.AddressType, Address: unspecified.Address,
		},
		Media: lines,
	}
}

// AMRWBPayloadType is the number that announcements give AMR-WB, which is bandwidth-efficient there.
const AMRWBPayloadType = 99
