package mcpttinfo_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/xmlext"
)

func params(content string) []byte {
	return []byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + content + `</mcptt-Params></mcpttinfo>`)
}

func TestWhatOtherStacksSend(t *testing.T) {
	const (
		chat      = `<session-type>chat</session-type>`
		group     = `<mcptt-request-uri type="Normal"><mcpttURI>tel:+15550100</mcpttURI></mcptt-request-uri>`
		emergency = `<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind>`
		urgent    = `<urgency-ind>high</urgency-ind>`
		rest      = emergency + `<anyExt>` + urgent + `</anyExt>`
	)
	want := &mcpttinfo.Info{SessionType: mcpttinfo.SessionChat, RequestURI: "tel:+15550100", Emergency: new(true), Urgency: mcpttinfo.UrgencyHigh}
	for name, doc := range map[string][]byte{
		"the schema's form":  params(chat + group + rest),
		"no namespace":       []byte(`<mcpttinfo><mcptt-Params>` + chat + group + rest + `</mcptt-Params></mcpttinfo>`),
		"a prefixed root":    []byte(`<m:mcpttinfo xmlns:m="urn:3gpp:ns:mcpttInfo:1.0"><m:mcptt-Params>` + chat + group + rest + `</m:mcptt-Params></m:mcpttinfo>`),
		"out of order":       params(rest + group + chat),
		"unknown elements":   params(`<colour>red</colour>` + chat + `<v:x xmlns:v="urn:v"><session-type>private</session-type></v:x>` + group + rest),
		"a foreign namesake": params(`<session-type xmlns="urn:v">private</session-type>` + chat + group + rest),
		"bare text":          params(chat + `<mcptt-request-uri> tel:+15550100 </mcptt-request-uri>` + rest),
		"no type":            params(chat + strings.Replace(group, ` type="Normal"`, "", 1) + rest),
		"the wrong wrapper":  params(chat + strings.ReplaceAll(group, "mcpttURI", "mcpttString") + rest),
		"1 for true":         params(chat + group + strings.Replace(rest, "true", "1", 1)),
		"no anyExt":          params(chat + group + emergency + urgent),
		"the root's anyExt":  []byte(`<mcpttinfo><mcptt-Params>` + chat + group + emergency + `</mcptt-Params><anyExt>` + urgent + `</anyExt></mcpttinfo>`),
	} {
		t.Run(name, func(t *testing.T) { infoBody.Want(t, doc, want) })
	}
}

func TestFalseIsNotAbsent(t *testing.T) {
	infoBody.Want(t, params(`<alert-ind>0</alert-ind><broadcast-ind>false</broadcast-ind>`), &mcpttinfo.Info{Alert: new(false), Broadcast: new(false)})
	want := string(params(`<alert-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></alert-ind>`))
	if got := string(infoBody.Encode(t, &mcpttinfo.Info{Alert: new(false)})); !strings.HasSuffix(got, want) {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestBadValuesAreNamed(t *testing.T) {
	for content, want := range map[string]string{
		"\n<emergency-ind>perhaps</emergency-ind>":                                       `mcpttinfo: line 2: <emergency-ind>: bad value "perhaps": want true or false`,
		`<mcptt-calling-user-id>sip:a@x</mcptt-calling-user-id><mcptt-calling-user-id/>`: `mcpttinfo: line 1: <mcptt-calling-user-id>: bad value: the element is repeated`,
	} {
		if _, err := mcpttinfo.Parse(params(content)); !errors.Is(err, xmlext.ErrInvalid) || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAnEncryptedEmergencyIsNotAbsent(t *testing.T) {
	const secret = `<emergency-ind type="Encrypted"><e:EncryptedData xmlns:e="http://www.w3.org/2001/04/xmlenc#">QUJD</e:EncryptedData></emergency-ind>`
	info, err := mcpttinfo.Parse(params(secret))
	if !errors.Is(err, xmlext.ErrEncrypted) || !info.Extra.IsEncrypted("emergency-ind") {
		t.Fatalf("got %+v, %v", info, err)
	}
	if got := string(infoBody.Encode(t, info)); !strings.Contains(got, `<emergency-ind type="Encrypted"><xenc:EncryptedData>QUJD<`) {
		t.Errorf("the ciphertext is lost: %s", got)
	}
}

func TestCommandAndRegroupOnTheWire(t *testing.T) {
	command := &mcpttinfo.AffiliationCommand{Affiliate: []string{"sip:a@x"}, Deaffiliate: []string{"sip:b@x", "sip:c@x"}}
	regroup := &mcpttinfo.Regroup{PreconfiguredGroup: "sip:p@x", URI: "sip:t@x", Groups: []string{"sip:a@x"}, Action: mcpttinfo.RegroupCreate}
	for got, want := range map[string]string{
		string(commandBody.Encode(t, command)): `<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0"><affiliate><group>sip:a@x</group></affiliate>` +
			`<de-affiliate><group>sip:b@x</group><group>sip:c@x</group></de-affiliate></command-list>`,
		string(regroupBody.Encode(t, regroup)): `<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>` +
			`<preconfig-group-id><preconfigured-group>sip:p@x</preconfigured-group></preconfig-group-id>` +
			`<mcptt-regroup-uri><mcptt-regroup-uri>sip:t@x</mcptt-regroup-uri></mcptt-regroup-uri>` +
			`<groups-for-regroup><group>sip:a@x</group></groups-for-regroup><regroup-action>create</regroup-action></mcpttregroup-Params></mcpttregroup>`,
	} {
		if !strings.HasSuffix(got, want) {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
	regroupBody.Want(t, []byte(`<mcpttregroup><mcpttregroup-Params><regroup-action>create</regroup-action><mcptt-regroup-uri>sip:t@x</mcptt-regroup-uri>`+
		`<preconfigured-group>sip:p@x</preconfigured-group><groups-for-regroup><group>sip:a@x</group></groups-for-regroup></mcpttregroup-Params></mcpttregroup>`), regroup)
}
