package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/server"
)

// linkSites does what docs/partners.md tells two operators to do.
func linkSites(t *testing.T) (police, fire *site) {
	const config = "%sdomain: %s\nlisten: {sip_tls: 127.0.0.1:0}\npartners: []\n"
	police, fire = serveSite(t, fmt.Sprintf(config, station, "police.example")), serveSite(t, fmt.Sprintf(config, station, "fire.example"))
	police.admin("partners").exits(0).prints("No partners.")
	dir := t.TempDir()
	spk := filepath.Join(dir, "shared.spk")
	police.admin("spk", spk).exits(0).prints("It is a secret")
	for domain, sites := range map[string][2]*site{"fire.example": {police, fire}, "police.example": {fire, police}} {
		card := filepath.Join(dir, domain)
		sites[1].admin("card", card).exits(0).prints("Wrote ")
		sites[0].rewrite("partners: []", fmt.Sprintf(
			`partners: [{domain: %s, card: %q, spk_file: %q, users: [{user: "*", private_calls: true}]}]`, domain, card, spk))
		sites[0].admin("reload").exits(0).prints("partner " + domain + " added")
	}
	for _, s := range []*site{police, fire} {
		s.eventually("a link", func() bool { return strings.Contains(s.admin("partners").out, " up, ") })
	}
	police.admin("spk", spk).exits(exitFailed).complains("is there already")
	return police, fire
}

func TestTwoOperatorsLinkTheirServers(t *testing.T) {
	police, fire := linkSites(t)
	police.admin("partners").exits(0).prints("fire.example", "TLS, SPK 3")
	police.admin("reload").exits(0).prints("No user")
	police.get(police.url + "/metrics").exits(200).prints(`mcptt_link_up{partner="fire.example"} 1`)

	fire.stops()
	var links []server.Link
	police.eventually("the link's end", func() bool {
		return json.Unmarshal([]byte(police.admin("partners", "--json").out), &links) == nil && !links[0].Up
	})
	if links[0].Failures == 0 || links[0].Cause == "" {
		t.Errorf("%+v", links)
	}
	police.get(police.url + "/metrics").exits(200).prints(`mcptt_link_up{partner="fire.example"} 0`)
	police.stops()
	var audit []byte
	for _, file := range must(filepath.Glob(filepath.Join(police.data, "audit*.jsonl"))) {
		audit = append(audit, must(os.ReadFile(file))...)
	}
	if want := `"kind":"link_down","partner":"fire.example"`; !strings.Contains(string(audit), want) {
		t.Errorf("the audit log lacks %s:\n%s", want, audit)
	}
}
