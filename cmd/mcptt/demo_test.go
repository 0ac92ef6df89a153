package main

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"os"
	"path/filepath"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
)

func TestDemoIsProtectedAndBreaksNoRule(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	pcap := filepath.Join(dir, "call.pcap")
	mcptt(t, "", "demo", "--pcap", pcap, "--save-keys", dir).exits(0).prints(
		"alice   has logged in", "encrypted end to end", "alice   is granted", "bob     is queued", "alice   lets go", "bob     is granted",
		"carol   declares an emergency", "carol   is granted", "has ended the call", "no two users talked at once",
	).prints("bob     has the floor revoked")
	if traffic := must(os.ReadFile(pcap)); bytes.Contains(traffic, []byte("MCPT\x04")) || bytes.Contains(traffic, []byte("<mcpttBoolean>true")) {
		t.Error("floor control or the emergency is in the clear")
	}
	keys := []string{"--keys", filepath.Join(dir, "init.xml"), "--keys", filepath.Join(dir, "keyprov.xml")}
	with := func(command, file string) result { return mcptt(t, "", append([]string{command, file}, keys...)...) }

	mcptt(t, "", "check", pcap).exits(0).prints("0 errors, 0 warnings. Not checked")
	with("check", pcap).exits(0).prints("prearranged sip:fire@", "set-up:", "floor access:", "through the queue", "1 call in", "0 errors, 0 warnings.\n")
	mcptt(t, "", "decode", pcap).exits(0).prints("[encrypted]", "Protected control message")
	with("decode", pcap).exits(0).prints("signatures verified", "Floor Granted", "Emergency <emergency-ind>: true", "Floor Revoke")

	for rule, change := range map[string]func(*capture.Packet) bool{
		"TS 33.180 9.4": func(p *capture.Packet) bool {
			_, sealed := observe.Sealed(p.Data)
			if sealed {
				p.Data[10] ^= 1
			}
			return sealed
		},
		"TS 33.180 9.3": func(p *capture.Packet) bool {
			i := bytes.Index(p.Data, []byte(">prearranged<"))
			if i >= 0 {
				p.Data[i+1] = 'P'
			}
			return i >= 0
		},
	} {
		with("check", doctor(t, pcap, change)).exits(1).prints("bad-protection, "+rule, "1 error,")
	}
}

// doctor copies a capture, with the first packet changed that change agrees to.
func doctor(t *testing.T, path string, change func(*capture.Packet) bool) string {
	var copied bytes.Buffer
	r, w := must(capture.NewReader(bytes.NewReader(must(os.ReadFile(path))))), capture.NewWriter(&copied)
	changed := false
	for p, err := r.Next(); err == nil; p, err = r.Next() {
		changed = changed || change(&p)
		w.Write(p)
	}
	return tempFile(t, "doctored.pcap", copied.Bytes())
}

func TestCheckFindsAFaultInThePlainDemo(t *testing.T) {
	t.Parallel()
	pcap, page := filepath.Join(t.TempDir(), "call.pcap"), filepath.Join(t.TempDir(), "call.html")
	mcptt(t, "", "demo", "--plain", "--pcap", pcap).exits(0).prints("in the clear")
	mcptt(t, "", "check", pcap).exits(0).prints("0 errors, 0 warnings.\n")
	mcptt(t, "", "check", "--html", pcap, pcap).exits(2).complains("overwrite")
	mcptt(t, "text", "check", "--html", page, "-").exits(1).complains("capture")

	var sender netip.AddrPort
	faulty := doctor(t, pcap, func(p *capture.Packet) bool {
		queued := observe.IsControl(p.Data) && p.Data[0] == 0x89
		if queued {
			p.Data, sender = append(append([]byte{0x81, 0xcc, 0, 6}, p.Data[4:12]...), 1, 2, 0, 30, 0, 2, 1, 0, 14, 6, 0, 0, 0, 9, 0, 0), p.From
		}
		return queued
	})
	var report struct {
		Findings []struct {
			Severity, Rule, Source string
			Sender                 netip.AddrPort
			Call                   int
		}
		Calls  []struct{ Participants []string }
		Totals struct{ Errors int }
	}
	if err := json.Unmarshal([]byte(mcptt(t, "", "check", "--json", "--html", page, faulty).exits(1).out), &report); err != nil {
		t.Fatal(err)
	}
	if f := report.Findings[0]; f.Rule != "second-grant" || f.Source != "TS 24.380 6.3.4.4.7, 6.3.5.4.4" || f.Sender != sender || f.Call != 1 ||
		len(report.Calls[0].Participants) != 3 || report.Totals.Errors == 0 {
		t.Errorf("got %+v", report)
	}
	inOrder(t, string(must(os.ReadFile(page))), []string{"<!doctype html>", "second-grant", "Floor Granted", "</html>"})
}

func TestDemoOfPartners(t *testing.T) {
	t.Parallel()
	story := []string{
		"bob     has logged in at fire.example", "alice   is granted", "bob     is queued", "bob     is granted", "carol   declares an emergency",
		"carol   is granted", "police  has ended the call", "alice   calls sip:bob@fire.example in private",
	}
	mcptt(t, "", "demo", "--partners").exits(0).prints("by mutual TLS and under an SPK").
		prints(append(story, "encrypted end to end", "no two users talked at once")...)

	dir := t.TempDir()
	plain, protected := filepath.Join(dir, "plain.pcap"), filepath.Join(dir, "protected.pcap")
	mcptt(t, "", "demo", "--partners", "--plain", "--pcap", plain).exits(0).prints(append(story, "in the clear")...)
	mcptt(t, "", "demo", "--partners", "--pcap", protected, "--save-keys", dir).exits(0).prints(append(story, "encrypted end to end")...)
	for pcap, readable := range map[string]bool{plain: true, protected: false} {
		traffic := must(os.ReadFile(pcap))
		if n := bytes.Count(traffic, []byte("INVITE sip:mcptt@fire.example ")); n != 3 {
			t.Errorf("%s has %d INVITEs to the partner, want one for each member and one in private", pcap, n)
		}
		if bytes.Contains(traffic, []byte("MCPT\x04")) != readable || bytes.Contains(traffic, []byte("<mcpttBoolean>true")) != readable {
			t.Errorf("in %s, floor control and the emergency should be readable: %v", pcap, readable)
		}
	}
	mcptt(t, "", "check", plain).exits(0).prints("2 calls", "0 errors, 0 warnings")
	withKeys := func(command string) []string {
		args := []string{command}
		for _, name := range []string{"police-init.xml", "police-keyprov.xml", "fire-init.xml", "fire-keyprov.xml", "link.spk"} {
			args = append(args, "--keys", filepath.Join(dir, name))
		}
		return append(args, protected)
	}
	mcptt(t, "", withKeys("check")...).exits(0).prints("2 calls", "0 errors, 0 warnings")
	mcptt(t, "", append([]string{"check", "--json"}, withKeys("")[1:]...)...).exits(0).prints(`"unread":0`)
	mcptt(t, "", "decode", "--keys", filepath.Join(dir, "link.spk"), protected).prints("Floor Revoke")
}
