//go:build interop

package mbms_test

import (
	"bytes"
	"net/netip"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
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

// TS 24.379 F.2.2: every kind of body that the two machines write.
func TestBodiesAgainstTheSchema(t *testing.T) {
	bodies := []mbms.Info{
		{ExplicitMuSiK: &mbms.MuSiKDownload{Groups: []string{"sip:g@x"}}}, {DefaultMuSiK: &mbms.MuSiKDownload{}},
		{Announcements: []mbms.Announcement{{TMGI: tmgiA, ROHC: true, MaxCID: new(uint16(15))}}},
	}
	collect := func(m machine, events ...mbms.Event) {
		for _, ev := range events {
			outputs, err := m.Handle(epoch, ev)
			before := len(bodies)
			for _, o := range outputs {
				switch o := o.(type) {
				case mbms.SendStatus:
					bodies = append(bodies, o.Info)
				case mbms.SendAnnouncement:
					bodies = append(bodies, mbms.Info{Announcements: []mbms.Announcement{o.Announcement}})
				}
			}
			if err != nil || len(bodies) == before {
				t.Fatalf("%+v wrote no body: %v", ev, err)
			}
		}
	}
	s, listener := listening(t)
	s.step(mbms.CallJoined{Group: "h", Session: "t"}, "")
	collect(listener, mapTo("h", tmgiA, 20), mbms.ReceiveControl{On: controlA, Message: &mbms.BearerAnnouncement{TMGI: tmgiA}},
		mbms.SetSuspension{TMGI: tmgiA, Suspending: true, Others: []mbms.TMGI{tmgiB, {Service: 3}}}, mbms.SetSuspension{TMGI: tmgiA})
	_, scheduler := conversing(t, mbms.SchedulerConfig{})
	collect(scheduler, mbms.AddClient{Client: ann}, mbms.RemoveBearer{TMGI: tmgiA},
		mbms.AddBearer{Bearer: mbms.Bearer{TMGI: tmgiB, Control: controlB, Frequency: 6300, ServiceAreas: []mbms.ServiceArea{1, 0xffff}}})

	validate := reference.Release18(t, "24.379_F.2.2")
	for _, info := range bodies {
		doc, err := info.Marshal()
		if err != nil {
			t.Fatal(err)
		}
		validate(doc)
	}
}

// TS 24.379 F.2A.2.
func TestMBSBodiesAgainstTheSchema(t *testing.T) {
	validate := reference.Release18(t, "24.379_F.2A.2")
	for _, form := range mbsBodies {
		doc, err := form.info.Marshal()
		if err != nil {
			t.Fatal(err)
		}
		validate(doc)
	}
}

func TestAnnouncementOfAnotherStack(t *testing.T) {
	body.Want(t, reference.Read(t, "interop", "xml", "mbms-usage-info-openmcx-announcement.xml"), &mbms.Info{Version: 1, Announcements: []mbms.Announcement{{
		TMGI: mbms.TMGI{Service: 1}, ServiceAreas: []mbms.ServiceArea{1}, GeneralPurpose: 2, ROHC: true, MaxCID: new(uint16(15)),
	}}})
}
