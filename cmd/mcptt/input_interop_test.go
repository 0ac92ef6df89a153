//go:build interop

package main

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
)

// toolOutput runs a tool in a folder of its own.
func toolOutput(t *testing.T, stdin string, name string, args ...string) string {
	t.Helper()
	var complaints strings.Builder
	tool := exec.CommandContext(t.Context(), reference.Tool(t, name), args...)
	tool.Dir, tool.Stdin, tool.Stderr = t.TempDir(), strings.NewReader(stdin), &complaints
	out, err := tool.Output()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", name, args, err, &complaints)
	}
	return string(out)
}

// decodedMessages returns each message in a file as JSON, without the remark on how it was read.
func decodedMessages(t *testing.T, file string) (messages []string) {
	t.Helper()
	var items []struct{ Message map[string]json.RawMessage }
	r := mcptt(t, file, "decode", "--json", "-")
	if err := json.Unmarshal([]byte(r.out), &items); err != nil || r.status != 0 {
		t.Fatalf("status %d, %v\n%.2000s", r.status, err, r.err)
	}
	for _, it := range items {
		if strings.Contains(string(it.Message["note"]), "Wireshark's tree") {
			delete(it.Message, "note")
		}
		messages = append(messages, string(must(json.Marshal(it.Message))))
	}
	return messages
}

func TestInteropReadsWhatTheToolsWrite(t *testing.T) {
	path := filepath.Join(t.TempDir(), "call.pcap")
	mcptt(t, "", "demo", "--plain", "--pcap", path).exits(0)
	// One segment for each message, or else what the tools print would depend on how the system cut the streams.
	path = doctor(t, path, func(*capture.Packet) bool { return true })
	file := string(must(os.ReadFile(path)))
	all := decodedMessages(t, file)
	sip := slices.DeleteFunc(slices.Clone(all), func(m string) bool { return !strings.Contains(m, `"type":"SIP re`) })
	if len(sip) < 20 || len(all)-len(sip) < 10 {
		t.Fatalf("the demo has %d SIP messages among %d", len(sip), len(all))
	}
	pcapng := toolOutput(t, "", "editcap", "-F", "pcapng", "-a", "1:a comment", path, "-")
	ping := tempFile(t, "ping.pcapng", []byte(toolOutput(t, "0000 08 00 00 00\n", "text2pcap", "-q", "-l", "101", "-i", "1", "-", "-")))
	for name, c := range map[string]struct {
		args  []string
		stdin string
		want  []string
	}{
		"pcapng":          {[]string{"editcap", "-F", "pcapng", "-", "-"}, pcapng, all},
		"nanoseconds":     {[]string{"editcap", "-F", "nsecpcap", path, "-"}, "", all},
		"raw IP":          {[]string{"editcap", "-C", "14", "-T", "rawip", path, "-"}, "", all},
		"two link types":  {[]string{"mergecap", "-a", "-w", "-", ping, path}, "", all},
		"gzip":            {[]string{"gzip"}, pcapng, all},
		"zstd":            {[]string{"zstd"}, file, all},
		"bzip2":           {[]string{"bzip2"}, file, all},
		"tshark -x":       {[]string{"tshark", "-r", path, "-P", "-x"}, "", all},
		"tshark -V -x":    {[]string{"tshark", "-r", path, "-V", "-x"}, "", all},
		"tcpdump -X":      {[]string{"tcpdump", "-nXr", "-"}, file, all},
		"tcpdump -xx":     {[]string{"tcpdump", "-nxxr", "-"}, file, all},
		"exported PDUs":   {[]string{"tshark", "-r", path, "-U", "OSI layer 7", "-w", "-"}, "", sip},
		"tshark -V":       {[]string{"tshark", "-r", path, "-V", "-Y", "sip"}, "", nil},
		"tcpdump -A":      {[]string{"tcpdump", "-nqAr", "-"}, file, sip},
		"ngrep -W byline": {[]string{"ngrep", "-R", "-W", "byline", "-I", path}, "", sip},
		"ngrep":           {[]string{"ngrep", "-R", "-q", "-t", "-I", path}, "", sip},
	} {
		t.Run(name, func(t *testing.T) {
			written := toolOutput(t, c.stdin, c.args[0], c.args[1:]...)
			if c.want == nil { // the tree cuts long lines short, and that must be said
				r := mcptt(t, written, "decode", "-")
				if got := strings.Count("\n"+r.out, "\nSIP "); got != len(sip) || r.status != 0 && !strings.Contains(r.err, "short") {
					t.Errorf("%d of %d messages\n%s", got, len(sip), r.err)
				}
				return
			}
			if diff := cmp.Diff(c.want, decodedMessages(t, written)); diff != "" {
				t.Errorf("%.2000s", diff)
			}
			mcptt(t, written, "check", "-").prints("outcome: answered")
		})
	}
	t.Run("Follow Stream", func(t *testing.T) {
		stream := strings.Fields(toolOutput(t, "", "tshark", "-r", path, "-Y", "sip", "-T", "fields", "-e", "tcp.stream"))[0]
		got := decodedMessages(t, toolOutput(t, "", "tshark", "-r", path, "-q", "-z", "follow,tcp,ascii,"+stream))
		if len(got) < 4 || slices.ContainsFunc(got, func(m string) bool { return !slices.Contains(sip, m) }) {
			t.Errorf("got %.2000q", got)
		}
	})
	t.Run("a short snapshot", func(t *testing.T) {
		mcptt(t, toolOutput(t, "", "editcap", "-s", "200", path, "-"), "check", "-").prints("damaged-capture", "Skipped:")
	})
}

