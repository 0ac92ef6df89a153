package capture_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func ipv4(protocol byte, fragment uint16, payload []byte) []byte {
	return append(unhex(fmt.Sprintf("4500 %04x 0001 %04x 40%02x 0000 c0000201 c0000202", 20+len(payload), fragment, protocol)), payload...)
}

func ipv6(next byte, payload []byte) []byte {
	const prefix = "20010db8 00000000 00000000 000000"
	return append(unhex(fmt.Sprintf("60000000 %04x %02x40 %s01 %[3]s02", len(payload), next, prefix)), payload...)
}

func udp(text string) []byte {
	return append(unhex(fmt.Sprintf("03e8 07d0 %04x 0000", 8+len(text))), text...)
}

func tcp(seq uint32, text string) []byte {
	return ipv4(6, 0, append(unhex(fmt.Sprintf("03e8 07d0 %08x 00000000 5018 ffff 00000000", seq)), text...))
}

func pcap(link uint32, frames ...[]byte) []byte {
	file := unhex(fmt.Sprintf("a1b2c3d4 00020004 00000000 00000000 0000ffff %08x", link))
	for _, frame := range frames {
		file = append(append(file, unhex(fmt.Sprintf("00000001 00000000 %08x %08[1]x", len(frame)))...), frame...)
	}
	return file
}

func pcapng(link uint16, frames ...[]byte) []byte {
	var file []byte
	le := binary.LittleEndian
	block := func(kind uint32, body []byte) {
		body = append(body, make([]byte, -len(body)&3)...)
		size := uint32(len(body) + 12)
		file = le.AppendUint32(append(le.AppendUint32(le.AppendUint32(file, kind), size), body...), size)
	}
	block(0x0a0d0d0a, unhex("4d3c2b1a 01000000 ffffffffffffffff"))
	block(1, append(le.AppendUint16(nil, link), 0, 0, 0, 0, 0, 0))
	for _, frame := range frames {
		block(6, append(le.AppendUint32(le.AppendUint32(make([]byte, 12), uint32(len(frame))), uint32(len(frame))), frame...))
	}
	return file
}

const rawIP = 101

// read gives a line for each packet, and one for an error that ends the reading.
func read(file []byte) []string {
	r, err := capture.NewReader(bytes.NewReader(file))
	var lines []string
	for err == nil {
		var p capture.Packet
		if p, err = r.Next(); p.Err != nil {
			lines = append(lines, fmt.Sprintf("%d: %v", p.Number, p.Err))
		} else if err == nil {
			lines = append(lines, fmt.Sprintf("%d %v>%v %s", p.Number, p.From, p.To, p.Data))
		}
	}
	if !errors.Is(err, io.EOF) {
		lines = append(lines, err.Error())
	}
	return lines
}

const (
	way4 = "192.0.2.1:1000>192.0.2.2:2000 "
	way6 = "[2001:db8::1]:1000>[2001:db8::2]:2000 "
)

func expect(t *testing.T, file []byte, want ...string) {
	t.Helper()
	if diff := cmp.Diff(want, read(file)); diff != "" {
		t.Error(diff)
	}
}

func TestLinkTypes(t *testing.T) {
	for name, c := range map[string]struct {
		link   uint16
		header string
	}{
		"Ethernet":       {1, macs + "0800"},
		"VLAN":           {1, macs + "8100 0007 0800"},
		"two VLANs":      {1, macs + "88a8 0007 8100 0008 86dd"},
		"Linux cooked":   {113, "0000 0304 0006 0000000000000000 0800"},
		"Linux cooked 2": {276, "0800 0000 00000001 0304 00 06 0000000000000000"},
		"BSD loopback":   {0, "1e000000"},
		"PPP":            {9, "ff03 0021"},
		"raw":            {rawIP, ""},
	} {
		t.Run(name, func(t *testing.T) {
			padding := []byte{0, 0}
			frames := [][]byte{slices.Concat(unhex(c.header), ipv4(17, 0, udp("four")), padding), slices.Concat(unhex(c.header), ipv6(17, udp("six")), padding)}
			expect(t, pcap(uint32(c.link), frames...), "1 "+way4+"four", "2 "+way6+"six")
			expect(t, pcapng(c.link, frames...), "1 "+way4+"four", "2 "+way6+"six")
		})
	}
}

func TestFragmentsInAnyOrder(t *testing.T) {
	whole := udp("0123456789abcdefXYZ")
	fragment6 := func(offset string, data []byte) []byte {
		return ipv6(0, append(unhex("2c00 010400000000 1100"+offset+"00000009"), data...))
	}
	expect(t, pcap(rawIP,
		ipv4(17, 3, whole[24:]), ipv4(17, 0x2000, whole[:16]), fragment6("0010", whole[16:]), ipv4(17, 0x2000, whole[:16]),
		ipv4(17, 0x2002, whole[16:24]), fragment6("0001", whole[:16]),
	), "5 "+way4+"0123456789abcdefXYZ", "6 "+way6+"0123456789abcdefXYZ")
}

