package serverconfig

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/testcert"
	"github.com/go-mcptt/mcptt/server"
)

const (
	spkText = "3000002a 000102030405060708090a0b0c0d0e0f 101112131415161718191A1B1C1D1E1F # ours\n"
	police  = "version: 1\ndomain: police.example\nlisten: {sip_tls: 127.0.0.1:5061}\nusers: [{id: alice}, {id: bob}]\n" // four lines
)

// partnerFiles returns the path of a configuration beside the files of a partner, saved as save says.
func partnerFiles(t testing.TB, save func(string) string) string {
	certificate, _ := testcert.New(t, "fire.example")
	fire := keytest.Must(server.Start(t.Context(), server.Config{Domain: "fire.example", SIPTLSAddress: "127.0.0.1:0", TLS: certificate}))
	defer fire.Close()
	card := keytest.Must(NewCard(keytest.Must(fire.AsPartner())))
	dir := t.TempDir()
	for name, text := range map[string]string{
		"fire.card": string(keytest.Must(json.MarshalIndent(card, "", " "))), "ca.pem": card.CA, "kms.xml": card.KMS, "police-fire.spk": spkText,
		"short.spk": spkText[:40], "csk.spk": "2" + spkText[1:], "later.card": `{"version": 2, "domain": "fire.example"}`,
		"plain.card": `{"version": 1, "domain": "fire.example", "plain": true, "addresses": ["192.0.2.1:5060"]}`,
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(save(text)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, "f")
}

func TestAPartnerIsReadFromItsCardOrKeyByKey(t *testing.T) {
	_, guide, _ := strings.Cut(read(t, "../../../docs/partners.md"), "```yaml\n")
	guide, _, _ = strings.Cut(guide, "```")
	byKeys := strings.Replace(guide, "card: fire.card", "ca: ca.pem\n    kms: kms.xml\n    addresses: [fire.example, 192.0.2.1:5061]", 1)
	path := partnerFiles(t, func(text string) string {
		return inUTF16(binary.LittleEndian, "\ufeff"+strings.ReplaceAll(text, "\n", "\r\n"))
	})
	for text, addresses := range map[string]int{guide: 1, byKeys: 2} {
		file, err := Parse(path, []byte(police+text))
		if err != nil {
			t.Fatal(err)
		}
		p := file.Server.Partners[0]
		if len(p.Addresses) != addresses || p.Authorities[0].DNSNames[0] != "fire.example" || p.KMS[0].KMSURI != "kms.fire.example" ||
			p.SPK.ID != 0x3000002a || p.SPK.Secret[15] != 0x0f || p.SPK.Rand[15] != 0x1f || len(file.Server.Groups[0].Members) != 3 {
			t.Errorf("%+v", p)
		}
		want := []server.Opening{{ID: "sip:alice@police.example"}, {ID: "sip:bob@police.example", PrivateCall: true}, {ID: "sip:patrol@police.example"}}
		if diff := cmp.Diff(want, p.Opened); diff != "" {
			t.Error(diff)
		}
		if keys := file.NeedRestart(keytest.Must(Parse(path, []byte(police)))); keys != nil {
			t.Errorf("a restart is needed for %v", keys)
		}
	}
}

func TestAllUsersCanBeOpened(t *testing.T) {
	file := keytest.Must(Parse("f", []byte(police+`partners: [{domain: f.org, plain: true, addresses: "192.0.2.1:5060",
  users: [bob, {user: "*", private_calls: true}]}]`)))
	last := map[string]bool{}
	for _, o := range file.Server.Partners[0].Opened {
		last[o.ID] = o.PrivateCall
	}
	if diff := cmp.Diff(map[string]bool{"sip:alice@police.example": true, "sip:bob@police.example": false}, last); diff != "" {
		t.Error(diff)
	}
}

func TestAPartnersMistakesAreNamed(t *testing.T) {
	path := partnerFiles(t, strings.Clone)
	const fire = "{domain: fire.example, card: fire.card"
	for text, want := range map[string]string{
		"[{card: fire.card}]":                                `the key "domain" is missing`,
		"[{domain: police.example}]":                         "is this server's own",
		"[{domain: fire.example}]":                           "give a card, or the ca",
		"[{domain: other.example, card: fire.card}]":         "the card is that of fire.example",
		"[{domain: fire.example, card: ca.pem}]":             `card: ca.pem: the file is not one that "mcptt admin card" writes`,
		"[{domain: fire.example, card: later.card}]":         "the card has version 2",
		"[{domain: fire.example, card: plain.card}]":         "the card's server has no sip_tls",
		"[{domain: fire.example, plain: true}]":              "a plain link needs addresses",
		"[" + fire + ", plain: true}]":                       "the card's addresses are for TLS",
		"[" + fire + "}, " + fire + "}]":                     "the domain fire.example is already used",
		"[" + fire + ", spk_file: short.spk}]":               "spk_file: short.spk: want an ID of 8",
		"[" + fire + ", spk_file: csk.spk}]":                 "starts with the digit 3",
		"[" + fire + ", spk_file: none}]":                    "spk_file: open ",
		"[" + fire + ", ca: kms.xml}]":                       "holds no PEM certificate",
		"[" + fire + ", kms: ca.pem}]":                       "kms: ca.pem: ",
		"[" + fire + ", certificate: ca.pem}]":               "certificate and key: ",
		"[" + fire + `, addresses: ":5061"}]`:                "addresses: want a host and a port",
		"[" + fire + ", users: carol}]":                      "there is no user sip:carol@police.example",
		"[" + fire + `, users: "sip:carol@fire.example"}]`:   "is a partner's, and not ours",
		"[" + fire + "}]\nkeys: {protection: required}":      "each partner needs an spk_file",
		"[]\ngroups: [{id: g, members: sip:c@fire.example}]": "there is no user sip:c@fire.example",
	} {
		_, err := Parse(path, []byte(police+"partners: "+text))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") || strings.Contains(err.Error(), "0a0b") {
			t.Errorf("%s\ngot  %v\nwant %s", text, err, want)
		}
	}
}

func FuzzPartnerFiles(f *testing.F) {
	f.Add([]byte(spkText))
	f.Add([]byte(read(f, filepath.Join(filepath.Dir(partnerFiles(f, strings.Clone)), "fire.card"))))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = readCard(data, new(server.Partner)) // it must only return
		if k, err := ParseSPK(data); err == nil {
			again, err := ParseSPK(FormatSPK(*k))
			if err != nil || again.ID != k.ID || !bytes.Equal(again.Secret, k.Secret) || !bytes.Equal(again.Rand, k.Rand) {
				t.Errorf("it is written as another key: %v", err)
			}
		}
	})
}

func TestAnOpenedAliasListsWhoMayActivateIt(t *testing.T) {
	const partners = `partners: [{domain: f.org, plain: true, addresses: "192.0.2.1:5060", aliases: [chief, {alias: medic, users: [USER]}]}]`
	file := keytest.Must(Parse("f", []byte(police+strings.Replace(partners, "USER", `"sip:fred@f.org"`, 1))))
	if got := file.Server.Partners[0].Opened; len(got) != 2 || got[0].ID != "sip:chief@police.example" || got[0].AliasUsers != nil ||
		got[1].ID != "sip:medic@police.example" || strings.Join(got[1].AliasUsers, " ") != "sip:fred@f.org" {
		t.Errorf("opened: %+v", got)
	}
	_, err := Parse("f", []byte(police+strings.Replace(partners, "USER", "bob", 1)))
	if err == nil || !strings.Contains(err.Error(), "is in no partner's domain") {
		t.Errorf("one of our own users: %v", err)
	}
}
