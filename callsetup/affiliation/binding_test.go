package affiliation_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/config"
)

func TestBindingAnAlias(t *testing.T) { // TS 24.379 9A.4.2.1
	r := newRig(t, affiliation.Config{ManualWatch: true})
	sent := func(texts ...string) {
		t.Helper()
		all := strings.Join(r.last.Header.Values("Accept-Contact"), "") + r.last.Header.Get("P-Preferred-Service")
		for _, part := range r.last.Body {
			all += part.ContentType + string(part.Data)
		}
		for _, text := range append(texts, "+g.3gpp.mcptt;require;explicit", "icsi-ref", "request-type>fa-group-binding-req<", ">c:1<") {
			if !strings.Contains(all, text) {
				t.Errorf("no %q in %s", text, all)
			}
		}
	}
	bind := affiliation.BindAlias{Result: 1000, Alias: "a:x", Groups: []string{"g:a", "g:b"}}
	if got := r.handle(bind); len(got) != 1 || !strings.Contains(got[0], "not active") {
		t.Errorf("binding an alias that is not active: %q", got)
	}
	r.do(affiliation.Activate{Result: 1000, Aliases: []string{"a:x"}}, "PUBLISH a:x")
	r.answer(200, "done")
	r.do(bind, "MESSAGE")
	sent("binding-ind>true<", "<binding-fa-uri", "application/resource-lists+xml", `<entry uri="g:a"`, `<entry uri="g:b"`)
	r.answer(200, "done")
	r.do(affiliation.BindAlias{Result: 1000, Alias: "a:x", Groups: []string{"g:a"}, Unbind: true}, "MESSAGE")
	sent("binding-ind>false<", "<unbinding-fa-uri", `<entry uri="g:a"`)
	r.answer(200, "done")

	r.do(affiliation.Authorized{}, "PUBLISH a:x", "MESSAGE")
	r.answer(200)
	r.answer(503)
	r.now = r.now.Add(2 * time.Second)
	r.do(affiliation.Tick{}, "MESSAGE")
	if sent("binding-ind>true<", `<entry uri="g:b"`); strings.Contains(string(r.last.Body[1].Data), "g:a") {
		t.Error("a group that was unbound is bound again")
	}
	r.answer(403, "Failed")

	r.handle(affiliation.Configure{Profile: &config.UserProfile{}})
	if got := r.handle(bind); len(got) != 1 || !strings.Contains(got[0], "binding an alias") {
		t.Errorf("binding with no right: %q", got)
	}
}