func TestSIPAcrossSegments(t *testing.T) {
	const first, second = "INFO sip:a SIP/2.0\r\nContent-Length: 2\r\n\r\n\x00\x00", "SIP/2.0 200 OK\r\nl: 0\r\n\r\n"
	text := "tail of an earlier body\r\n" + first + "\r\n\r\n" + second
	part := func(from, to int) []byte { return tcp(0xffffffe0+uint32(from), text[from:to]) } // the numbers wrap
	expect(t, pcap(rawIP, part(0, 25), part(25, 28), part(60, len(text)), part(25, 40), part(35, 60), part(35, 60)),
		"5 "+way4+first, "5 "+way4+second)

	expect(t, pcap(rawIP, tcp(0, first[:30]), tcp(100, second), tcp(100+uint32(len(second)), first[:25])),
		"2: 70 octets of the TCP stream were not captured", "2 "+way4+second, "3: the TCP stream ends inside a SIP message")
	expect(t, pcap(rawIP, tcp(0, "GET / HTTP/1.1\r\n"), tcp(500, "\x16\x03\x01")))
}

func TestDamageIsReportedAndReadingGoesOn(t *testing.T) {
	good := ipv4(17, 0, udp("good"))
	expect(t, pcap(rawIP, good[:len(good)-1], []byte{0x70}, ipv4(1, 0, []byte("ping")), good),
		"1: UDP length is 12 but 11 octets were captured", "2: IP version 7", "4 "+way4+"good")
	for _, file := range [][]byte{pcap(rawIP, good, good), pcapng(rawIP, good, good)} {
		for _, missing := range []int{6, len(good), len(good) + 10} {
			expect(t, file[:len(file)-missing], "1 "+way4+"good", "packet 2: the file is cut off")
		}
		expect(t, file[:14], "capture header: the file is cut off")
	}
	lying := pcapng(rawIP, good)
	copy(lying[len(lying)-len(good)-12:], unhex("ffffff7f"))
	expect(t, lying, "packet 1: data length runs past its block")
}

func TestWrittenPacketsReadBack(t *testing.T) {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	long := fmt.Sprintf("INFO sip:a SIP/2.0\r\nContent-Length: 40000\r\n\r\n%40000s", "")
	w.Write(capture.Packet{Time: time.Unix(1, 0), From: netip.MustParseAddrPort("[2001:db8::1]:1000"), To: netip.MustParseAddrPort("[2001:db8::2]:2000"), Data: []byte("hi")})
	w.Write(capture.Packet{Stream: true, From: netip.MustParseAddrPort("192.0.2.1:1000"), To: netip.MustParseAddrPort("192.0.2.2:2000"), Data: []byte(long)})
	if w.Err() != nil {
		t.Fatal(w.Err())
	}
	expect(t, file.Bytes(), "1 "+way6+"hi", "3 "+way4+long)
}

func FuzzReader(f *testing.F) {
	f.Add(pcap(rawIP, ipv4(17, 0x2000, udp("01234567")), ipv4(17, 2, []byte("x")), tcp(5, "BYE sip:a SIP/2.0\r\n\r\n")))
	f.Add(pcapng(1, append(unhex("000000000002 000000000001 86dd"), ipv6(17, udp("six"))...)))
	f.Fuzz(func(t *testing.T, file []byte) {
		if lines := read(file); len(lines) > len(file)+1 {
			t.Fatalf("%d results from %d octets", len(lines), len(file))
		}
		expectBalance(t, file)
	})
}

func TestTheFirstSegmentsCapturedMayBeOutOfOrder(t *testing.T) {
	const first, second = "INFO sip:a SIP/2.0\r\nVia: SIP/2.0/TCP a\r\nl: 2\r\n\r\nab", "SIP/2.0 200 OK\r\nl: 0\r\n\r\n"
	expect(t, pcap(rawIP, tcp(40, first[40:]), tcp(22, first[22:40]), tcp(0, first[:22]), tcp(0, first[:22])), "3 "+way4+first)
	expect(t, pcap(rawIP, tcp(uint32(len(first)), second), tcp(0, first)), "1 "+way4+second, "2 "+way4+first)
	expect(t, pcap(rawIP, tcp(uint32(len(first)), second), tcp(0, first[:22])), "1 "+way4+second, "2: the TCP stream ends inside a SIP message")
}

func TestFilesJoinedEndToEnd(t *testing.T) {
	one, two := ipv4(17, 0, udp("one")), append(unhex(macs+"0800"), ipv4(17, 0, udp("two"))...)
	expect(t, slices.Concat(pcap(rawIP, one), pcap(rawIP), pcap(1, two)), "1 "+way4+"one", "2 "+way4+"two")
	expect(t, slices.Concat(pcapng(rawIP, one), pcapng(1, two)), "1 "+way4+"one", "2 "+way4+"two")
	expect(t, slices.Concat(pcap(rawIP, one), pcap(1)[:12]), "1 "+way4+"one", "packet 2: the file is cut off")
}
