package client_test

import (
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/server"
)

// The other end of these tests is written from TS 24.379 14B and F.2A, and TS 24.380 8.6.

const mbsSessionID = "<mbs-session-id>00000A00F110</mbs-session-id>"

func mbsPart(content string) string {
	return "Content-Type: application/vnd.3gpp.mcptt-mbs-usage-info+xml\r\n\r\n" +
		`<mcptt-mbs-usage-info xmlns="urn:3gpp:ns:mcpttMbsUsage:1.0">` + content + "<version>1</version></mcptt-mbs-usage-info>"
}

func infoPart(content string) string {
	return "Content-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + content + "</mcptt-Params></mcpttinfo>"
}

func aboutUser(user string) string {
	return infoPart(`<mcptt-request-uri type="Normal"><mcpttURI>` + user + "</mcpttURI></mcptt-request-uri>")
}

func literalRequest(method, uri, from, to, via, headers string, parts ...string) []byte {
	body, id := "--b\r\n"+strings.Join(parts, "\r\n--b\r\n")+"\r\n--b--\r\n", rand.Text()
	return fmt.Appendf(nil, "%s %s SIP/2.0\r\nVia: SIP/2.0/UDP %s;branch=z9hG4bK%s\r\nFrom: <%s>;tag=1\r\nTo: <%s>\r\nCall-ID: %s\r\n"+
		"CSeq: 1 %s\r\nMax-Forwards: 70\r\n%sContent-Type: multipart/mixed;boundary=b\r\nContent-Length: %d\r\n\r\n%s",
		method, uri, via, id, from, to, id, method, headers, len(body), body)
}

const forMCPTT = "Accept-Contact: *;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit\r\n" +
	"P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt\r\n"

// says checks that the texts are in what a host has sent since the last look, in that order.
func (w *town) says(host string, texts ...string) {
	w.Helper()
	var sent string
	for _, p := range w.traffic() {
		if p.From.Addr().String() == host {
			sent += string(p.Data)
		}
	}
	rest := sent
	for _, text := range texts {
		var found bool
		if _, rest, found = strings.Cut(rest, text); !found {
			w.Fatalf("%q is missing, or too early, in\n%s", text, sent)
		}
	}
}

func TestClientWithAScriptedMBSServer(t *testing.T) {
	inTown(t, func(w *town) {
		radio := w.join(bob, client.Config{})
		_, k := w.connect(w.join(alice, client.Config{}), radio, call.Options{Group: fire})
		host, psi := radio.SIPAddr().Addr().String(), w.server.PSI()
		announce := func(areas string) {
			w.traffic()
			w.inject(townServer, radio.SIPAddr(), literalRequest("MESSAGE", bob, psi, bob, townServer+":9",
				forMCPTT+"P-Asserted-Identity: <"+psi+">\r\n",
				"Content-Type: application/sdp\r\nContent-Disposition: render\r\n\r\nv=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nt=0 0\r\n"+
					"m=application 5000 udp MCPTT\r\nc=IN IP4 239.1.2.3\r\n"+
					"m=audio 9 RTP/AVP 99\r\nc=IN IP4 0.0.0.0\r\ni=speech\r\na=rtpmap:99 AMR-WB/16000\r\n"+
					"m=application 9 udp MCPTT\r\nc=IN IP4 0.0.0.0\r\n",
				mbsPart("<announcement><mbs-session-info>"+mbsSessionID+"<mbs-session-mode>multicast</mbs-session-mode><GPMS>1</GPMS>"+areas+
					"<multicast-mbs-session-related-info><DNN>mc</DNN></multicast-mbs-session-related-info>"+
					"</mbs-session-info></announcement>"),
				aboutUser(bob)))
		}
		announce("<mbs-service-areas><mbs-service-area-id>0007</mbs-service-area-id></mbs-service-areas>")
		w.says(host, "MESSAGE "+psi, ">ue-session-join<", mbsSessionID,
			"<mbs-listening-status>listening<", "<general-purpose>true<", mbsSessionID)

		control := func(subtype byte) {
			fields := fmt.Sprintf("\x02%c%s", len(fire), fire) + strings.Repeat("\x00", -(2+len(fire))&3) +
				"\x01\x06\x00\x00\x0a\x00\xf1\x10" +
				"\x00\x12\x23\x00" + "\x00\x00\x13\x8c" + "\x00\x00\x00\x2a" + "\x00\x00\x13\x8a" + "\xef\x01\x02\x03"
			w.inject(townServer, netip.MustParseAddrPort("239.1.2.3:5000"),
				append([]byte{0x80 | subtype, 204, 0, byte(2 + len(fields)/4), 0, 0, 0, 1}, "MCSC"+fields...))
		}
		control(0)
		w.says(host, "<mbs-listening-status>listening<", "<session-id>"+k.Info().Session+"<", mbsSessionID)
		if !k.Multicast() {
			w.Error("the call is not on the session")
		}
		if control(1); k.Multicast() {
			w.Error("the call stays on the session")
		}
		announce("")
		w.says(host, "<mbs-listening-status>not-listening<", ">ue-session-leave<", mbsSessionID)
	}, func(cfg *server.Config) { cfg.MBMS.Bearers = []mbms.Bearer{bearer}; cfg.MBMS.Unprotected = true })
}

