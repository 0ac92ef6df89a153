//go:build interop

package capture_test

import (
	"bytes"
	"maps"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

// The tunnels that the other tests spell out are the ones that Wireshark knows.
func TestInteropTsharkReadsTheTestsTunnels(t *testing.T) {
	names := slices.Sorted(maps.Keys(tunnels))
	var frames [][]byte
	for _, name := range names {
		frames = append(frames, tunnels[name](ipv4(17, 0, udp(bye))))
	}
	names = append(names, "SCTP", "ESP in transport mode")
	frames = append(frames, ipv4(132, 0, with("13c4 13c4 00000001 00000000", data(3, 1, bye))), ipv4(50, 0, esp(17, udp(bye), 12)))
	tshark := exec.CommandContext(t.Context(), reference.Tool(t, "tshark"), "-r", "-", "-T", "fields", "-e", "frame.protocols",
		"-o", "esp.enable_null_encryption_decode_heuristic:TRUE", "-o", "gtp.dissect_tpdu_as:TPDU Heuristic",
		"-d", "mpls.label==18,pwethcw", "-d", "udp.port==9,gtp", "-d", "udp.port==8472,vxlan", "-d", "udp.port==2000,sip")
	tshark.Stdin = bytes.NewReader(pcap(rawIP, frames...))
	out, err := tshark.Output()
	lines := strings.Fields(string(out))
	if err != nil || len(lines) != len(names) {
		t.Fatalf("%v\n%s", err, out)
	}
	for i, protocols := range lines {
		if !strings.HasSuffix(protocols, ":sip") {
			t.Errorf("%s: tshark sees %s", names[i], protocols)
		}
	}
}
