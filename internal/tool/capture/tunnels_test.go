package capture_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
)

const (
	bye  = "BYE sip:a SIP/2.0\r\nCSeq: 2 BYE\r\nContent-Length: 0\r\n\r\n"
	macs = "020000000002 020000000001"
)

func with(header string, payload []byte) []byte { return append(unhex(header), payload...) }

func ethernet(packet []byte) []byte {
	if packet[0]>>4 == 6 {
		return with(macs+"86dd", packet)
	}
	return with(macs+"0800", packet)
}

func udpTo(port int, payload []byte) []byte {
	return with(fmt.Sprintf("c350 %04x %04x 0000", port, 8+len(payload)), payload)
}

func overUDP(port int, header string, payload []byte) []byte {
	return ipv4(17, 0, udpTo(port, with(header, payload)))
}

func gtp(packet []byte) []byte {
	return overUDP(2152, fmt.Sprintf("30ff %04x 00000001", len(packet)), packet)
}

func vxlan(packet []byte) []byte { return overUDP(4789, "08000000 00002a00", ethernet(packet)) }

// esp has the null cipher and an integrity value of icv octets.
func esp(next byte, payload []byte, icv int) []byte {
	padding := []byte{1, 2, 3}[:-(len(payload)+2)&3]
	return slices.Concat(unhex("00001001 00000001"), payload, padding, []byte{byte(len(padding)), next}, bytes.Repeat([]byte{0xa5}, icv))
}

// tunnels each put an IP packet inside an IPv4 packet.
var tunnels = map[string]func([]byte) []byte{
	"GTP-U": gtp,
	"GTP-U with a PDU session container": func(p []byte) []byte {
		return overUDP(2152, fmt.Sprintf("34ff %04x 00000001 00000085 01100900", len(p)+8), p)
	},
	"GTP-U on another port": func(p []byte) []byte { return overUDP(9, fmt.Sprintf("32ff %04x 00000001 00070000", len(p)+4), p) },
	"GTP-U with Ethernet":   func(p []byte) []byte { return gtp(ethernet(p)) },
	"VXLAN":                 vxlan,
	"VXLAN with a policy":   func(p []byte) []byte { return overUDP(8472, "88000007 00002a00", ethernet(p)) },
	"VXLAN-GPE":             func(p []byte) []byte { return overUDP(4790, fmt.Sprintf("0c0000%02x 00002a00", p[0]>>4/2-1), p) },
	"Geneve":                func(p []byte) []byte { return overUDP(6081, "0200 6558 00002a00 01020301 aabbccdd", ethernet(p)) },
	"TZSP":                  func(p []byte) []byte { return overUDP(37008, "01000001 00 0a0155 01", ethernet(p)) },
	"IP in IP":              func(p []byte) []byte { return ipv4(map[byte]byte{4: 4, 6: 41}[p[0]>>4], 0, p) },
	"GRE with a key": func(p []byte) []byte {
		return ipv4(47, 0, slices.Concat(unhex("2000"), ethernet(p)[12:14], unhex("00000007"), p))
	},
	"GRE bridging": func(p []byte) []byte { return ipv4(47, 0, with("0000 6558", ethernet(p))) },
	"GRE over UDP": func(p []byte) []byte { return overUDP(4754, "0000 6558", ethernet(p)) },
	"ERSPAN I":     func(p []byte) []byte { return ipv4(47, 0, with("0000 88be", ethernet(p))) },
	"ERSPAN II":    func(p []byte) []byte { return ipv4(47, 0, with("1000 88be 00000001 10010001 00000000", ethernet(p))) },
	"ERSPAN III": func(p []byte) []byte {
		return ipv4(47, 0, with("1000 22eb 00000001 20010001 00000000 00000001 0c00000000000000", ethernet(p)))
	},
	"MPLS":            func(p []byte) []byte { return ipv4(47, 0, with("0000 8847 00010040 00011140", p)) },
	"MPLS pseudowire": func(p []byte) []byte { return overUDP(6635, "00012140 00000001", ethernet(p)) },
	"PPPoE": func(p []byte) []byte {
		return ipv4(97, 0, with(fmt.Sprintf("3000"+macs+"8864 1100 0001 %04x 0021", len(p)+2), p))
	},
	"ESP":               func(p []byte) []byte { return ipv4(50, 0, esp(4, p, 16)) },
	"ESP through a NAT": func(p []byte) []byte { return overUDP(4500, "", esp(4, p, 12)) },
}

