package input_test

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/klauspost/compress/zstd"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/input"
)

func open(t testing.TB, file string) *input.Input {
	t.Helper()
	in, err := input.Open(strings.NewReader(file), 0)
	if err != nil {
		t.Fatal(err)
	}
	return in
}

// payloads reads an input's packets to the end.
func payloads(in *input.Input) (all []string, err error) {
	for in.Capture != nil {
		p, err := in.Capture.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return all, err
		}
		all = append(all, string(p.Data))
	}
	return all, nil
}

const granted = "\x81\xcc\x00\x03\x00\x00\x00\x01MCPT\x01\x02\x00\x1e"

func pcap(packets int) string {
	var file strings.Builder
	w := capture.NewWriter(&file)
	for range packets {
		w.Write(capture.Packet{From: netip.MustParseAddrPort("192.0.2.1:1"), To: netip.MustParseAddrPort("192.0.2.2:2"), Data: []byte(granted)})
	}
	return file.String()
}

func gzipped(file string) string {
	var b strings.Builder
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, file) // a Builder takes all
	_ = w.Close()
	return b.String()
}

func zstandard(file string) string {
	w, _ := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	return string(w.EncodeAll([]byte(file), nil))
}

func TestCompressedInputIsStreamed(t *testing.T) {
	file := pcap(20_000)
	for name, packed := range map[string]string{
		"gzip": gzipped(file), "zstd": zstandard(file), "both": gzipped(zstandard(file)), "two members": gzipped(file[:1001]) + gzipped(file[1001:]),
	} {
		if got, err := payloads(open(t, packed)); len(got) != 20_000 || got[0] != granted || err != nil {
			t.Errorf("%s: %d packets, %v", name, len(got), err)
		}
	}
	packed := gzipped(file)
	if got, err := payloads(open(t, packed[:len(packed)/2])); len(got) < 5000 || err == nil || !strings.Contains(err.Error(), "cut off") {
		t.Errorf("a cut file: %d packets, %v", len(got), err)
	}
	if in := open(t, gzipped(ack)); len(in.Pieces) != 1 {
		t.Errorf("compressed text: %+v", in)
	}
}

// dump prints data with the given format for a line's offset, and group octets to a word.
func dump(data, offset string, group int) (text string) {
	for at := 0; at < len(data); at += 16 {
		text += fmt.Sprintf(offset, at)
		for i := at; i < min(at+16, len(data)); i += group {
			text += " " + hex.EncodeToString([]byte(data[i:min(i+group, len(data))]))
		}
		text += "   ..cafe..\n"
	}
	return text
}

func TestDumpsOfWholeFrames(t *testing.T) {
	frame := pcap(1)[24+16:]
	packet := frame[14 : 14+28+len(granted)]
	cooked := "\x00\x00\x03\x04\x00\x06" + strings.Repeat("\x00", 8) + "\x08\x00" + packet
	spelt := hex.EncodeToString([]byte(frame))
	for name, c := range map[string]struct {
		text           string
		packets, other int
	}{
		"Wireshark":    {dump(frame, "%04x ", 1) + "\n" + dump(frame, "%04x ", 1), 2, 0},
		"reassembled":  {"Frame (60 bytes):\n" + dump(frame, "%04x ", 1) + "Reassembled IPv4 (44 bytes):\n" + dump(packet, "%04x ", 1), 1, 0},
		"tcpdump":      {strings.Repeat("12:00:00.0 IP 192.0.2.1.1 > 192.0.2.2.2: UDP, length 16\n"+dump(packet, "\t0x%04x: ", 2), 2), 2, 2},
		"cooked":       {dump(cooked, "%08x:", 2), 1, 0},
		"one string":   {spelt, 1, 0},
		"a line each":  {spelt + "\n" + spelt + "\n", 2, 0},
		"folded":       {spelt[:70] + "\n" + spelt[70:], 1, 0},
		"binary":       {frame, 1, 0},
		"a whole file": {dump(pcap(3), "%08x:", 2), 3, 0},
	} {
		in := open(t, c.text)
		got, err := payloads(in)
		if strings.Join(got, "") != strings.Repeat(granted, c.packets) || in.OtherLines != c.other || err != nil {
			t.Errorf("%s: got %q, %d other lines, %v", name, got, in.OtherLines, err)
		}
	}
}

func TestAnErrorNamesWhatTheInputSeemsToBe(t *testing.T) {
	for file, want := range map[string]string{
		"PK\x03\x04....": "ZIP",
		"\xfd7zXZ\x00..": "xz: unpack",
		gzipped(strings.Repeat("x", 257) + "ustar"): "tar archive",
		"GMBU\x01\x02":                                "editcap",
		"\x89PNG":                                     "a picture",
		"GIF89a\x00":                                  "image/gif",
		"\x07\x00\xfe\x01":                            "binary data",
		"a" + strings.Repeat("\n", 2_000_001):         "2 million lines",
		"Dear Sir":                                    "text with no capture",
		"Via: SIP/2.0/UDP host\nCSeq: 1 ACK\n":        "parts of SIP",
		gzipped(ack)[:40]:                             "compressed file is cut off",
		gzipped(gzipped(gzipped(gzipped(ack)))):       "more than 3 times",
		gzipped(strings.Repeat(" ", input.MaxSize+1)): "32 MB",
	} {
		if _, err := input.Open(strings.NewReader(file), 0); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", file, err, want)
		}
	}
}

type unreadable struct{ t *testing.T }

func (u unreadable) Read([]byte) (int, error) {
	u.t.Error("an oversized file was read")
	return 0, io.EOF
}

func TestOversizedInputIsRefusedUnread(t *testing.T) {
	_, err := input.Open(io.MultiReader(strings.NewReader("<group><list-service>"), unreadable{t}), input.MaxSize+1)
	if diff := cmp.Diff("the input is over the limit of 32 MB for anything but a capture", fmt.Sprint(err)); diff != "" {
		t.Error(diff)
	}
}

// FuzzOpen covers the dumps, logs and trees: what comes out is no larger than its text allows.
func FuzzOpen(f *testing.F) {
	for _, text := range printings() {
		f.Add([]byte(text))
	}
	f.Add([]byte(tree))
	f.Add([]byte(dump(pcap(1)[40:], "%04x ", 1)))
	f.Add([]byte(gzipped(ack)))
	f.Fuzz(func(t *testing.T, file []byte) {
		in, err := input.Open(bytes.NewReader(file), 0)
		if err != nil {
			return
		}
		if _, _ = payloads(in); in.Capture == nil && len(in.Pieces) == 0 {
			t.Error("nothing was read, and there is no error")
		}
		for _, p := range in.Pieces {
			if p.Kind == input.SIP && !bytes.Contains(p.Data, []byte("\r\n\r\n")) {
				t.Errorf("a message with no end to its header: %q", p.Data)
			}
		}
	})
}
