//go:build interop && unix

package main

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/media/wav"
)

// freePort returns one that is free for both TCP and UDP.
func freePort() string {
	for {
		l := must(net.Listen("tcp", "127.0.0.1:0"))
		conn, err := net.ListenPacket("udp", l.Addr().String())
		if l.Close(); err == nil {
			conn.Close()
			return strconv.Itoa(l.Addr().(*net.TCPAddr).Port)
		}
	}
}

func TestSIPpRegistersAndHoldsAGroupCall(t *testing.T) {
	hash := strings.TrimSpace(mcptt(t, sitePassword, "password", "--digest", "console@mcptt.example").exits(0).out)
	config := strings.Replace(station, "hang_time", "protected: false, hang_time", 1) +
		"sip:\n  subscribers: [{id: console, digest_hash: " + hash + ", user: alice}]\n"
	for transport, mode := range map[string]string{"udp": "u1", "tcp": "t1"} {
		t.Run(transport, func(t *testing.T) {
			s, dir := serveSite(t, config), filepath.Dir(tempFile(t, "speech.ulaw", muLawRamp()))
			heard := filepath.Join(dir, "heard.wav")
			bob := s.radio("bob", "--record", heard)
			floor := must(net.ListenPacket("udp", "127.0.0.1:0")) // SIPp has no floor control
			defer floor.Close()
			sipp, _ := process(t, dir, reference.Tool(t, "sipp"), s.sip, "-sf", must(filepath.Abs("testdata/sipp-console.xml")),
				"-t", mode, "-m", "1", "-nostdin", "-au", "console@mcptt.example", "-ap", sitePassword, "-auth_uri", "mcptt.example",
				"-i", "127.0.0.1", "-p", freePort(), "-ci", "127.0.0.1", "-cp", freePort(), "-mi", "127.0.0.1", "-mp", freePort(),
				"-key", "floor_port", strconv.Itoa(floor.LocalAddr().(*net.UDPAddr).Port))
			sipp.eventually("bob to hear SIPp", func() bool {
				samples, _, _ := wav.Decode(must(os.ReadFile(heard)))
				return bytes.Contains(media.EncodePCMU(nil, samples), muLawRamp())
			})
			bob.types("hangup").finishes().exits(0).prints("from alice to fire", "PCMU, NOT encrypted", "alice has the floor")
			sipp.result().exits(0)
		})
	}
}

// pongs shows that it is a SIP server that has the port (RFC 5626 3.5.1).
func pongs(address string) bool {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return false
	}
	defer conn.Close()
	_, _ = conn.Write([]byte("\r\n\r\n")) // a failure shows at the read
	_ = conn.SetReadDeadline(time.Now().Add(time.Second))
	_, err = conn.Read(make([]byte, 2))
	return err == nil
}

func TestClientsHoldAGroupCallThroughKamailio(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			proxy, dir := "127.0.0.1:"+freePort(), t.TempDir()
			s := serveSite(t, station+fmt.Sprintf("sip:\n  proxy: sip:%s;transport=%s;lr\n", proxy, transport))
			kamailio, _ := process(t, dir, reference.Tool(t, "kamailio"), "-f", must(filepath.Abs("testdata/kamailio.cfg")), "-DD", "-E",
				"-Y", dir, "-w", dir, "-l", "udp:"+proxy, "-l", "tcp:"+proxy, "-A", fmt.Sprintf(`SERVER="sip:%s;transport=%s"`, s.sip, transport))
			defer func() {
				if t.Failed() {
					t.Logf("Kamailio:\n%s", &kamailio.err)
				}
			}()
			kamailio.eventually("Kamailio to listen", func() bool { return pongs(proxy) })

			ramp, heard := rampFile(t), filepath.Join(dir, "heard.wav")
			bob := s.radio("bob", "--record", heard).types("wait over alice", "wait emergency", "text alice Coming", "wait end")
			s.radio("alice").types("call fire pcmu", "play "+ramp, "emergency", "wait text bob", "hangup").finishes().exits(0)
			bob.finishes().exits(0).prints("PCMU, encrypted", "alice has the floor", "EMERGENCY", "call 1: ended\n")
			bob.records(heard, ramp)
			s.get(s.url+"/metrics").prints("\nmcptt_calls 0\n", "\nmcptt_clients 0\n")

			// Both legs' ACK and BYE, and the emergency's re-INVITE, must have followed the recorded route.
			log := kamailio.stops().err
			for line, least := range map[string]int{"new: INVITE": 2, "in a dialog: ACK": 3, "in a dialog: INVITE": 1, "in a dialog: BYE": 2, "in a dialog: NOTIFY": 2} {
				if strings.Count(log, line) < least {
					t.Errorf("want %q %d times", line, least)
				}
			}
			if strings.Contains(log, "without its route") {
				t.Error("a request left out its route")
			}
		})
	}
}