func TestInteropReadsTheTransportsOfText2pcap(t *testing.T) {
	const bye = "BYE sip:a SIP/2.0\r\nContent-Length: 0\r\n\r\n"
	for _, args := range [][]string{
		{"-u", "1,2"}, {"-T", "1,2"}, {"-S", "1,2,0"}, {"-6", "2001:db8::1,2001:db8::2", "-u", "1,2"}, {"-P", "sip"},
	} {
		file := toolOutput(t, hex.Dump([]byte(bye)), "text2pcap", append(args, "-q", "-", "-")...)
		mcptt(t, file, "decode", "-").exits(0).prints("SIP BYE").complains("Read 1 of 1")
	}
}

func TestInteropReadsTheLogOfSIPp(t *testing.T) {
	socket := must(net.ListenPacket("udp", "127.0.0.1:0"))
	port := strconv.Itoa(socket.LocalAddr().(*net.UDPAddr).Port)
	socket.Close()
	log := filepath.Join(t.TempDir(), "messages.log")
	common := []string{"-i", "127.0.0.1", "-mi", "127.0.0.1", "-ci", "127.0.0.1", "-m", "1", "-nostdin", "-timeout", "60s"}
	callee := exec.CommandContext(t.Context(), reference.Tool(t, "sipp"), append([]string{"-sn", "uas", "-p", port}, common...)...)
	callee.Dir = t.TempDir()
	if err := callee.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = callee.Wait() }) // the test's context has ended it
	toolOutput(t, "", "sipp", append([]string{"-sn", "uac", "127.0.0.1:" + port, "-trace_msg", "-message_file", log}, common...)...)
	mcptt(t, "", "decode", log).exits(0).prints("SIP INVITE", "PCMU", "SIP 180", "SIP 200", "PCMU", "SIP ACK", "SIP BYE", "SIP 200")
	mcptt(t, "", "check", log).exits(1).prints("outcome: answered", "0 errors, 0 warnings", "no sign of the service")
}

func TestInteropInputsGiveTheirRightResults(t *testing.T) {
	secondGrant := []string{"[second-grant,", "Read 36 of 36", "1 call in 36 packets: 1 error"}
	for files, want := range map[string][]string{
		"gtpu-4g vxlan erspan2 gre ipip tzsp pppoe esp-null-udp sctp nflog": secondGrant,
		"first-fragment-only":    {"[second-grant,", "packet 1:", "[damaged-capture", "packet 5:", "[damaged-capture", "2 × missing fragments"},
		"second-grant-two-ports": {"[second-grant,"},
		"no-rtpmap-refused":      {"callee sip:bob@ims.example.test: refused with 488", "[missing-rtpmap,", "24.379 6.3.2.2.3]", "no ACK for this 488"},
		"wrong-via":              {"[unmatched-via,", "Call 2: private", "24.379 11.1.1.2.1.1]", "2 errors"},
		"no-to-tag":              {"outcome: refused with 480", "[missing-tag,"},
		"mode-set-broken":        {"[speech-not-agreed,"},
	} {
		for name := range strings.FieldsSeq(files) {
			t.Run(name, func(t *testing.T) {
				mcptt(t, "", "check", reference.Path(t, "inputs", name+".pcap")).exits(1).prints(want...)
			})
		}
	}
	mcptt(t, "", "check", reference.Path(t, "inputs", "call.pcap.gz")).exits(0).prints("1 call in 40 packets")
	for files, want := range map[string]struct {
		messages int
		holding  string
	}{
		"wireshark-default.pcapng": {24, "Floor Granted"},
		"hep3.pcap":                {10, "BYE"},
		"padded-taken.hex":         {1, "Floor Taken"},
		"three-lf.sip pjsip-tail.log pjsip.log sngrep.txt":               {3, `"session_type":"chat"`},
		"indented.sip logcat.txt padded.sip escaped.txt wireshark-V.txt": {1, "sip:crew@ptt.example"},
		"edited-longer-sdp.sip edited-shorter.sip":                       {1, `"note":"Content-Length is`},
		"wireshark-x.txt tcpdump-X.txt":                                  {1, "Floor Granted"},
	} {
		for name := range strings.FieldsSeq(files) {
			got := decodedMessages(t, string(reference.Read(t, "inputs", name)))
			if len(got) != want.messages || !strings.Contains(fmt.Sprint(got), want.holding) {
				t.Errorf("%s: got %d messages: %.500s", name, len(got), fmt.Sprint(got))
			}
		}
	}
}
