package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"
)

// patientTarget is slow to give up, so that a busy machine only makes a test slower.
const patientTarget = "version: 1\ntester: {patience: 1m}\n"

// The quick selection. Each of its steps waits for the one before, and none races a timer of the server.
func TestConformPassesOurServerAsAnotherProcess(t *testing.T) {
	t.Setenv(asCommand, "1")
	folder := filepath.Join(t.TempDir(), "new folder")
	mcptt(t, "", "conform", "--self", "--report", folder, "server/6.2.7", "server/6.3.2", "mcdata/5.6").exits(0).
		prints("3 cases: 3 pass, 0 fail", "report.html")
	in := func(name string) string { return filepath.Join(folder, name) }
	read := func(name string) string { return string(must(os.ReadFile(in(name)))) }

	const run = "server-6.2.7-protected"
	inOrder(t, read("report.html"), []string{`href="` + run + `.html"`, `href="` + run + `.pcap"`, "user1_password=(hidden)"})
	inOrder(t, read(run+".html"), []string{"first-to-answer", "183 Session Progress", "Floor Idle",
		"Outside any call", `sip up" style="--at: 2">REGISTER`})
	inOrder(t, read("mcdata-5.6-clear.html"),
		[]string{`sip up" style="--at: 0">MESSAGE`, `sip" style="--at: 1">MESSAGE`, `sip up" style="--at: 1">200 OK`})
	if text := read("report.json"); strings.Contains(text, "password of") || strings.Contains(text, "465b5ce8") {
		t.Error("the report has the users' secrets")
	}
	mcptt(t, "", "check", in(run+".pcap")).prints("under unknown keys")
	r := mcptt(t, "", "check", "--keys", in(run+".init.xml"), "--keys", in(run+".keyprov.xml"), in(run+".pcap")).exits(0).prints("1 call")
	if strings.Contains(r.out, "unknown keys") {
		t.Errorf("the keys do not open the capture:\n%s", r.out)
	}
}

// configFromPrint does an operator's work: it knows only what --provision has printed.
func configFromPrint(printed string) string {
	row := func(section, name string) string {
		return regexp.MustCompile(`(?m)^  ` + regexp.QuoteMeta(name) + `  +(.*)$`).FindStringSubmatch(section)[1]
	}
	config := fmt.Sprintf("version: 1\ndomain: %s\nlogin: {apps: [{id: %q, redirect_uris: [%q]}]}\n",
		row(printed, "domain and realm"), row(printed, "OAuth client"), row(printed, "its redirect URI"))
	config += fmt.Sprintf("service: {mcptt_psi: %q, mcdata_psi: %q, priority_levels: %s, talk_limit: %s, emergency_priority: %s}\n",
		row(printed, "MCPTT PSI"), row(printed, "MCData PSI"), row(printed, "floor priority levels"), row(printed, "talk limit (T2)"),
		row(printed, "emergency Resource-Priority"))
	var users, subscribers, members string
	for _, found := range regexp.MustCompile(`User (\S+)\n(?:  .*\n)+`).FindAllStringSubmatch(printed, -1) {
		user, id := found[0], found[1]
		hash := must(bcrypt.GenerateFromPassword([]byte(row(user, "password")), bcrypt.MinCost))
		users += fmt.Sprintf("  - {id: %q, mcdata_id: %q, login: %q, password_hash: %q, rights: dispatcher, implicit_groups: [%q]}\n",
			id, row(user, "MCData ID"), row(user, "login name"), hash, row(user, "implicitly affiliated to"))
		credentials := fmt.Sprintf("sim: {k: %q, op: %q}", row(user, "AKA key K"), row(user, "AKA operator key OP"))
		subscribers += fmt.Sprintf("{id: %q, private_id: %q, %s}, ", row(user, "public user identity"),
			row(user, "private user identity"), credentials)
		members += fmt.Sprintf("{user: %q, priority: %s}, ", id, row(printed, "their floor priority"))
	}
	group := regexp.MustCompile(`Group (\S+)`).FindStringSubmatch(printed)[1]
	return config + fmt.Sprintf("users:\n%ssip: {subscribers: [%s]}\ngroups: [{id: %q, protected: %s, members: [%s]}]\n",
		users, subscribers, group, row(printed, "protect-media"), members)
}

