//go:build interop && unix

package main

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/internal/testing/testcert"
)

const (
	policeStation = `version: 1
domain: police.example
users: [{id: alice, password_hash: HASH, implicit_groups: [patrol]}]
listen: {%s}
groups: [{id: patrol, members: [alice], hang_time: 10m}]
partners: []
`
	fireStation = `version: 1
domain: fire.example
users: [{id: bob, password_hash: HASH, implicit_groups: []}]
listen: {%s}
partners: []
`
)

// With TLS, the proxy's certificate is the one that each server trusts for the other.
func TestKamailioBetweenPartnersChangesNothing(t *testing.T) {
	for _, transport := range []string{"tcp", "tls"} {
		t.Run(transport, func(t *testing.T) {
			proxy, dir, listen := "127.0.0.1:"+freePort(), t.TempDir(), map[string]string{"tls": "sip_tls: 127.0.0.1:0"}[transport]
			police, fire := serveSite(t, fmt.Sprintf(policeStation, listen)), serveSite(t, fmt.Sprintf(fireStation, listen))
			kamailio := startKamailioBetween(t, dir, transport, proxy, police, fire)

			spk, trust := filepath.Join(dir, "spk"), "plain: true"
			if transport == "tls" {
				trust = "ca: " + filepath.Join(dir, "both.pem")
			}
			police.admin("spk", spk).exits(0)
			police.rewrite("members: [alice]", `members: [alice, "sip:bob@fire.example"]`)
			fire.rewrite("implicit_groups: []", `implicit_groups: ["sip:patrol@police.example"]`)
			for s, more := range map[*site]string{police: "fire.example, groups: patrol", fire: "police.example"} {
				other, _, _ := strings.Cut(more, ",")
				s.rewrite("partners: []", fmt.Sprintf(
					`partners: [{domain: %s, card: %q, addresses: %q, spk_file: %q, %s, users: [{user: "*", private_calls: true}]}]`,
					more, filepath.Join(dir, other), proxy, spk, trust))
				s.admin("reload").exits(0)
			}
			for _, s := range []*site{police, fire} {
				s.eventually("a link", func() bool { return strings.Contains(s.admin("partners").out, " up, ") })
			}

			ramp, heard := rampFile(t), filepath.Join(dir, "heard.wav")
			bob := fire.radio("bob", "--record", heard)
			police.eventually("bob's affiliation", func() bool { return strings.Count(police.admin("groups", "--json").out, "sip:bob@") > 1 })
			bob.types("wait over sip:alice@police.example", "emergency", "wait alert", "hangup")
			alice := police.radio("alice").types("call patrol pcmu", "play "+ramp, "wait emergency", "alert patrol", "wait end")
			bob.finishes().exits(0).prints("PCMU, encrypted", "has the floor", "ALERT")
			alice.finishes().exits(0).prints("EMERGENCY")
			bob.records(heard, ramp)

			log := kamailio.stops().err
			for _, line := range []string{"new: PUBLISH", "new: INVITE", "new: MESSAGE", "dialog: ACK", "dialog: INVITE", "dialog: BYE", "dialog: NOTIFY"} {
				if !strings.Contains(log, line) {
					t.Errorf("Kamailio has not logged %q", line)
				}
			}
			if strings.Contains(log, "without its route") {
				t.Error("a request left out its route")
			}
		})
	}
}

// startKamailioBetween leaves each site's card in dir under its domain, and the authorities of all three in both.pem.
func startKamailioBetween(t *testing.T, dir, transport, proxy string, police, fire *site) *job {
	own, _ := testcert.New(t, "police.example", "fire.example")
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: own.Certificates[0].Certificate[0]})
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(own.Certificates[0].PrivateKey))})
	cas := slices.Concat(must(os.ReadFile(filepath.Join(police.data, "ca.pem"))), must(os.ReadFile(filepath.Join(fire.data, "ca.pem"))))
	for name, data := range map[string][]byte{
		"proxy.pem": certificate, "proxy.key": key, "cas.pem": cas, "both.pem": slices.Concat(certificate, cas), // documents go directly
		"kamailio.cfg": must(os.ReadFile("testdata/kamailio-partners.cfg")),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	args := []string{
		reference.Tool(t, "kamailio"), "-f", filepath.Join(dir, "kamailio.cfg"), "-DD", "-E", "-Y", dir, "-w", dir, "-l", transport + ":" + proxy,
		"-A", "WITH_" + strings.ToUpper(transport),
	}
	for name, s := range map[string]*site{"police": police, "fire": fire} {
		card := filepath.Join(dir, name+".example")
		s.admin("card", card).exits(0)
		_, address, _ := strings.Cut(string(must(os.ReadFile(card))), `"addresses": [`)
		args = append(args, "-A", fmt.Sprintf(`%s="sip:%s;transport=%s"`, strings.ToUpper(name), strings.Split(address, `"`)[1], transport))
	}
	kamailio, _ := process(t, dir, args...)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("Kamailio:\n%s\npolice:\n%s\nfire:\n%s", &kamailio.err, &police.err, &fire.err)
		}
	})
	return kamailio
}