func TestEachTunnelInsideEachOther(t *testing.T) {
	four, six := ipv4(17, 0, udp(bye)), ipv6(17, udp(bye))
	for innerName, inner := range tunnels {
		for outerName, outer := range tunnels {
			t.Run(outerName+" around "+innerName, func(t *testing.T) {
				expect(t, pcap(rawIP, inner(four), outer(inner(six)), ipv6(4, outer(inner(four)))), "1 "+way4+bye, "2 "+way6+bye, "3 "+way4+bye)
			})
		}
	}
}

// split cuts an IPv4 packet in two fragments.
func split(packet []byte, at int) (first, last []byte) {
	return ipv4(packet[9], 0x2000, packet[20:20+at]), ipv4(packet[9], uint16(at/8), packet[20+at:])
}

func TestFragmentsOutsideAndInsideATunnel(t *testing.T) {
	head, tail := split(ipv4(17, 0, udp(bye)), 32)
	a, b := split(vxlan(gtp(head)), 40)
	file := pcap(rawIP, b, a, gtp(tail))
	expect(t, file, "3 "+way4+bye)
	expectAccount(t, file, "Read 3 of 3 packets.")

	const missing = ": IP fragments of this message were not captured; a filter on ports keeps only the first"
	outerHead, _ := split(gtp(ipv4(17, 0, udp(bye))), 72)
	espHead, _ := split(ipv4(50, 0, esp(17, udp(bye), 12)), 48)
	for _, alone := range [][]byte{head, gtp(head), outerHead, espHead} {
		expect(t, pcap(rawIP, alone), "1"+missing)
		expectAccount(t, pcap(rawIP, alone), "Read 0 of 1 packets. Skipped: 1 × missing fragments.")
	}
	expect(t, pcap(rawIP, tail, tail, head, head), "3 "+way4+bye)
	expectAccount(t, pcap(rawIP, tail, tail, head, head), "Read 2 of 4 packets. Skipped: 2 × repeated (IP fragment).")
}

func TestNestingHasALimit(t *testing.T) {
	packet := ipv4(17, 0, udp(bye))
	for range capture.MaxTunnels {
		packet = vxlan(packet)
	}
	expect(t, pcap(1, ethernet(packet)), "1 "+way4+bye)
	expectAccount(t, pcap(rawIP, gtp(packet)), "Read 0 of 1 packets. Skipped: 1 × inside more than 8 tunnels.")
}

func TestMediaOnATunnelsPortIsMedia(t *testing.T) {
	for _, port := range []int{2152, 4500, 4754, 4789, 4790, 6081, 6635, 8472, 37008} {
		for _, payload := range []string{bye, "\x88\xcc\x00\x02\x00\x00\x00\x00MCPT", "\x80\x00\x00\x01\x12\x34\x56\x00\x00\x00\x00\x01speech"} {
			expect(t, pcap(rawIP, overUDP(port, "", []byte(payload))), fmt.Sprintf("1 192.0.2.1:50000>192.0.2.2:%d %s", port, payload))
		}
	}
}

func TestESPInTransportMode(t *testing.T) {
	for _, icv := range []int{12, 16, 24, 32} {
		expect(t, pcap(rawIP, ipv6(50, esp(17, udp(bye), icv)), ipv4(50, 0, esp(6, tcp(1, bye)[20:], icv))), "1 "+way6+bye, "2 "+way4+bye)
	}
	noise := rand.NewChaCha8([32]byte{})
	var frames [][]byte
	for i := range 5000 {
		frames = append(frames, ipv4(50, 0, make([]byte, 100+i%300)))
		_, _ = noise.Read(frames[i][20:])
	}
	expectAccount(t, pcap(rawIP, frames...), "Read 0 of 5000 packets. Skipped: 5000 × encrypted ESP.")
}

func sctp(chunks ...[]byte) []byte {
	return ipv4(132, 0, with("03e8 07d0 00000001 00000000", slices.Concat(chunks...)))
}

func data(flags byte, tsn uint32, text string) []byte {
	return append(with(fmt.Sprintf("00%02x %04x %08x 0000 0000 00000000", flags, 16+len(text), tsn), []byte(text)), make([]byte, -len(text)&3)...)
}

func TestSIPOverSCTP(t *testing.T) {
	const begins, ends = 2, 1
	sack := unhex("03000010 00000001 00001000 00000000")
	file := pcap(rawIP,
		sctp(sack, data(begins|ends, 1, bye), data(begins, 2, bye[:21])), sctp(data(ends, 4, bye[30:])), sctp(data(0, 3, bye[21:30])),
		sctp(data(begins|ends, 1, bye)), sctp(sack), sctp(data(begins|ends, 5, "S1AP")), sctp(data(begins, 6, bye[:21])))
	expect(t, file, "1 "+way4+bye, "3 "+way4+bye, "7: SCTP chunks of this message were not captured")
	expectAccount(t, file, "Read 3 of 7 packets. Skipped: 1 × repeated (SCTP), 1 × no payload (SCTP), 1 × unknown protocol (over SCTP), 1 × missing fragments (SCTP).")
}

