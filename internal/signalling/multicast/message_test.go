package multicast_test

import (
	"errors"
	"fmt"
	"log"
	"net/netip"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/multicast"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/sdp"
)

func Example() {
	req, err := multicast.AnnouncementMessage("sip:mcptt@example.org", mbms.SendAnnouncement{
		To:           mbms.Client{User: "sip:alice@example.org"},
		Announcement: mbms.Announcement{ServiceAreas: []mbms.ServiceArea{mbms.WholeNetwork}, GeneralPurpose: mbms.GeneralPurposeLine},
		Control:      netip.MustParseAddrPort("[ff3e::1]:5000"),
	}, nil)
	if err != nil {
		log.Fatal(err)
	}
	// At the client:
	if notice, err := multicast.ReadNotice(req); multicast.Is(req) && err == nil {
		fmt.Println(notice.Bearers[0].Event.Control, "from", notice.Bearers[0].Event.From)
	}
	// Output: [ff3e::1]:5000 from sip:mcptt@example.org
}

func message(usage, description string) *callsetup.Request {
	req := &callsetup.Request{Method: callsetup.MethodMessage}
	req.Body.Add(mbms.ContentType, []byte("<mcptt-mbms-usage-info>"+usage+"</mcptt-mbms-usage-info>"))
	req.Body.Add(sdp.ContentType, []byte(description))
	return req
}

const twoBearers = `v=0
o=- 1 1 IN IP4 192.0.2.1
s=-
t=0 0
m=audio 9 RTP/AVP 99
c=IN IP6 mbms.invalid
m=application 9 udp MCPTT
c=IN IP4 0.0.0.0
m=application 5000 udp MCPTT
c=IN IP4 239.0.0.1/16
a=key-mgmt:mikey ARoB
m=application 6000 udp MCPTT
c=IN IP4 239.0.0.2
`

func announcement(line int) string {
	return fmt.Sprintf("<announcement><TMGI>000001</TMGI><mbms-service-areas>0</mbms-service-areas><GPMS>%d</GPMS></announcement>", line)
}

func TestGeneralPurposeLine(t *testing.T) {
	for line, want := range map[int]string{0: "invalid AddrPort ", 2: "239.0.0.1:5000 011a01", 3: "239.0.0.1:5000 011a01", 4: "239.0.0.2:6000 "} {
		n, err := multicast.ReadNotice(message(announcement(line), twoBearers))
		if err != nil || fmt.Sprintf("%v %x", n.Bearers[0].Event.Control, n.Bearers[0].SealedKey) != want {
			t.Errorf("GPMS %d: %+v, %v; want %s", line, n, err, want)
		}
	}
	for _, usage := range []string{announcement(1), announcement(5), announcement(-1), ""} {
		if _, err := multicast.ReadNotice(message(usage, twoBearers)); !errors.Is(err, multicast.ErrMissing) {
			t.Errorf("%s: %v", usage, err)
		}
	}
}

func TestReadStatus(t *testing.T) {
	ann := mbms.Client{User: "sip:ann@x"}
	listening := mbms.Info{Listening: []mbms.ListeningStatus{{Status: mbms.Listening}}}
	announcing := mbms.Info{Listening: listening.Listening, Announcements: []mbms.Announcement{{}}}
	for _, c := range []struct {
		user string
		info mbms.Info
		want error
	}{
		{ann.User, listening, nil}, {"sip:bob@x", listening, multicast.ErrForbidden},
		{ann.User, announcing, multicast.ErrForbidden}, {ann.User, mbms.Info{}, multicast.ErrMissing},
	} {
		req, _ := multicast.StatusMessage(ann.User, c.user, "sip:pf@x", mbms.SendStatus{Info: c.info})
		if _, err := multicast.ReadStatus(req, ann); !errors.Is(err, c.want) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func FuzzReadNotice(f *testing.F) {
	f.Add(strings.Repeat(announcement(2), 2), twoBearers)
	f.Fuzz(func(t *testing.T, usage, description string) {
		n, err := multicast.ReadNotice(message(usage, description))
		for i := 0; err == nil && i < len(n.Bearers); i++ {
			if control := n.Bearers[i].Event.Control; control.IsValid() && !control.Addr().IsMulticast() {
				t.Fatalf("told to listen on %v", control)
			}
		}
	})
}
