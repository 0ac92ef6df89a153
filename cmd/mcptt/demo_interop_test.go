//go:build interop

package main

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

// tshark returns one line for each packet that passes the filter: its fields, joined by "|".
func tshark(t *testing.T, pcap, filter string, fields ...string) []string {
	t.Helper()
	// Ports are picked at random, and one may be registered to another protocol.
	args := []string{"-r", pcap, "-Y", filter, "-T", "fields", "-E", "separator=|", "-o", "tcp.try_heuristic_first:TRUE"}
	for _, f := range fields {
		args = append(args, "-e", f)
	}
	out, err := exec.Command(reference.Tool(t, "tshark"), args...).Output()
	if err != nil {
		t.Fatal(err)
	}
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == '\n' })
}

func TestInteropTsharkReadsTheDemo(t *testing.T) {
	pcap := filepath.Join(t.TempDir(), "call.pcap")
	mcptt(t, "", "demo", "--plain", "--pcap", pcap).exits(0)
	expect := func(what string, got []string, want ...string) {
		t.Helper()
		slices.Sort(got)
		slices.Sort(want)
		if got = slices.Compact(got); !slices.Equal(got, want) {
			t.Errorf("%s: got\n%s\nwant\n%s", what, strings.Join(got, "\n"), strings.Join(want, "\n"))
		}
	}
	expect("faults", tshark(t, pcap, "_ws.malformed || _ws.expert.severity >= warning", "frame.number", "_ws.expert.message"))
	expect("unread datagrams", tshark(t, pcap, "udp && !rtp && !rtcp && !sip", "frame.number"))
	expect("offers", tshark(t, pcap, `sip.Method == "INVITE"`, "sdp.media.media", "sdp.media.proto", "sdp.mime.type"),
		"audio,application|RTP/AVP,udp|AMR-WB,AMR-WB", // a first offer has both packings
		"audio,application|RTP/AVP,udp|AMR-WB")
	expect("the upgrade", tshark(t, pcap, `sip.Method == "INVITE" && sip.from.user == "carol" && xml.cdata == "true"`, "sip.Resource-Priority"),
		"mcpttp.15")
	expect("speech", tshark(t, pcap, "rtp", "rtp.version", "amr.wb.toc.ft", "amr.toc.q"), "2|2|1")

	const mcptt = "rtcp.app_data.mcptt."
	floor := func(subtype string, fields ...string) []string {
		return tshark(t, pcap, `rtcp.app.name == "MCPT" && rtcp.app.subtype == `+subtype, fields...)
	}
	const normal, emergency = "33792", "5120" // 0x8400 and 0x1400: each with queueing
	expect("Floor Request", floor("0", mcptt+"floor_ind"), normal)
	expect("Floor Granted", floor("1", mcptt+"duration", mcptt+"floor_ind"), "30|"+normal, "30|"+emergency)
	expect("Floor Taken", floor("2", "rtcp.mcptt.granted_partys_id", mcptt+"perm_to_req_floor", mcptt+"floor_ind"),
		"sip:alice@mcptt.example|1|"+normal, "sip:bob@mcptt.example|1|"+normal, "sip:carol@mcptt.example|1|"+emergency)
	expect("Floor Release", floor("4", "rtcp.app.name"), "MCPT")
	expect("Floor Idle", floor("5", mcptt+"floor_ind"), normal, emergency)
	expect("Floor Revoke", floor("6", mcptt+"rej_cause.floor_revoke"), "4")
	expect("Floor Queue Position Info", floor("9", mcptt+"queue_pos_inf"), "1")
}
