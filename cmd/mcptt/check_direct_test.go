package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
)

func TestARadiosFileOpensOffNetworkTraffic(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	pcap, file := filepath.Join(dir, "direct.pcap"), filepath.Join(dir, "radio.json")
	mcptt(t, "", "demo", "--direct", "--pcap", pcap, "--save-keys", dir).exits(0)

	mcptt(t, "", "check", pcap).exits(0).prints("off-network group call sip:fire@", "0 errors", "Not checked")
	mcptt(t, "", "decode", pcap).exits(0).prints("MONP GROUP CALL PROBE", "MONP GROUP CALL ANNOUNCEMENT", "Protected control message")
	mcptt(t, "", "check", "--keys", file, pcap).exits(0).prints("participants: sip:alice@", "through the queue", "0 errors")
	marked := tempFile(t, "marked.json", append([]byte("\ufeff"), must(os.ReadFile(file))...))
	mcptt(t, "", "decode", "--keys", marked, pcap).exits(0).prints("Floor Granted", "Floor Queue Position Info", "MONP GROUP EMERGENCY ALERT")

	forged := doctor(t, pcap, func(p *capture.Packet) bool {
		_, sealed := observe.Sealed(p.Data)
		if sealed {
			p.Data[10] ^= 1
		}
		return sealed
	})
	mcptt(t, "", "check", "--keys", file, forged).exits(1).prints("bad-protection", "1 error,")
	mcptt(t, "", "check", "--keys", tempFile(t, "other.json", []byte(`{"a": 1}`)), pcap).exits(1).complains("not a radio's file")
}
