package callsetup_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/mikey"
)

const (
	protectedInfoType = "application/vnd.3gpp.mcptt-info+xml"
	fireGroupElement  = `<mcptt-request-uri type="Normal"><mcpttURI>sip:fire@example.org</mcpttURI></mcptt-request-uri>`

	// Computed with OpenSSL's AES-GCM, under hopKey and a nonce of sevens.
	fireGroupCiphertext = "BwcHBwcHBwcHBwcHQUXCBMS3IW2Xbg4gmhf2KkwmnTR4LGd/vICqrOnpuRsOtJ8MU1nPDefucDBfaCS5ynPjgJKfCWA3"
	bobEncryptedURI     = "sip:DkHRTtKsFn-7KBwkmkH1bVExupaz5FOQlXbUchAS--0flQg=;iv=BwcHBwcHBwcHBwcH;key-id=KgsMDQ==;alg=128-aes-gcm@mc1-encryption.3gppnetwork.org"
)

var (
	hopKey      = mikey.Key{ID: 0x2a0b0c0d, Secret: keytest.Hex("000102030405060708090a0b0c0d0e0f")}
	hop         = &callsetup.Protection{Key: hopKey, User: "sip:alice@example.org"}
	unsignedHop = &callsetup.Protection{Key: hopKey, User: hop.User, NoIntegrity: true}
)

func infoHolding(params string) callsetup.Part {
	return callsetup.Part{ContentType: protectedInfoType, Data: []byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`)}
}

func infoEncrypted(ciphertext string) callsetup.Part {
	return infoHolding(`<mcptt-request-uri type="Encrypted"><EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Content">` +
		`<EncryptionMethod Algorithm="http://www.w3.org/2009/xmlenc11#aes128-gcm"/><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName>KgsMDQ==</KeyName></KeyInfo>` +
		`<CipherData><CipherValue>` + ciphertext + `</CipherValue></CipherData></EncryptedData></mcptt-request-uri>`)
}

func listHolding(uri string) callsetup.Part {
	return callsetup.Part{ContentType: "application/resource-lists+xml", Data: []byte(`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="` +
		strings.ReplaceAll(uri, "&", "&amp;") + `"/></list></resource-lists>`)}
}

func referralHolding(parts ...callsetup.Part) callsetup.Part {
	return listHolding(keytest.Must(callsetup.Referral{URI: "sip:fire@example.org", Body: parts}.EntryURI()))
}

// sensitiveBody has "secret" or 47 in every value that must be hidden (TS 24.379 4.8, F.3.3).
func sensitiveBody() callsetup.Body {
	return callsetup.Body{
		{ContentType: "application/sdp", Data: []byte("v=0\r\n")},
		infoHolding(`<mcptt-access-token type="Normal"><mcpttString>secret&lt;&amp;é</mcpttString></mcptt-access-token><session-type>prearranged</session-type>` +
			`<mcptt-request-uri type="Normal"><mcpttURI>sip:secret@example.org</mcpttURI></mcptt-request-uri>` +
			`<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>` +
			`<anyExt><functional-alias-URI type="Normal"><mcpttURI>sip:secret@example.org</mcpttURI></functional-alias-URI></anyExt>`),
		{ContentType: "application/vnd.3gpp.mcptt-location-info+xml", Data: []byte(`<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="Emergency"><CurrentLocation><CurrentCoordinate>` +
			`<longitude type="Normal"><threebytes>4711</threebytes></longitude><latitude type="Normal"><threebytes>4711</threebytes></latitude>` +
			`<anyExt><horizontalaccuracy type="Normal"><onebyteunsignedhalfrange>47</onebyteunsignedhalfrange></horizontalaccuracy>` +
			`<verticalaccuracy type="Normal"><onebyteunsignedhalfrange>47</onebyteunsignedhalfrange></verticalaccuracy></anyExt></CurrentCoordinate></CurrentLocation></Report></location-info>`)},
		{ContentType: "application/pidf+xml", Data: []byte(`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:secret@example.org">` +
			`<tuple id="urn:uuid:secret"><status><m:affiliation group="sip:secret@example.org"/></status></tuple></presence>`)},
		{ContentType: "application/conference-info+xml", Data: []byte(`<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="sip:secret@example.org">` +
			`<users><user entity="sip:secret@example.org"/></users></conference-info>`)},
		{ContentType: "application/vnd.3gpp.mcdata-info+xml", Data: []byte(`<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>` +
			`<mcdata-client-id type="Normal"><mcdataString>secret</mcdataString></mcdata-client-id></mcdata-Params></mcdatainfo>`)},
		listHolding("sip:secret@example.org"),
	}
}

