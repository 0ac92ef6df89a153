package callsetup_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// TS 24.379 6.6.2.3.4 step 2d names section 5 of RFC 4648.
func TestAnEncryptedURIHasTheURLSafeAlphabet(t *testing.T) {
	iv := bytes.NewReader(bytes.Repeat([]byte{0xfb, 0xff, 0xfe}, 4))
	list := keytest.Must(unsignedHop.Protect(iv, callsetup.Body{listHolding("sip:bob@example.org")}))[0].Data
	if !regexp.MustCompile(`uri="sip:[\w=-]+;iv=-__--__--__--__-;key-id=KgsMDQ==;alg=128-aes-gcm@`).Match(list) {
		t.Errorf("got %s", list)
	}
}

func referredBody(list callsetup.Part) callsetup.Body {
	return keytest.Must(callsetup.ParseReferral(keytest.Must(callsetup.ParseResourceLists(list.Data)).URIs()[0])).Body
}

// TS 24.379 6.6.3.1, figure 6.6.3.1-2.
func TestTheBodyInAReferralHasItsOwnSignature(t *testing.T) {
	signOnly := &callsetup.Protection{Key: hopKey, User: hop.User, NoConfidentiality: true}
	inner := callsetup.Body{infoHolding(fireGroupElement)}
	sent := keytest.Must(signOnly.Protect(rand.Reader, callsetup.Body{referralHolding(inner...)}))
	referred := referredBody(sent[0])
	if len(sent) != 2 || len(referred) != 2 || !referred[1].Is(callsetup.SignaturesContentType) {
		t.Fatalf("the REFER has %d parts, and its URI %s", len(sent), referred)
	}
	checkSameXML(t, keytest.Must(signOnly.Unprotect(referred)), inner)
	checkSameXML(t, referredBody(keytest.Must(signOnly.Unprotect(sent))[0]), inner)

	referred[0].Data = bytes.Replace(referred[0].Data, []byte("fire"), []byte("fine"), 1)
	if _, err := unsignedHop.Unprotect(callsetup.Body{referralHolding(referred...)}); !errors.Is(err, callsetup.ErrIntegrity) {
		t.Errorf("with a changed body in the URI: %v", err)
	}
}

// TS 24.379 F.1.3 note 2 and F.6.3 note 4 let a sender leave out what both ends know. The
// examples of 4.8, and TS 33.180 9.3.4.3, spell an encrypted URI in several ways.
func TestOptionalPartsOfProtectionMayBeAbsent(t *testing.T) {
	optional := regexp.MustCompile(`<EncryptionMethod [^>]*/>|<KeyInfo.*</KeyInfo>`)
	bare := infoEncrypted(fireGroupCiphertext)
	bare.Data = optional.ReplaceAll(bare.Data, nil)
	spelt := strings.NewReplacer("key-id", "xpk-id", "aes-gcm", "AES-GCM", ";iv", " ;iv").Replace(bobEncryptedURI)
	plain := callsetup.Body{infoHolding(fireGroupElement), listHolding("sip:bob@example.org")}
	checkSameXML(t, keytest.Must(unsignedHop.Unprotect(callsetup.Body{bare, listHolding(spelt)})), plain)

	signed := keytest.Must(hop.Protect(rand.Reader, plain[:1]))
	signed[1].Data = optional.ReplaceAll(signed[1].Data, nil)
	checkSameXML(t, keytest.Must(hop.Unprotect(signed)), plain[:1])
	if _, err := (&callsetup.Protection{Key: hopKey, User: "sip:bob@example.org"}).Unprotect(signed); !errors.Is(err, callsetup.ErrIntegrity) {
		t.Errorf("under another user's keys: %v", err)
	}
}

// encryptedData returns the EncryptedData element that hides some XML.
func encryptedData(content string) string {
	sent := keytest.Must(unsignedHop.Protect(rand.Reader, callsetup.Body{infoHolding(`<alert-ind>` + content + `</alert-ind>`)}))
	value := regexp.MustCompile(`CipherValue>([^<]+)<`).FindSubmatch(sent[0].Data)[1]
	return `<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#"><CipherData><CipherValue>` + string(value) + `</CipherValue></CipherData></EncryptedData>`
}

// TS 24.379 F.1.3 lets these be encrypted, although 4.8 does not count them as sensitive.
func TestIndicationsThatOthersEncryptAreRead(t *testing.T) {
	params := `<group-geo-area-ind type="Encrypted">` + encryptedData("true") + `</group-geo-area-ind>`
	for _, name := range []string{"multiple-devices-ind", "migration-auth-result"} {
		params += `<` + name + ` type="Encrypted">` + encryptedData(`<mcpttBoolean>true</mcpttBoolean>`) + `</` + name + `>`
	}
	plain := keytest.Must(unsignedHop.Unprotect(callsetup.Body{infoHolding(`<anyExt>` + params + `</anyExt>`)}))
	info := keytest.Must(mcpttinfo.Parse(plain[0].Data))
	for i, got := range []*bool{info.InGroupArea, info.MultipleDevices, info.MigrationAuthorized} {
		if got == nil || !*got {
			t.Errorf("indication %d is lost in %s", i, plain[0].Data)
		}
	}
}

// TS 33.180 9.3.2.
func TestADocumentThatIsEncryptedWholeIsRead(t *testing.T) {
	plain := infoHolding(fireGroupElement)
	whole := callsetup.Part{ContentType: protectedInfoType, Data: []byte(encryptedData(string(plain.Data)))}
	checkSameXML(t, keytest.Must(unsignedHop.Unprotect(callsetup.Body{whole})), callsetup.Body{plain})
}