func TestServerWithAScriptedMBSClient(t *testing.T) {
	const host, at = "192.0.2.99", "192.0.2.99:5060"
	inTown(t, func(w *town) {
		conn, err := w.net.Host(host).ListenPacket(w.Context(), "udp", at)
		must(w.T, err)
		defer conn.Close()
		send := func(data []byte) {
			_, err := conn.WriteTo(data, net.UDPAddrFromAddrPort(w.server.SIPAddr()))
			must(w.T, err)
		}
		token, err := w.server.IssueToken(carol)
		must(w.T, err)
		psi := w.server.PSI()
		send(literalRequest("REGISTER", "sip:example.org", carol, carol, at, "Contact: <sip:carol@"+at+">;+g.3gpp.mcptt\r\nExpires: 600\r\n",
			infoPart(`<mcptt-access-token type="Normal"><mcpttString>`+token+`</mcpttString></mcptt-access-token>`+
				`<mcptt-client-id type="Normal"><mcpttString>urn:uuid:1</mcpttString></mcptt-client-id>`)))
		time.Sleep(400 * time.Millisecond)
		w.says(townServer, "MESSAGE sip:carol@", "c=IN IP4 239.255.77.3", "application/vnd.3gpp.mcptt-mbs-usage-info+xml", mbsSessionID,
			"<mbs-session-mode>multicast<", "<GPMS>", "<mbs-service-area-id>0007<", "<report-ue-session-join-notification>true<")

		report := func(content string) {
			send(literalRequest("MESSAGE", psi, carol, psi, at, forMCPTT, mbsPart(content), aboutUser(carol)))
			w.says(townServer, "SIP/2.0 200")
		}
		report("<ue-session-join-notification><mbs-multicast-joining-status>ue-session-join</mbs-multicast-joining-status>" + mbsSessionID +
			"</ue-session-join-notification>")
		report("<mbs-listening-status><mbs-listening-status>listening</mbs-listening-status><unicast-listening-status>listening" +
			"</unicast-listening-status><general-purpose>true</general-purpose>" + mbsSessionID + "</mbs-listening-status>")

		// Her word takes the others' call off the session.
		ours, theirs := w.connect(w.join(alice, client.Config{}), w.join(bob, client.Config{}), call.Options{Group: fire})
		must(w.T, ours.Talk(w.Context()))
		w.says(townServer, "MCSC")
		before := theirs.Multicast()
		report("<mbs-session-de-announcement-status><mbs-session-de-announcement-status>deleting</mbs-session-de-announcement-status>" +
			"<number-of-reported-sessions>1</number-of-reported-sessions><deleted-mbs-session-id>00000A00F110</deleted-mbs-session-id>" +
			"</mbs-session-de-announcement-status>")
		if got := []bool{before, theirs.Multicast()}; !slices.Equal(got, []bool{true, false}) {
			w.Errorf("on the session before and after: %v", got)
		}
	}, func(cfg *server.Config) {
		session := bearer
		session.TMGI, session.Mode = mbms.TMGI{Service: 10, MCC: "001", MNC: "01"}, mbms.MulticastMode
		cfg.MBMS, cfg.MaxUDPRequest = server.MBMSConfig{Bearers: []mbms.Bearer{session}, Unprotected: true}, 1<<16
	})
}
