package client_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
)

func TestAnOfferOfALoneDynamicTypeWithNoRtpmapIsOfAMRWB(t *testing.T) {
	for _, c := range []struct {
		session, formats, answer string
		warns                    bool
	}{
		{"private", "114", "a=rtpmap:114 AMR-WB/16000", true},
		{"ambient-listening", "114", "a=rtpmap:114 AMR-WB/16000", false},
		{"private", "0 8 96", "RTP/AVP 0\r\n", false},
		{"private", "114 115", "SIP/2.0 488", false},
	} {
		synctest.Test(t, func(t *testing.T) {
			var log bytes.Buffer
			network := new(memnet.Network)
			radio, stranger := network.Host("192.0.2.2"), network.Host("192.0.2.1")
			server, err := stranger.ListenPacket(t.Context(), "udp", "192.0.2.1:5060")
			must(t, err)
			defer server.Close()
			b, err := client.New(t.Context(), client.Config{
				User: bob, Server: "sip:mcptt@example.org", Proxy: "sip:192.0.2.1:5060", SIPAddress: "192.0.2.2:5060",
				ListenPacket: radio.ListenPacket, Listen: radio.Listen, Dial: radio.Dial, Logger: slog.New(slog.NewTextHandler(&log, nil)),
			})
			must(t, err)
			body := "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\no=- 0 0 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n" +
				"m=audio 4000 RTP/AVP " + c.formats + "\r\nm=application 4002 udp MCPTT\r\n\r\n--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" +
				"<mcpttinfo><mcptt-Params><session-type>" + c.session + "</session-type><mcptt-calling-user-id>" + alice + "</mcptt-calling-user-id>" +
				"<anyExt><ambient-listening-type>remote-init</ambient-listening-type></anyExt></mcptt-Params></mcpttinfo>\r\n--b--\r\n"
			_, err = server.WriteTo(fmt.Appendf(nil, "INVITE sip:bob@192.0.2.2 SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\nFrom: <%s>;tag=1\r\nTo: <%s>\r\n"+
				"Call-ID: 1\r\nCSeq: 1 INVITE\r\nContact: <sip:192.0.2.1>\r\nAnswer-Mode: Auto\r\nContent-Type: multipart/mixed;boundary=b\r\nContent-Length: %d\r\n\r\n%s",
				alice, bob, len(body), body), net.UDPAddrFromAddrPort(netip.MustParseAddrPort("192.0.2.2:5060")))
			must(t, err)
			final := "SIP/2.0 1"
			for buffer := make([]byte, 1<<16); strings.HasPrefix(final, "SIP/2.0 1"); {
				n, _, err := server.ReadFrom(buffer)
				must(t, err)
				final = string(buffer[:n])
			}
			b.Close()
			if warned := strings.Contains(log.String(), "no rtpmap"); !strings.Contains(final, c.answer) || warned != c.warns {
				t.Errorf("%s of %s: warned %v, and answered\n%s", c.session, c.formats, warned, final)
			}
		})
	}
}
