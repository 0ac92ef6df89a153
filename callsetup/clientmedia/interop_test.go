//go:build interop

package clientmedia_test

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
)

func TestTsharkReadsSpeechAndReports(t *testing.T) {
	p := newPlayer(t, clientmedia.Config{})
	var pcap bytes.Buffer
	w := capture.NewWriter(&pcap)
	for command := range strings.SplitSeq("call nofloor;speak 22C--2;rtp ssrc=7 seq=1 M;wait 56ms;rtp ssrc=7 seq=3;wait 10s;"+
		"rtcp 80c80006 00000007 b44db705 20000000 00000000 00000003 00000036;wait 10s", ";") {
		p.do(command)
		for _, o := range p.out {
			if d, ok := o.(clientmedia.Send); ok {
				w.Write(capture.Packet{Time: p.now, From: ourPorts.Floor, To: d.To, Data: d.Data})
			}
		}
	}
	args := strings.Fields("-r - -d udp.port==5000,rtp -d udp.port==5001,rtcp -d rtp.pt==99,amr -T fields")
	args = append(args, "-o", "amr.mode:Wideband AMR", "-o", "amr.encoding.version:RFC 3267 BW-efficient")
	for field := range strings.FieldsSeq(`_ws.expert rtp.marker rtp.timestamp amr.wb.toc.ft rtcp.pt rtcp.length_check rtcp.senderssrc
		rtcp.sender.packetcount rtcp.ssrc.fraction rtcp.ssrc.cum_nr rtcp.ssrc.ext_high rtcp.ssrc.jitter rtcp.ssrc.lsr rtcp.sdes.text`) {
		args = append(args, "-e", field)
	}
	cmd := exec.Command(reference.Tool(t, "tshark"), args...)
	cmd.Stdin = &pcap
	out, err := cmd.Output()
	must(t, err)
	want := []string{
		"1 0 2,2,9",
		"1 1600 2",
		"200,202 1 0x00000001 2 85 1 3 16 0 AAAAAAAAAAAAAAAA",
		"201,202 1 0x00000001 0 1 3 16 3070566400 AAAAAAAAAAAAAAAA",
	}
	var got []string
	for line := range strings.Lines(string(out)) {
		got = append(got, strings.Join(strings.Fields(line), " "))
	}
	if strings.Join(got, "\n") != strings.Join(want, "\n") {
		t.Errorf("tshark reads\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
