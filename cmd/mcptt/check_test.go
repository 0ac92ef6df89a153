package main

import (
	"bytes"
	"compress/gzip"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
)

func captureOf(payloads ...string) string {
	var file strings.Builder
	w := capture.NewWriter(&file)
	for _, data := range payloads {
		w.Write(capture.Packet{
			Time: time.Unix(3600, 0), Data: []byte(data), Stream: data[0] == 0x17,
			From: netip.MustParseAddrPort("192.0.2.1:7"), To: netip.MustParseAddrPort("192.0.2.2:9"),
		})
	}
	return file.String()
}

const tlsRecord = "\x17\x03\x03\x00\x02ab"

func TestCheckFailsACaptureWithNoMCPTT(t *testing.T) {
	const options = "OPTIONS sip:a SIP/2.0\r\nVia: SIP/2.0/UDP a\r\nFrom: <sip:a>;tag=1\r\nTo: <sip:b>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\nMax-Forwards: 70\r\n\r\n"
	file := captureOf(tlsRecord, tlsRecord, options)
	mcptt(t, file, "check", "-").exits(1).complains("no MCPTT traffic").
		prints("Read 1 of 3 packets", "0 errors", "it holds 1 SIP message with no sign of the service, 2 × encrypted TLS")
	mcptt(t, file, "check", "--json", "-").exits(1).
		prints(`"packets":3,"read":1,"skipped":[{"reason":"encrypted-tls","packets":2,"first_packet":1}]`, `"mcptt_messages":0`)
	mcptt(t, file[:24], "check", "-").exits(1).prints("the capture is empty")
	mcptt(t, captureOf(tlsRecord, deny), "check", "-").exits(0).prints("Read 1 of 2 packets. Skipped: 1 × encrypted TLS.")
}

func TestDecodeAndCheckOpenAFileAlike(t *testing.T) {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	must(w.Write([]byte(captureOf(deny, tlsRecord))))
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	const account = "Read 1 of 2 packets. Skipped: 1 × encrypted TLS."
	mcptt(t, packed.String(), "decode", "-").exits(0).prints("Floor Deny").complains(account)
	mcptt(t, packed.String(), "check", "-").exits(0).prints(account)
	unknownLink := []byte(captureOf(deny))
	unknownLink[20] = 147
	for _, name := range []string{"decode", "check"} {
		mcptt(t, "PK\x03\x04", name, "-").exits(1).complains("ZIP archive")
		r := mcptt(t, string(unknownLink), name, "-").exits(1)
		inOrder(t, r.out+r.err, []string{"1 × unknown link type (147)"})
	}
	mcptt(t, "v=0\n", "check", "-").exits(1).complains("a session description", "mcptt decode")
}
