package main

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"net/netip"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

const deny = "\x83\xcc\x00\x04\x00\x00\x00\x02MCPT\x02\x06\x00\x01busy"

func TestDecodeAsJSON(t *testing.T) {
	got := mcptt(t, deny, "decode", "-", "--json").exits(0).out
	const want = `[{"file":"-","message":{"type":"Floor Deny","ssrc":2,"cause":{"name":"another client has permission","value":1},` +
		`"phrase":"busy","protocol":"MCPT"}}` + "\n]\n"
	if got != want {
		t.Errorf("got %s", got)
	}
}

func TestDecodeAnAdHocCall(t *testing.T) {
	const refusal = "SIP/2.0 403 Forbidden\r\nWarning: 399 h \"187 x\"\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>adhoc</session-type><anyExt>` +
		`<call-participants-criterias>org=rail</call-participants-criterias><adhoc-emergency-ind>true</adhoc-emergency-ind>` +
		`</anyExt></mcptt-Params></mcpttinfo>`
	mcptt(t, refusal, "decode", "-").exits(0).prints("can't determine the adhoc group", "adhoc", "Participant criteria", "Ad hoc emergency")
}

func TestDecodeGoesOnAfterABadFile(t *testing.T) {
	mcptt(t, deny, "decode", "missing\x1b.hex", tempFile(t, "cut", []byte(deny[:16])), "-").exits(1).
		complains(`missing\x1b.hex`, "cut", "Reject Cause").prints("-: MCPT Floor Deny", "Reject Phrase: busy")
}

func TestDecodeGoesOnAfterABadPacket(t *testing.T) {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	for _, data := range []string{"\x12\x34 a DNS query", deny[:16], "\x80\x63 some speech here", deny} {
		w.Write(capture.Packet{
			Time: time.Unix(3600, 0), Data: []byte(data),
			From: netip.MustParseAddrPort("[2001:db8::1]:7"), To: netip.MustParseAddrPort("[2001:db8::2]:53"),
		})
	}
	mcptt(t, file.String(), "decode", "-").exits(1).complains("packet 2", "Floor Deny").
		prints("#4 01:00:00.000000 [2001:db8::1]:7 > [2001:db8::2]:53 MCPT Floor Deny")
	mcptt(t, file.String(), "decode", "--json", "-").exits(1).prints(`"packet":2`, `"error":`, `"packet":4`, `"Floor Deny"`, "]\n")
	mcptt(t, file.String()[:24], "decode", "--json", "-").exits(0).prints("[]").complains("holds no")
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestDecodeOpensAnOldIMessage(t *testing.T) {
	const alice, bob = "sip:alice@example.org", "sip:bob@example.org"
	then := time.Date(2020, 2, 2, 0, 0, 0, 0, time.UTC)
	authority := must(kms.New(kms.Config{URI: "kms.example.org", Secrets: must(kms.GenerateSecrets(rand.Reader))}))
	document := func(path, user string) string {
		return tempFile(t, "keys.xml", must(must(authority.Respond(rand.Reader, then, kms.Query{URL: path, Users: []string{user}})).Marshal()))
	}
	certificate, alices, bobs := document(kms.InitPath, bob), document(kms.KeyProvPath, alice), document(kms.KeyProvPath, bob)
	key := must(mikey.NewKey(rand.Reader, mikey.GMK))
	key.Parameters = &mikey.Parameters{Revoked: true}
	message := must(must(authority.Keyring(rand.Reader, then, alice)).Seal(rand.Reader, then, key, mikey.Envelope{To: bob}))
	secret, text := hex.EncodeToString(key.Secret), base64.StdEncoding.EncodeToString(message)

	for _, input := range []string{string(message), text + "\r\n", "a=key-mgmt:mikey " + text, hex.EncodeToString(message), "v=0\no=- 1 1 IN IP4 192.0.2.1\ns=-\na=key-mgmt:mikey " + text} {
		mcptt(t, input, "decode", "--keys", bobs, "--keys", certificate, "-").exits(0).
			prints("Signature: valid", alice, "Key: "+secret, "Key ID: "+hex.EncodeToString(key.ID.Bytes()), "Status: revoked")
	}
	mcptt(t, text, "decode", "-").exits(0).prints("I_MESSAGE", "2020-02-02", alice, bob)
	mcptt(t, text, "decode", "--keys", certificate, "--keys", alices, "-").exits(1).prints("Signature: valid").complains("sealed for someone else")
	mcptt(t, text, "decode", "--keys", tempFile(t, "other.xml", []byte("<a/>")), "-").exits(1).complains("--keys", "other.xml")
	mcptt(t, "", "decode", bobs).exits(0).prints("KMS response", bob, "secret, not shown")

	message[len(message)-70] ^= 1
	mcptt(t, string(message), "decode", "--keys", certificate, "--keys", bobs, "-").exits(1).complains("bad signature")
}
