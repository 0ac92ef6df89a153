package registrar_test

import (
	"bytes"
	"crypto/md5"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

func params(inner string) string {
	return `application/vnd.3gpp.mcptt-info+xml: <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + inner + `</mcptt-Params></mcpttinfo>`
}

func tokenOf(user, client string) string {
	return params(`<mcptt-access-token><mcpttString>` + user + `</mcpttString></mcptt-access-token><mcptt-client-id><mcpttString>` + client + `</mcpttString></mcptt-client-id>`)
}

// thirdParty is a core's REGISTER for the radio. With a token it carries the device's own.
func thirdParty(callID, innerCallID, instance, token string) registrar.ReceiveRequest {
	ev := register(9, radio, "From: <sip:scscf.example.org>", "Call-ID: "+callID)
	if ev.From.Peer = true; token != "" {
		kind, body, _ := strings.Cut(token, ": ")
		ev.Request.Body.Add("message/sip", fmt.Appendf(nil, "REGISTER sip:example.org SIP/2.0\r\nCall-ID: %s\r\n"+
			"Contact: <sip:10.0.0.1>;+sip.instance=\"<%s>\"\r\nContent-Type: %s\r\n\r\n%s", innerCallID, instance, kind, body))
	}
	return ev
}

func throughCore(lines ...string) registrar.ReceiveRequest {
	ev := publish(9, radio, append(lines, "P-Asserted-Identity: <"+radio+">")...)
	ev.From.Peer = true
	return ev
}

func (b *bench) addressed(user string, header ...callsetup.Field) *callsetup.Request {
	req := &callsetup.Request{Header: header}
	b.Bindings(user)[0].Address(req)
	return req
}

func (b *bench) wantValues(h callsetup.Header, name string, want ...string) {
	b.Helper()
	if got := h.Values(name); !slices.Equal(got, want) {
		b.Errorf("%s: %q, want %q", name, got, want)
	}
}

// TS 24.229 5.4.1.7 does not have a core keep one Call-ID.
func TestACoresOwnCallIDMeansNothing(t *testing.T) {
	b := newBench(t, registrar.Config{})
	b.want(thirdParty("1", "", "", ""), "200")
	b.want(throughCore(tokenOf(alice, "a")), "200, up a mcptt")
	b.want(thirdParty("2", "", "", ""), "200")
	b.want(throughCore(tokenOf(alice, "a")), "200")

	b.want(thirdParty("3", "own", "urn:a", tokenOf(alice, "a")), "200")
	b.want(thirdParty("4", "", "", ""), "200")
	b.want(thirdParty("5", "other", "urn:b", tokenOf(bob, "b")), "200, up b mcptt")
	b.want(throughCore(tokenOf(alice, "a")), "200")
	b.want(thirdParty("6", "own", "urn:a", tokenOf(alice, "a")), "200")
	b.want(thirdParty("7", "restarted", "urn:a", tokenOf(alice, "a")), "down a mcptt, 200, up a mcptt")
}

// RFC 3261 16.5 would have the core fork to both.
func TestDevicesThatShareAnIdentityAreToldApart(t *testing.T) {
	b := newBench(t, registrar.Config{})
	b.want(thirdParty("1", "a", "urn:gsma:imei:90420156-025763-0", tokenOf(alice, "urn:uuid:a")), "200, up urn:uuid:a mcptt")
	b.want(throughCore(tokenOf(bob, "urn:uuid:b")), "200, up urn:uuid:b mcptt")
	b.wantValues(b.addressed(alice).Header, "Accept-Contact", `*;+sip.instance="<urn:gsma:imei:90420156-025763-0>";require;explicit`)
	b.wantValues(b.addressed(bob).Header, "Accept-Contact", `*;+sip.instance="<urn:uuid:b>"`)
}

// RFC 3261 10.3 step 7, and TS 24.379 7.1.
func TestEveryContactIsRead(t *testing.T) {
	b := newBench(t, registrar.Config{})
	b.want(register(1, alice, "Contact: <sip:old@h>", tokenOf(alice, "a")), "200, up a mcptt")
	b.want(register(1, alice, "Contact: <sip:old@h>;expires=0, <sip:data@h>;+g.3gpp.mcdata.sds, <sip:new@h>;+g.3gpp.mcptt"), "200")
	b.wantValues(b.last.Header, "Contact", "<sip:new@h>;expires=3600", "<sip:data@h>;expires=3600")
	data := b.addressed(alice, callsetup.Field{Name: "P-Asserted-Service", Value: "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds"})
	if voice := b.addressed(alice); voice.URI != "sip:new@h" || data.URI != "sip:data@h" {
		t.Errorf("calls go to %s, and data to %s", voice.URI, data.URI)
	}
	b.want(register(2, alice, "Call-ID: 2", "Contact: <sip:new@h>;expires=0, <sip:third@h>", tokenOf(alice, "c")), "down a mcptt, 200, up c mcptt")
	b.want(register(2, alice, "Call-ID: 2", "Contact: *, <sip:third@h>", "Expires: 0"), "400")
}

// TS 24.379 7.1 and 7.2.1 note 1.
func TestRegisteringWithoutTheFeatureTagsLogsOff(t *testing.T) {
	b := newBench(t, registrar.Config{})
	b.want(register(1, alice, "Contact: <sip:h>;+g.3gpp.mcptt", tokenOf(alice, "a")), "200, up a mcptt")
	b.want(register(1, alice, `Contact: <sip:h>;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`), "200")
	b.want(register(1, alice, "Contact: <sip:h>;+g.3gpp.mcvideo"), "down a mcptt, 200")
	b.wantValues(b.last.Header, "Contact", "<sip:h>;expires=3600")
}

// RFC 3327 5.3.
func TestThe200HasThePath(t *testing.T) {
	b := newBench(t, registrar.Config{})
	b.want(register(1, alice, "Supported: path", "Path: <sip:p2;lr>, <sip:p1;lr>", tokenOf(alice, "a")), "200, up a mcptt")
	b.wantValues(b.last.Header, "Path", "<sip:p2;lr>", "<sip:p1;lr>")
}

// RFC 3261 19.1.4.
func TestEqualURIsAreOneIdentity(t *testing.T) {
	for uri, want := range map[string]string{
		"sip:bob@EXAMPLE.ORG": "200, up b mcptt", "SIP:bob@example.org": "200, up b mcptt", "sip:%62o%62@example.org;x": "200, up b mcptt",
		"sip:Bob@example.org": "403/101", "sip:bob%40example.org": "403/101", "sip:bob%@example.org": "403/101",
	} {
		b := newBench(t, registrar.Config{})
		if b.want(register(1, uri, tokenOf(bob, "b")), want); want != "403/101" {
			b.want(register(1, bob), "200")
		}
	}
}

// TS 24.379 7.3.3 step 3.
func TestAPublishWhoseKeyDoesNotOpenGets140(t *testing.T) {
	b := newBench(t, registrar.Config{})
	b.want(throughCore(tokenOf(alice, "a"), "application/mikey: AAAA"), "403/140")
}

const ipsecOffer = "Security-Client: sdes-srtp;mediasec, ipsec-3gpp;alg=hmac-md5-96;spi-c=1;spi-s=2;port-c=3;port-s=4, " +
	"ipsec-3gpp; alg=hmac-sha-1-96; spi-c=1111; spi-s=2222; port-c=5062; port-s=5064"

// answerFor writes its names in another case, and with a tab (RFC 3261 7.3.1).
func answerFor(challenge *callsetup.Response, password func(nonce string) string) string {
	hash := func(text string) string { sum := md5.Sum([]byte(text)); return hex.EncodeToString(sum[:]) }
	nonce := regexp.MustCompile(`nonce="(.*?)"`).FindStringSubmatch(challenge.Header.Get("WWW-Authenticate"))[1]
	response := hash(hash("radio@example.org:example.org:"+password(nonce)) + ":" + nonce + ":" + hash("REGISTER:sip:example.org"))
	return fmt.Sprintf("Authorization: DIGEST\tUsername=\"radio@example.org\",Realm = \"example.org\", x_id=a.b, Nonce=%q, URI=\"sip:example.org\", Response=%q", nonce, response)
}

// TS 24.229 5.2.2.2 and RFC 3329 2.3.1.
func TestIPsecIsAgreedOn(t *testing.T) {
	b := newBench(t, registrar.Config{IPsec: &registrar.IPsec{ClientPort: 5100, ServerPort: 6100}})
	keys := aka.Keys{K: [16]byte{1}, OPc: [16]byte{2}}
	b.run(registrar.SetSubscriber{Subscriber: registrar.Subscriber{PublicID: radio, SIM: &keys}})
	exchange := func(status int, lines ...string) (sets []registrar.SetAssociations) {
		t.Helper()
		outputs, _ := b.Handle(b.now, register(1, radio, append([]string{"Require: sec-agree", ipsecOffer}, lines...)...))
		for _, o := range outputs[:len(outputs)-1] {
			sets = append(sets, o.(registrar.SetAssociations))
		}
		if b.last = outputs[len(outputs)-1].(registrar.SendResponse).Response; b.last.Status != status {
			t.Fatalf("got %d, want %d", b.last.Status, status)
		}
		return sets
	}
	temporary := exchange(401)[0]
	ours := fmt.Sprintf("prot=esp;mod=trans;spi-c=%d;spi-s=%d;port-c=5100;port-s=6100;alg=hmac-sha-1-96", temporary.Host.ClientSPI, temporary.Host.ServerSPI)
	list := []string{"ipsec-3gpp;q=0.9;" + ours + ";ealg=aes-cbc", "ipsec-3gpp;q=0.8;" + ours + ";ealg=null"}
	b.wantValues(b.last.Header, "Security-Server", list...)
	var sim aka.Answer
	answer := answerFor(b.last, func(nonce string) string {
		random, _ := base64.StdEncoding.DecodeString(nonce)
		_, sim = keys.Challenge([16]byte(random), 0, 0)
		return string(sim.RES)
	})
	verify := "Security-Verify: " + strings.ReplaceAll(strings.Join(list, ","), ";", "; ")
	exchange(494, answer)
	exchange(494, answer, "Security-Verify: "+list[1])
	exchange(401, answer, verify, strings.Replace(ipsecOffer, "1111", "1112", 1))
	established := exchange(200, answer, verify)[0]
	for i, set := range []registrar.SetAssociations{temporary, established} {
		d := set.Device
		got := fmt.Sprint(set.Address, d.ClientSPI, d.ServerSPI, d.ClientPort, d.ServerPort, " ", set.Algorithms.Encryption, " ", set.Lifetime)
		if want := "192.0.2.1 1111 2222 5062 5064 null " + []string{"0s", "1h0m30s"}[i]; got != want ||
			!slices.Equal(set.IK, sim.IK) || !slices.Equal(set.CK, sim.CK) || set.Host.ServerSPI != temporary.Host.ServerSPI {
			t.Errorf("got %s, want %s, with the SIM's keys", got, want)
		}
	}
	exchange(494, "Security-Client: digest")
}

// TS 24.229 5.2.2.4, and RFC 3261 8.2.2.3.
func TestTLSIsAgreedOnOnlyIfItIsThere(t *testing.T) {
	b := newBench(t, registrar.Config{})
	b.want(register(1, radio, "Require: sec-agree", ipsecOffer), "420")
	b.want(register(1, radio, ipsecOffer), "401")
	b.wantValues(b.last.Header, "Security-Server")

	b = newBench(t, registrar.Config{TLS: true})
	b.want(register(1, radio, "Require: sec-agree", "Security-Client: tls"), "401")
	b.wantValues(b.last.Header, "Security-Server", "tls;q=0.1")
	ev := register(1, radio, "Security-Client: tls", "Security-Verify: tls;q=0.1", answerFor(b.last, func(string) string { return "secret" }))
	b.want(ev, "494")
	ev.From.TLS = true
	b.want(ev, "200")
}

// TS 24.379 7.3.1A.
func TestSettingsWithOnlyTheUserEncryptedGet140(t *testing.T) {
	secrets, _ := kms.GenerateSecrets(rand.Reader)
	issuer, _ := kms.New(kms.Config{URI: "kms.example.org", Secrets: secrets})
	b := newBench(t, registrar.Config{})
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	keys, err := issuer.Keyring(rand.Reader, b.now, alice, "sip:mcptt@example.org")
	must(err)
	csk, _ := mikey.NewKey(rand.Reader, mikey.CSK)
	p := &callsetup.Protection{Key: csk, User: alice, NoIntegrity: true}
	first := register(1, alice, tokenOf(alice, "a"))
	first.Request, err = authinfo.WithCSK(rand.Reader, b.now, first.Request, csk, keys, mikey.Envelope{From: alice, To: "sip:mcptt@example.org"})
	must(err)
	first.Request.Body, err = p.Protect(rand.Reader, first.Request.Body)
	must(err)
	outputs, _ := b.Handle(b.now, first)
	check := outputs[0].(registrar.Check)
	must(check.Claim.Verify(b.now, keys, checkToken))
	b.want(registrar.Checked(check), "200, up a mcptt")

	half := publish(1, alice, "Expires: 0", params(`<mcptt-request-uri><mcpttURI>`+alice+`</mcpttURI></mcptt-request-uri>`))
	half.Request.Body, err = p.Protect(rand.Reader, half.Request.Body)
	must(err)
	data := &half.Request.Body[0].Data
	*data = bytes.Replace(*data, []byte("</mcptt-Params>"), []byte("<mcptt-client-id><mcpttString>a</mcpttString></mcptt-client-id></mcptt-Params>"), 1)
	b.want(half, "403/140")
}
