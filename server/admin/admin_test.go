package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/store"
)

const alice, bob, dave = "sip:alice@mcptt.example", "sip:bob@mcptt.example", "sip:dave@mcptt.example"

// A desk is a service with a store, and a configuration that the test can change.
type desk struct {
	testing.TB
	*Service
	cfg server.Config
}

func openDesk(tb testing.TB) *desk {
	file, err := store.Open(filepath.Join(tb.TempDir(), "mcptt.db"))
	if err != nil {
		tb.Fatal(err)
	}
	host := new(memnet.Network).Host("192.0.2.1")
	d := &desk{TB: tb, cfg: server.Config{
		SIPAddress: "192.0.2.1:5060", ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial,
		Users: []server.User{{ID: alice}, {ID: bob}}, Store: file,
	}}
	d.restart()
	tb.Cleanup(func() {
		d.Server().Close()
		file.Close()
	})
	return d
}

func (d *desk) restart() {
	d.Helper()
	if d.Service != nil {
		d.Server().Close()
	}
	var err error
	d.Service, err = Start(d.Context(), d.cfg, Config{Load: func() (Loaded, error) { return Loaded{Provisioning: d.cfg.Provisioning()}, nil }})
	if err != nil {
		d.Fatal(err)
	}
}

// ask also holds the status to those that openapi.yaml lists for the route.
func (d *desk) ask(request, body string, status int, says string) {
	d.Helper()
	method, path, _ := strings.Cut(request, " ")
	req, res := httptest.NewRequest(method, path, strings.NewReader(body)), httptest.NewRecorder()
	d.Handler().ServeHTTP(res, req)
	if res.Code != status || !strings.Contains(res.Body.String(), says) {
		d.Fatalf("%s: got %d %s\nwant %d with %s", request, res.Code, res.Body, status, says)
	}
	_, pattern := d.mux.Handler(req)
	_, operations := readOpenAPI(d)
	if _, listed := operations[pattern].Responses[fmt.Sprint(status)]; !listed {
		d.Errorf("openapi.yaml lists no %d for %s", status, pattern)
	}
}

func TestEntriesOutlastAReloadAndARestart(t *testing.T) {
	d := openDesk(t)
	doc, _ := readOpenAPI(t)
	example := func(name string) string {
		body, _ := json.Marshal(doc.Components.Schemas[name].Examples[0])
		return string(body)
	}
	d.ask("PUT /v1/users/dave", example("UserEntry"), 200, "user "+dave+" added")
	d.ask("PUT /v1/groups/rescue", example("GroupEntry"), 200, "group sip:rescue@mcptt.example added")
	key := func() string {
		records, _ := d.cfg.Store.Load()
		return string(records["groups/sip:rescue@mcptt.example"])
	}
	before := key()
	d.ask("POST /v1/reload", "", 200, `{"changes":[]}`)
	d.restart()
	d.ask("GET /v1/users", "", 200, `{"id":"`+dave+`","name":"Dave","origin":"api"`)
	if key() != before || before == "" {
		t.Error("the group has lost its key")
	}

	// The file drops a member, and takes over a user.
	d.cfg.Users = []server.User{{ID: alice}, {ID: dave, Name: "David"}}
	d.ask("POST /v1/reload", "", 200, dave+" taken over")
	d.ask("GET /v1/groups", "", 200, `"origin":"api","members":["`+alice+`"]`)
	d.cfg.Users = d.cfg.Users[:1]
	d.restart()
	d.ask("DELETE /v1/users/dave", "", 404, "not found")
	d.ask("DELETE /v1/groups/rescue", "", 200, "removed")
	d.restart()
	d.ask("GET /v1/groups", "", 200, "[]")
}

