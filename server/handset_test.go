package server_test

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/textproto"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

// handsetInvite joins a chat call with octet-aligned AMR-WB alone, in its three lowest modes.
const (
	handsetInvite = `INVITE %s SIP/2.0
Via: SIP/2.0/TCP 127.0.0.1:9;branch=z9hG4bKhandset
From: <sip:c@mcptt.example>;tag=1
To: <%[1]s>
Call-ID: handset
CSeq: 1 INVITE
Contact: <sip:127.0.0.1:9;transport=tcp>
Max-Forwards: 70
Accept-Contact: *;+g.3gpp.mcptt;require;explicit
Accept-Contact: *;+g.3gpp.icsi-ref="urn%%3Aurn-7%%3A3gpp-service.ims.icsi.mcptt";require;explicit
P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
Content-Type: multipart/mixed;boundary=b
Content-Length: %d

`
	handsetBody = `--b
Content-Type: application/sdp

v=0
o=- 1 1 IN IP4 127.0.0.1
s=-
c=IN IP4 127.0.0.1
t=0 0
m=audio %d RTP/AVP 104
a=rtpmap:104 AMR-WB/16000/1
a=fmtp:104 octet-align=1; mode-set=0,1,2
a=maxptime:20
a=rtcp:%d
m=application %[2]d udp MCPTT
--b
Content-Type: application/vnd.3gpp.mcptt-info+xml

<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>chat</session-type>
<mcptt-request-uri>` + crewGroup + `</mcptt-request-uri></mcptt-Params></mcpttinfo>
--b--
`
)

// exchange sends a request, and returns the body of its 200.
func (w *crew) exchange(conn net.Conn, in *textproto.Reader, request []byte) string {
	w.Helper()
	_, err := conn.Write(request)
	w.must(err)
	for {
		first, err := in.ReadLine()
		w.must(err)
		header, err := in.ReadMIMEHeader()
		w.must(err)
		size, _ := strconv.Atoi(header.Get("Content-Length"))
		body := make([]byte, size)
		_, err = io.ReadFull(in.R, body)
		w.must(err)
		if first == "SIP/2.0 200 OK" {
			return string(body)
		} else if strings.HasPrefix(first, "SIP/2.0 ") && first[8] != '1' {
			w.Fatal(first, header)
		}
	}
}

// joinAsHandset returns the handset's speech socket, and the server's answer.
func (w *crew) joinAsHandset() (speech net.PacketConn, answer string) {
	deadline, _ := w.ctx.Deadline()
	var sockets [2]net.PacketConn
	for i := range sockets {
		socket, err := net.ListenPacket("udp", "127.0.0.1:0")
		w.must(err)
		w.Cleanup(func() { socket.Close() })
		w.must(socket.SetDeadline(deadline))
		sockets[i] = socket
	}
	conn, err := net.Dial("tcp", w.server.SIPAddr().String())
	w.must(err)
	w.Cleanup(func() { conn.Close() })
	w.must(conn.SetDeadline(deadline))
	in := textproto.NewReader(bufio.NewReader(conn))
	register, err := registerRequest(w.server, nil, w.c.User())
	w.must(err)
	w.exchange(conn, in, register)

	crlf := strings.NewReplacer("\n", "\r\n").Replace
	body := crlf(fmt.Sprintf(handsetBody, sockets[0].LocalAddr().(*net.UDPAddr).Port, sockets[1].LocalAddr().(*net.UDPAddr).Port))
	return sockets[0], w.exchange(conn, in, []byte(crlf(fmt.Sprintf(handsetInvite, w.server.PSI(), len(body)))+body))
}

func TestAHandsetWithFewModesHearsOurClient(t *testing.T) {
	run := func(t *testing.T, preEstablished bool) {
		t.Parallel()
		w := newCrew(t, false, crewSetup{group: func(g *server.Group) { g.Chat = true }})
		w.c.Close()
		if preEstablished {
			_, err := w.a.PreEstablish(w.ctx, call.SessionOptions{})
			w.must(err)
		}
		ours := w.a.call(call.Options{Kind: call.Chat, Group: crewGroup})
		speech, answer := w.joinAsHandset()
		if !regexp.MustCompile(`(?s)RTP/AVP 104\r.*a=fmtp:104 octet-align=1;mode-set=0,1,2[;\r]`).MatchString(answer) {
			t.Errorf("the answer is\n%s", answer)
		}
		crewEvent(w.a, func(e client.LimitsChanged) bool {
			return e.Limits.Mode == media.Mode12650 && e.Limits.MaxPacketTime == 20*time.Millisecond
		})

		data := append(bytes.Repeat([]byte{0xa5}, 16), 0xa0)
		frame := media.Frame{Type: media.Mode6600, Data: data}
		w.must(ours.Talk(w.ctx))
		w.must(ours.SendAMRWB(frame, frame))
		for range 2 {
			packet := make([]byte, 1500)
			n, _, err := speech.ReadFrom(packet)
			w.must(err)
			// No mode request; then the one entry: the last, mode 0, undamaged (RFC 4867 4.4).
			if want := append([]byte{0xf0, 0x04}, data...); packet[1]&0x7f != 104 || !bytes.Equal(packet[12:n], want) {
				t.Errorf("the handset gets % x", packet[:n])
			}
		}
	}
	t.Run("on demand", func(t *testing.T) { run(t, false) })
	t.Run("pre-established", func(t *testing.T) { run(t, true) })
}