func TestConformPassesAServerProvisionedFromItsPrint(t *testing.T) {
	t.Parallel()
	const accounts = `  domain: fire.example
  psi: sip:ptt@fire.example
  app: lab
  group: sip:station@fire.example
  users:
    - {id: "sip:ann@fire.example", public_id: "sip:+15550100@ims.example", private_id: "001@ims.example", username: ann, password: "a & b",
       sim: {k: 0102030405060708090a0b0c0d0e0f10, op: a102030405060708090a0b0c0d0e0f10}}
`
	file := func(server string) string {
		return tempFile(t, "target.yaml", []byte(patientTarget+"user: {lacks: release-sessions}\nserver:\n"+server+accounts))
	}
	printed := mcptt(t, "", "conform", "--target", file("  sip: 127.0.0.1:9\n"), "--provision").exits(0).
		prints("sip:ptt@fire.example", "a & b", "User sip:user-b@fire.example", "For server/6.2 alone",
			"chat=yes", "For server/6.4.2 alone", "talkers=2").out
	s := serveSite(t, configFromPrint(printed))
	path := file(s.asTarget())

	// The second run of 5.2 can create its groups only if the first has cleared up.
	r := mcptt(t, "", "conform", "--target", path, "mcdata/5.2", "mcdata/5.4").exits(0).
		prints("must be provisioned", "pass           mcdata/5.2", "not applicable mcdata/5.4", "lacks release-sessions")
	if strings.Contains(r.out, "a & b") || strings.Contains(r.out, "0a0b0c0d") {
		t.Errorf("a run prints secrets:\n%s", r.out)
	}
}

// The second run would be told of the first one's emergency, if that were left standing.
func TestConformAsksAPersonForACasesSettings(t *testing.T) {
	t.Parallel()
	file := func(server string) string {
		return tempFile(t, "target.yaml", []byte(patientTarget+"server:\n"+server))
	}
	printed := mcptt(t, "", "conform", "--target", file("  sip: 127.0.0.1:9\n"), "--provision").exits(0).out
	s := serveSite(t, strings.Replace(configFromPrint(printed), "protected:", "chat: true, protected:", 1))
	mcptt(t, "\n\n\n\n", "conform", "--target", file(s.asTarget()), "server/6.2").exits(0).
		complains("(chat=yes), then press Enter", "(chat=no), then press Enter").prints("not checked: the security agreement")
}

// asTarget returns the keys of a target file that say where the server is.
func (s *site) asTarget() string {
	address := regexp.MustCompile(`[\d.]+:\d+`).FindString(s.sip)
	return fmt.Sprintf("  sip: %s\n  https: %s\n  trust: %q\n", address, s.url, filepath.Join(s.data, "ca.pem"))
}

func TestConformRefusesMistakesAboutServersAndReports(t *testing.T) {
	mcptt(t, "", "conform", "--self", "--provision").exits(2).complains("--provision goes with --target")
	client := tempFile(t, "target.yaml", []byte("version: 1\nclient:\n"))
	mcptt(t, "", "conform", "--target", client, "--provision").exits(1).complains("nothing to provision")
	mcptt(t, "", "conform", "--self", "--report", client, "server/6.2.7").exits(1).complains("--report:", "target.yaml")
	for server, complaint := range map[string]string{
		"{https: https://127.0.0.1:9}":                                                      `the key "sip" is missing`,
		"{sip: 127.0.0.1:9, transport: sctp}":                                               "transport",
		"{sip: 127.0.0.1:9, trust: target.yaml}":                                            "has no PEM certificate",
		"{sip: 127.0.0.1:9, users: [{id: 'sip:a@b'}]}":                                      `give sip:a@b a "password" or a "token"`,
		"{sip: 127.0.0.1:9, users: [{id: 'sip:a@b', token: 'a b'}]}":                        "an access token",
		"{sip: 127.0.0.1:9, users: [{id: 'sip:a@b', token: a}, {id: 'sip:a@b', token: a}]}": "is there twice",
	} {
		path := tempFile(t, "target.yaml", []byte("version: 1\nserver: "+server+"\n"))
		mcptt(t, "", "conform", "--target", path, "--provision").exits(1).complains("target.yaml:2:", complaint)
	}
}

func TestTheExampleDescribesAServer(t *testing.T) {
	head, server, _ := strings.Cut(mcptt(t, "", "conform", "--init").out, "# server:\n")
	text := head + "server:\n" + regexp.MustCompile(`(?m)^# `).ReplaceAllString(server, "")
	mcptt(t, "", "conform", "--target", tempFile(t, "target.yaml", []byte(text)), "--provision").exits(0).
		prints("User sip:user-a@example.org", "User sip:user-b@example.org", "digest with the password", "User sip:user-c@example.org")
}