func TestARefusedRequestChangesNothing(t *testing.T) {
	d := openDesk(t)
	d.ask("PUT /v1/users/dave", "\ufeff"+`{"name": "Dave \ud83d\ude92 <b>: #1"}`, 200, "added")
	for _, tc := range []struct {
		request, body string
		status        int
		says          string
	}{
		{"PUT /v1/users/alice", `{}`, 409, "change it there"},
		{"DELETE /v1/users/alice", ``, 409, "change it there"},
		{"PUT /v1/groups/dave", `{}`, 409, "among the users"},
		{"PUT /v1/users/erin", `{"colour": 1}`, 422, `unknown key \"colour\"`},
		{"PUT /v1/users/erin", `{"password_hash": "plain"}`, 422, "bcrypt"},
		{"PUT /v1/users/erin", `{"mcdata_id": "alice"}`, 422, "same MCData ID"},
		{"PUT /v1/users/gms", `{}`, 422, "identity of the server"},
		{"PUT /v1/users/erin", `{"id": "fred"}`, 400, "path"},
		{"PUT /v1/users/erin", `{} {}`, 400, "one JSON object"},
		{"PUT /v1/users/erin", `null`, 400, "one JSON object"},
		{"PUT /v1/users/erin", `{"name": "` + strings.Repeat("e", maxBody) + `"}`, 413, "1 MB"},
		{"PUT /v1/groups/g", `{"members": ["nobody"]}`, 422, "no user"},
		{"PUT /v1/groups/g", `{"talkers": 2, "dual_floor": true}`, 422, "exclude each other"},
		{"DELETE /v1/groups/g", ``, 404, "not found"},
		{"DELETE /v1/calls/g", ``, 404, "not found"},
		{"DELETE /v1/alerts/g", ``, 404, "not found"},
		{"POST /v1/users/nobody/revoke", ``, 404, "not found"},
		{"POST /v1/users/bob/revoke?device=", ``, 400, "empty"},
		{"POST /v1/users/bob/revoke?devise=x", ``, 400, "only device=ID"},
		{"POST /v1/users/bob/revoke?device=%zz", ``, 400, "only device=ID"},
		{"POST /v1/users/bob/revoke?device=x&device=y", ``, 400, "one device"},
		{"POST /v1/users/bob/reinstate?device=", ``, 400, "empty"},
		{"POST /v1/keys?users=bob", ``, 400, "only user=ID"},
		{"PUT /v1/users/erin", "{\"name\": \"Ren\xe9\"}", 400, "not UTF-8"},
		{"POST /v1/users/bob/reinstate", ``, 404, "not found"},
		{"POST /v1/keys?user=nobody", ``, 404, "not found"},
		{"GET /v1/backup", ``, 501, "does not offer"},
	} {
		d.ask(tc.request, tc.body, tc.status, tc.says)
	}
	d.cfg.Groups = []server.Group{{ID: "sip:g@mcptt.example", Members: []server.Member{{User: "sip:nobody@mcptt.example"}}}}
	d.ask("POST /v1/reload", "", 422, "is not a user")
	d.cfg.Groups = nil
	d.restart()
	if users := d.Server().Users(); len(users) != 3 || users[2].Name != "Dave 🚒 <b>: #1" || len(d.Server().Groups()) > 0 {
		t.Errorf("%+v", users)
	}
}

func TestAWithdrawnTokenEndsItsEventStream(t *testing.T) {
	d := openDesk(t)
	tokens := make(chan []string, 3)
	web := httptest.NewServer(d.HandlerWithTokens(func() []string { return <-tokens }))
	defer web.Close()
	req, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, web.URL+"/v1/events", nil)
	req.Header.Set("Authorization", "bearer second")
	tokens <- []string{"first", "second"}
	tokens <- []string{"second"}
	tokens <- []string{"first"}
	res, err := web.Client().Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	for range 2 {
		d.ask("POST /v1/users/bob/revoke", "", 200, `"devices":[]`)
	}
	var ev server.Event
	stream := json.NewDecoder(res.Body)
	if err := stream.Decode(&ev); err != nil || ev.Kind != server.EventRevoked || ev.User != bob {
		t.Errorf("%+v, %v", ev, err)
	}
	if err := stream.Decode(&ev); !errors.Is(err, io.EOF) {
		t.Errorf("the stream goes on with %+v, %v", ev, err)
	}
}

func FuzzSetEntry(f *testing.F) {
	d := openDesk(f)
	f.Add("users/erin", `{"rights": ["standard"], "aliases": "chief"}`)
	f.Add("groups/g", `{"members": [{"user": "alice"}], "<<": {"name": "x"}}`)
	f.Fuzz(func(t *testing.T, path, body string) {
		req, res := httptest.NewRequest(http.MethodPut, "/", strings.NewReader(body)), httptest.NewRecorder()
		req.URL.Path = "/v1/" + path
		d.Handler().ServeHTTP(res, req)
		if res.Code >= 500 {
			t.Errorf("%d %s", res.Code, res.Body)
		}
	})
}