func checkSameXML(t *testing.T, got, want callsetup.Body) {
	t.Helper()
	same := func(a, b callsetup.Part) bool {
		return bytes.Equal(a.Data, b.Data) || reflect.DeepEqual(keytest.Must(xmlio.ParseTree(a.Data)), keytest.Must(xmlio.ParseTree(b.Data)))
	}
	if !slices.EqualFunc(got, want, same) {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestProtectedOctets(t *testing.T) {
	plain := callsetup.Body{infoHolding(fireGroupElement), listHolding("sip:bob@example.org")}
	encrypted := callsetup.Body{infoEncrypted(fireGroupCiphertext), listHolding(bobEncryptedURI)}
	checkSameXML(t, keytest.Must(unsignedHop.Protect(bytes.NewReader(bytes.Repeat([]byte{7}, 24)), plain)), encrypted)
	checkSameXML(t, keytest.Must(unsignedHop.Unprotect(encrypted)), plain)
}

func TestProtectWholeMessage(t *testing.T) {
	body := sensitiveBody()
	wire := keytest.Must(keytest.Must(hop.Protect(rand.Reader, body)).Join())
	if !reflect.DeepEqual(body, sensitiveBody()) {
		t.Error("Protect changed its argument")
	}
	for _, hidden := range []string{"secret@", ":secret", ">secret", ">47<", ">4711<", ">true<"} {
		if bytes.Contains(wire.Data, []byte(hidden)) {
			t.Errorf("%q is readable in\n%s", hidden, wire.Data)
		}
	}
	received := keytest.Must(callsetup.ParseBody(wire.ContentType, wire.Data))
	checkSameXML(t, keytest.Must(hop.Unprotect(received)), body)
	checkSameXML(t, keytest.Must(hop.Unprotect(keytest.Must(hop.Protect(rand.Reader, received)))), body)
}

func TestAnyContentIDCanBeSigned(t *testing.T) {
	var body callsetup.Body
	for _, id := range []string{"a b", "a%20b", "a b", `"<&>`, "\xff\x00", ""} {
		part := infoHolding(fireGroupElement)
		part.ContentID = id
		body = append(body, part)
	}
	checkSameXML(t, keytest.Must(hop.Unprotect(keytest.Must(hop.Protect(rand.Reader, body)))), body)
}

func TestProtectReachesIntoReferrals(t *testing.T) {
	inner := callsetup.Body{infoHolding(fireGroupElement), listHolding("sip:bob@example.org")}
	protected := keytest.Must(hop.Protect(rand.Reader, callsetup.Body{referralHolding(inner...)}))
	if bytes.Contains(protected[0].Data, []byte("example.org")) {
		t.Errorf("readable: %s", protected[0].Data)
	}
	// Other senders leave the URI's headers in the clear, with encrypted values inside.
	_, headers, _ := strings.Cut(keytest.Must(callsetup.Referral{Body: callsetup.Body{infoEncrypted(fireGroupCiphertext), inner[1]}}.EntryURI()), "?")
	for _, body := range []callsetup.Body{protected, {listHolding(bobEncryptedURI + "?" + headers)}} {
		entry := keytest.Must(xmlio.ParseTree(keytest.Must(unsignedHop.Unprotect(body))[0].Data)).Children[0].Children[0]
		checkSameXML(t, keytest.Must(callsetup.ParseReferral(entry.Attr[0].Value)).Body, inner)
	}
	deep := callsetup.Body{referralHolding(referralHolding(referralHolding(infoEncrypted(fireGroupCiphertext))))}
	if _, err := unsignedHop.Unprotect(deep); !errors.Is(err, callsetup.ErrTooLarge) {
		t.Errorf("three bodies deep: %v", err)
	}
}

func TestUnprotectReadsOtherSenders(t *testing.T) {
	const (
		bareText = "BwcHBwcHBwcHBwcHDkHRTtaqBlqeNQUoh138JhAsrzYVaAV7XBxc3HL7icK6bafa"
		prefixed = "BwcHBwcHBwcHBwcHQUWbGdOzAEuLAjR3mUTgeVgqrzRAKHJuvZXoprXh91Nf+IJCSm/tMK2ero2/RdkuYfZK66oCidCSMWzTJA=="
	)
	checkSameXML(t, keytest.Must(unsignedHop.Unprotect(callsetup.Body{
		infoEncrypted(bareText), infoEncrypted(prefixed), infoEncrypted(fireGroupCiphertext[:64] + "\r\n " + fireGroupCiphertext[64:]),
		listHolding(strings.NewReplacer("Fn-7", "Fn+7", "--", "++").Replace(bobEncryptedURI)),
		{ContentType: protectedInfoType, Data: keytest.SavedForms(string(infoEncrypted(fireGroupCiphertext).Data))["UTF-16LE"]},
	})), callsetup.Body{
		infoHolding(`<mcptt-request-uri type="Normal">sip:fire@example.org</mcptt-request-uri>`), infoHolding(fireGroupElement), infoHolding(fireGroupElement),
		listHolding("sip:bob@example.org"), infoHolding(fireGroupElement),
	})
}

func TestAnyChangedOctetOfASignedPartIsRefused(t *testing.T) {
	body := keytest.Must(hop.Protect(rand.Reader, callsetup.Body{infoHolding(fireGroupElement)}))
	for part, original := range body {
		// What surrounds a signature carries no meaning, and nothing covers it.
		from, to := bytes.Index(original.Data, []byte("<Signature ")), bytes.Index(original.Data, []byte("</signatures>"))
		for i, changed := range keytest.Changes(original.Data) {
			tampered := slices.Clone(body)
			tampered[part].Data = changed
			if _, err := hop.Unprotect(tampered); !errors.Is(err, callsetup.ErrIntegrity) && (from < 0 || from <= i && i < to) {
				t.Fatalf("octet %d of part %d changed: %v", i, part, err)
			}
		}
	}
}

func TestUnprotectRefuses(t *testing.T) {
	const cutShort = "BwcHBwcHBwcHBwcHQUXCBMS3IW2Xbg4gmhf2Kkwm/DCOOmWEu8xNl2a1JyLnQg==" // <mcpttURI>sip:fire
	good := keytest.Must(hop.Protect(rand.Reader, callsetup.Body{infoHolding(fireGroupElement), listHolding("sip:bob@example.org")}))
	signedBy := func(doc string) callsetup.Body {
		return callsetup.Body{good[0], {ContentType: callsetup.SignaturesContentType, Data: []byte(doc)}}
	}
	twin := infoHolding("")
	twin.ContentID = good[0].ContentID
	for _, c := range []struct {
		p    *callsetup.Protection
		body callsetup.Body
		want error
		says string
	}{
		{hop, good[:2], callsetup.ErrIntegrity, "is not signed"},
		{hop, good[1:], callsetup.ErrIntegrity, "is missing"},
		{hop, append(slices.Clone(good), twin), callsetup.ErrIntegrity, "is not signed"},
		{hop, slices.Concat(callsetup.Body{twin}, good), callsetup.ErrIntegrity, "was changed"},
		{hop, append(slices.Clone(good), good[2]), callsetup.ErrIntegrity, "more than one"},
		{hop, signedBy("<signatures/>"), callsetup.ErrIntegrity, "nothing is signed"},
		{hop, signedBy("<signatures>" + strings.Repeat("<a/>", 20_001) + "</signatures>"), callsetup.ErrIntegrity, "20000 nodes"},
		{hop, signedBy(strings.Repeat("<a>", 100) + strings.Repeat("</a>", 100)), callsetup.ErrIntegrity, "depth"},
		{hop, signedBy(strings.Repeat(" ", 4<<20+1)), callsetup.ErrIntegrity, "at most"},
		{&callsetup.Protection{Key: hopKey, User: "sip:bob@example.org"}, good, callsetup.ErrIntegrity, "value is wrong"},
		{&callsetup.Protection{User: hop.User}, good, callsetup.ErrIntegrity, "2a0b0c0d is unknown"},
		{nil, good, callsetup.ErrDecryption, "2a0b0c0d is unknown"},
		{unsignedHop, callsetup.Body{infoEncrypted("C" + fireGroupCiphertext[1:])}, callsetup.ErrDecryption, "authentication failed"},
		{unsignedHop, callsetup.Body{infoEncrypted("AAAA")}, callsetup.ErrDecryption, "CipherValue"},
		{unsignedHop, callsetup.Body{infoEncrypted(cutShort)}, callsetup.ErrDecryption, "not XML"},
		{unsignedHop, callsetup.Body{listHolding(strings.Replace(bobEncryptedURI, "iv=BwcH", "iv=", 1))}, callsetup.ErrDecryption, "IV of 9"},
		{unsignedHop, callsetup.Body{listHolding(strings.Replace(bobEncryptedURI, "gcm", "cbc", 1))}, callsetup.ErrDecryption, "algorithm"},
	} {
		if _, err := c.p.Unprotect(c.body); !errors.Is(err, c.want) || !strings.Contains(err.Error(), c.says) || strings.Contains(err.Error(), "sip:fire") {
			t.Errorf("got %v, want %v and %q", err, c.want, c.says)
		}
	}
}

func TestProtectionSwitches(t *testing.T) {
	body := callsetup.Body{infoHolding(fireGroupElement)}
	if got := keytest.Must((*callsetup.Protection)(nil).Protect(nil, body)); !reflect.DeepEqual(got, body) {
		t.Errorf("a hop in the clear: %s", got)
	}
	signOnly := &callsetup.Protection{Key: hopKey, User: hop.User, NoConfidentiality: true}
	if got := keytest.Must(signOnly.Protect(rand.Reader, body)); len(got) != 2 || !bytes.Equal(got[0].Data, body[0].Data) {
		t.Errorf("integrity alone: %s", got)
	}
	rekeyed := &callsetup.Protection{Key: keytest.Must(mikey.NewKey(rand.Reader, mikey.CSK)), User: hop.User, Accept: []mikey.Key{hopKey}}
	checkSameXML(t, keytest.Must(rekeyed.Unprotect(keytest.Must(hop.Protect(rand.Reader, body)))), body)
	if _, err := hop.Protect(iotest.ErrReader(errors.New("drained")), body); err == nil {
		t.Error("protected without randomness")
	}
	if _, err := new(callsetup.Protection).Protect(rand.Reader, body); err == nil {
		t.Error("protected without a key")
	}
	keytest.Hidden(t, hopKey.Secret, hop, *hop, rekeyed)
}

func FuzzUnprotect(f *testing.F) {
	signed := keytest.Must(hop.Protect(rand.Reader, callsetup.Body{infoHolding(fireGroupElement)}))
	f.Add(signed[0].Data, signed[1].Data, signed[0].ContentID)
	f.Add(referralHolding(infoEncrypted(fireGroupCiphertext), listHolding(bobEncryptedURI)).Data, []byte("<signatures/>"), "")
	f.Fuzz(func(t *testing.T, data, signatures []byte, id string) {
		body := callsetup.Body{{ContentType: protectedInfoType, ContentID: id, Data: data}, {ContentType: callsetup.SignaturesContentType, Data: signatures}}
		_, _ = hop.Unprotect(body)
		plain, err := unsignedHop.Unprotect(body[:1])
		if err != nil {
			return
		}
		if protected, err := hop.Protect(rand.Reader, plain); err == nil {
			if _, err := hop.Unprotect(protected); errors.Is(err, callsetup.ErrIntegrity) {
				t.Errorf("our own signature: %v", err)
			}
		}
	})
}

func BenchmarkProtection(b *testing.B) {
	body := sensitiveBody()[:2]
	protected := keytest.Must(hop.Protect(rand.Reader, body))
	b.Run("protect", func(b *testing.B) {
		for b.ReportAllocs(); b.Loop(); {
			keytest.Must(hop.Protect(rand.Reader, body))
		}
	})
	b.Run("unprotect", func(b *testing.B) {
		for b.ReportAllocs(); b.Loop(); {
			keytest.Must(hop.Unprotect(protected))
		}
	})
}

func ExampleProtection() {
	csk, _ := mikey.NewKey(rand.Reader, mikey.CSK)
	hop := &callsetup.Protection{Key: csk, User: "sip:alice@example.org"}

	sent, _ := hop.Protect(rand.Reader, callsetup.Body{infoHolding(fireGroupElement)})
	fmt.Println(sent[1].ContentType, bytes.Contains(sent[0].Data, []byte("sip:fire@")))

	received, err := hop.Unprotect(sent)
	fmt.Println(bytes.Contains(received[0].Data, []byte("sip:fire@")), err)
	// Output:
	// application/vnd.3gpp.mcptt-signed+xml false
	// true <nil>
}