// segments sends each text as the next segment of one stream.
func segments(texts ...string) (frames [][]byte) {
	seq := uint32(1)
	for _, text := range texts {
		frames, seq = append(frames, tcp(seq, text)), seq+uint32(len(text))
	}
	return frames
}

func masked(first byte, text string) string {
	frame := []byte{first, 0xfe, 0, byte(len(text)), 1, 2, 3, 4}
	for i := range len(text) {
		frame = append(frame, text[i]^byte(1+i%4))
	}
	return string(frame)
}

func TestSIPOverWebSocket(t *testing.T) {
	const upgrade = "GET / HTTP/1.1\r\nUpgrade: websocket\r\nSec-WebSocket-Protocol: sip\r\n\r\n"
	whole, ping := masked(0x81, bye), "\x89\x00"
	file := pcap(rawIP, segments(upgrade, whole[:3], whole[3:]+masked(0x01, bye[:9])+ping, masked(0x80, bye[9:]), masked(0xc1, "deflated"))...)
	expect(t, file, "3 "+way4+bye, "4 "+way4+bye)
	expectAccount(t, file, "Read 3 of 5 packets. Skipped: 1 × other traffic (WebSocket), 1 × unknown protocol (compressed WebSocket).")
	expect(t, pcap(rawIP, segments("\x81"+string([]byte{byte(len(bye))})+bye)...), "1 "+way4+bye)
}

func hep(kind byte, text string) []byte {
	chunks := with(fmt.Sprintf("0000 0003 000a c0000201 0000 0004 000a c0000202 0000 0007 0008 03e8 0000 0008 0008 07d0"+
		"0009 0003 0007 ff 0000 000b 0007 %02x 0000 000f %04x", kind, 6+len(text)), []byte(text))
	return with(fmt.Sprintf("48455033 %04x", 6+len(chunks)), chunks)
}

func TestMessagesThatToolsPassOn(t *testing.T) {
	copied := string(hep(1, bye))
	file := pcap(rawIP, append(segments(copied[:5], copied[5:]+copied), ipv6(17, udpTo(9060, hep(1, bye))), overUDP(9060, "", hep(100, "a log")))...)
	expect(t, file, "2 "+way4+bye, "2 "+way4+bye, "3 "+way4+bye)
	expectAccount(t, file, "Read 3 of 4 packets. Skipped: 1 × other traffic (HEP type 100).")

	packet := ipv4(17, 0, udp(bye))
	expect(t, pcap(239, with(fmt.Sprintf("02000005 0500 0a00 00000000 %02x00 0900", 4+len(packet)), packet),
		with(fmt.Sprintf("02000005 0008 0001 08000100 %04x 0009", 4+len(packet)), packet)), "1 "+way4+bye, "2 "+way4+bye)
	const addresses = "0014 0004 c0000201 0015 0004 c0000202 0018 0004 00000002 0019 0004 000003e8 001a 0004 000007d0 00000000"
	expect(t, pcapng(252, with("000c 0004 73697000"+addresses, []byte(bye)), with("000c 0004 69700000 00000000", packet),
		with(addresses, []byte(bye[:30])), with(addresses, []byte(bye[30:]))), "1 "+way4+bye, "2 "+way4+bye, "4 "+way4+bye)
	two := with("000c 0004 73697000"+addresses, []byte(bye+bye+bye[:30]))
	expect(t, pcapng(252, two, two), "1 "+way4+bye, "1 "+way4+bye)
}

