//go:build interop

package mbms_test

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/go-mcptt/mcptt/internal/reference"
	"github.com/go-mcptt/mcptt/mbms"
)

func TestPacketsOfAnotherStack(t *testing.T) {
	for file, want := range map[string]mbms.Message{
		"openmcx-mcmc-map.hex": &mbms.MapGroup{SSRC: 0x11223344, Group: "sip:g@x", TMGI: mbms.TMGI{Service: 1, MCC: "999", MNC: "70"}, Subchannel: mbms.Subchannel{
			AudioLine: 1, FloorLine: 2, Address: netip.MustParseAddr("239.10.0.2"), FloorPort: 40003, MediaPort: 40002,
		}},
		"openmcx-mcmc-bearer-announcement.hex": &mbms.BearerAnnouncement{
			NoSSRC: true, TMGI: mbms.TMGI{Service: 1}, Alternatives: []mbms.TMGI{{Service: 2, MCC: "999", MNC: "70"}}, Monitoring: new(true),
		},
	} {
		wire := octets(t, string(bytes.TrimSpace(reference.Read(t, "interop", "floor", file))))
		wantMessages(t, wire, want)
		if got, err := want.MarshalBinary(); err != nil || !bytes.Equal(got, wire) {
			t.Errorf("%s: encoded as %x, %v", file, got, err)
		}
	}
}

func TestAnnouncementOfAnotherStack(t *testing.T) {
	body.Want(t, reference.Read(t, "interop", "xml", "mbms-usage-info-openmcx-announcement.xml"), &mbms.Info{Version: 1, Announcements: []mbms.Announcement{{
		TMGI: mbms.TMGI{Service: 1}, ServiceAreas: []mbms.ServiceArea{1}, GeneralPurpose: 2, ROHC: true, MaxCID: new(uint16(15)),
	}}})
}