func TestWhatIsSkippedIsNamed(t *testing.T) {
	good := ipv4(17, 0, udp(bye))
	for want, file := range map[string][]byte{
		"unknown link type (147)":             pcap(147, good),
		"unknown protocol (EtherType 0x88cc)": pcap(1, with(macs+"88cc", good)),
		"unknown protocol (IP protocol 89)":   pcap(rawIP, ipv4(89, 0, good)),
		"unknown protocol (over TCP)":         pcap(rawIP, tcp(1, "\x00\x01")),
		"encrypted TLS":                       pcap(rawIP, tcp(1, "\x17\x03\x03\x00\x02ab")),
		"other traffic (HTTP)":                pcap(rawIP, tcp(1, "HTTP/1.1 200 OK\r\n\r\n"+bye)),
		"other traffic (GTP-U signalling)":    pcap(rawIP, overUDP(2152, "3201 0004 00000000 00010000", nil)),
		"other traffic (IKE)":                 pcap(rawIP, overUDP(4500, "00000000", good)),
		"no payload (keep-alive)":             pcap(rawIP, tcp(1, "\r\n\r\n")),
		"damaged or cut short":                pcap(rawIP, gtp(good)[:90]),
	} {
		expectAccount(t, file, "Read 0 of 1 packets. Skipped: 1 × "+want+".")
	}
	expect(t, pcap(rawIP, gtp(good)[:90]), "1: UDP length is 61 but 34 octets were captured")
	expect(t, pcap(rawIP, segments("the end of a body\r\n"+bye)...), "1 "+way4+bye)
}

func TestAnAcknowledgedHoleDoesNotHoldBackTheStream(t *testing.T) {
	ack := with("4500 0028 0001 0000 4006 0000 c0000202 c0000201 07d0 03e8 00000001 00000400 5010 ffff 00000000", nil)
	expect(t, pcap(rawIP, tcp(1, bye), tcp(500, bye), ack, ipv4(17, 0, udp("next"))),
		"1 "+way4+bye, "2: 446 octets of the TCP stream were not captured", "2 "+way4+bye, "4 "+way4+"next")
}

// account takes every packet as read.
func account(file []byte) capture.Account {
	r, err := capture.NewReader(bytes.NewReader(file))
	if err != nil {
		return capture.Account{}
	}
	for p, err := r.Next(); err == nil; p, err = r.Next() {
		r.Account.Take(&p)
	}
	return r.Account.Closed()
}

func expectAccount(t *testing.T, file []byte, want string) {
	t.Helper()
	if got := account(file).Summary(); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func expectBalance(t *testing.T, file []byte) {
	t.Helper()
	a := account(file)
	sum := a.Read
	for _, s := range a.Skipped {
		sum += s.Packets
	}
	if sum != a.Packets {
		t.Errorf("%d packets are accounted for: %s", sum, a.Summary())
	}
}

func TestWhatIsForgottenIsStillCounted(t *testing.T) {
	var frames [][]byte
	for i := range 5000 {
		head, _ := split(ipv4(17, 0, udp(bye)), 32)
		head[4], head[5] = byte(i>>8), byte(i)
		frames = append(frames, head, ipv4(byte(140+i%100), 0, nil))
	}
	file := pcap(rawIP, frames...)
	expectBalance(t, file)
	if got := len(read(file)); got != 5000 || len(account(file).Skipped) > 70 {
		t.Errorf("%d reports, %s", got, account(file).Summary())
	}
}

// FuzzLayers gives two frames to each link type, and so to each tunnel.
func FuzzLayers(f *testing.F) {
	head, tail := split(ipv4(17, 0, udp(bye)), 32)
	for _, tunnel := range tunnels {
		f.Add(uint8(rawIP), tunnel(head), tunnel(tail))
	}
	f.Add(uint8(rawIP), sctp(data(2, 1, bye[:21])), sctp(data(1, 2, bye[21:])))
	f.Add(uint8(rawIP), overUDP(9060, "", hep(1, bye)), ipv4(50, 0, esp(6, tcp(1, bye)[20:], 12)))
	f.Add(uint8(239), with("02000005 4000 0900", head), tail)
	f.Add(uint8(252), with("000c 0004 69700000 00000000", head), with("0018 0004 00000002 00000000", []byte(bye)))
	f.Fuzz(func(t *testing.T, link uint8, a, b []byte) {
		expectBalance(t, pcap(uint32(link), a, b, a))
	})
}

// FuzzStream cuts a TCP stream of SIP, WebSocket or HEP into segments.
func FuzzStream(f *testing.F) {
	for _, seed := range []string{bye + bye, masked(0x01, bye[:30]) + masked(0x80, bye[30:]), string(hep(1, bye)), "GET / HTTP/1.1\r\nupgrade: websocket\r\n\r\n\x81\x01x"} {
		f.Add(seed, uint8(40))
	}
	f.Fuzz(func(t *testing.T, stream string, size uint8) {
		var texts []string
		for piece := range slices.Chunk([]byte(stream), int(size)+1) {
			texts = append(texts, string(piece))
		}
		file := pcap(rawIP, segments(texts...)...)
		expectBalance(t, file)
		if strings.HasPrefix(stream, bye) && (len(read(file)) == 0 || !strings.HasSuffix(read(file)[0], bye)) {
			t.Errorf("got %q", read(file))
		}
	})
}
