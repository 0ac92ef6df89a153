package server_test

import (
	"bytes"
	"errors"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/store"
)

const (
	xcapFire, xcapFlood = "sip:fire@mcptt.example", "sip:flood@mcptt.example"
	xcapFloodDocument   = `<group xmlns="urn:oma:xml:poc:list-service"><list-service uri="` + xcapFlood + `"><list>` +
		`<entry uri="` + portalAlice + `"/><entry uri="` + portalBob + `"/></list></list-service></group>`
)

var xcapFloodPath = config.NewGroupPath("sip:groups@mcptt.example", "flood.xml")

// xcapConfig makes alice a dispatcher, and the only member of fire.
func xcapConfig() server.Config {
	cfg := portalConfig()
	cfg.Users[0].Rights = server.DispatcherRights()
	cfg.Groups = []server.Group{{ID: xcapFire, Members: []server.Member{{User: portalAlice}}}}
	return cfg
}

func (p *portal) tokenOf(user string) string {
	p.Helper()
	token, err := p.IssueToken(user)
	p.check(err)
	return token
}

func (p *portal) xcap(method string, path config.Path, token, group string) *httptest.ResponseRecorder {
	req, res := httptest.NewRequest(method, "/xcap-root/"+path.String(), strings.NewReader(group)), httptest.NewRecorder()
	if req.Header.Set("Content-Type", config.GroupContentType); token != "" {
		req.Header.Set("Authorization", "Bearer "+token)
	}
	p.Handler().ServeHTTP(res, req)
	return res
}

func TestDocumentsNeedTheRightToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := openPortal(t, xcapConfig())
		alice, bob := p.tokenOf(portalAlice), p.tokenOf(portalBob)
		forged := openPortal(t, xcapConfig()).tokenOf(portalAlice)
		scoped := func(scope string) string {
			return p.tokens(p.code("alice", "a", "scope", "openid 3gpp:mc:"+scope)).Access
		}
		cms, gms := scoped("ptt_config_management_service"), scoped("ptt_group_management_service")
		for path, wrongScope := range map[config.Path]string{config.UserProfilePath(portalAlice, 0): gms, config.GroupPath(xcapFire): cms} {
			p.want("no token", p.xcap("GET", path, "", ""), 403)
			p.want("a forged token", p.xcap("GET", path, forged, ""), 401)
			p.want("the other server's scope", p.xcap("GET", path, wrongScope, ""), 403)
			p.want("another user", p.xcap("GET", path, bob, ""), 403)
			if res := p.want("the user", p.xcap("GET", path, alice, ""), 200); res.Header().Get("ETag") == "" {
				t.Errorf("%v has no ETag", path)
			}
		}
		p.want("creating with the CMS's scope", p.xcap("PUT", xcapFloodPath, cms, xcapFloodDocument), 403)
		p.want("creating without the right", p.xcap("PUT", xcapFloodPath, bob, xcapFloodDocument), 403)
		p.want("too large a document", p.xcap("PUT", xcapFloodPath, gms, xcapFloodDocument+strings.Repeat(" ", 8<<20)), 413)
		p.want("creating", p.xcap("PUT", xcapFloodPath, gms, xcapFloodDocument), 201)
		time.Sleep(2 * time.Hour)
		p.want("an expired token", p.xcap("GET", config.GroupPath(xcapFire), alice, ""), 401)
	})
}

// A brittleStore fails on demand.
type brittleStore struct {
	server.Store
	broken atomic.Bool
}

var errBrittle = errors.New("the disk is full")

func (s *brittleStore) Save(changes map[string][]byte) error {
	if s.broken.Load() {
		return errBrittle
	}
	return s.Store.Save(changes)
}

func TestGroupsAndKeysAreInTheFileBeforeTheyAreAcknowledged(t *testing.T) {
	file, err := store.Open(filepath.Join(t.TempDir(), "store"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	disk := &brittleStore{Store: file}
	start := func() *portal {
		cfg := xcapConfig()
		cfg.Store = disk
		return openPortal(t, cfg)
	}
	p := start()
	record := func() []byte {
		records, err := file.Load()
		p.check(err)
		return records["groups/"+xcapFlood]
	}
	alice := p.tokenOf(portalAlice)
	disk.broken.Store(true)
	p.want("creating on a full disk", p.xcap("PUT", xcapFloodPath, alice, xcapFloodDocument), 500)
	p.want("what was not created", p.xcap("GET", xcapFloodPath, alice, ""), 404)
	if err := p.SetGroup(server.Group{ID: xcapFire}); !errors.Is(err, errBrittle) {
		t.Errorf("a rekey on a full disk: %v", err)
	}
	disk.broken.Store(false)
	etag := p.want("creating", p.xcap("PUT", xcapFloodPath, alice, xcapFloodDocument), 201).Header().Get("ETag")
	created := record()
	p.Close()

	p = start()
	if res := p.want("after a restart", p.xcap("GET", config.GroupPath(xcapFlood), alice, ""), 200); res.Header().Get("ETag") != etag || !bytes.Equal(record(), created) {
		t.Errorf("the restart has changed %s to %s", created, record())
	}
	if p.check(p.RemoveUser(portalBob)); bytes.Contains(record(), []byte(portalBob)) {
		t.Errorf("a removed user is still in %s", record())
	}
	if p.check(p.RemoveGroup(xcapFlood)); record() != nil {
		t.Error("a removed group is still stored")
	}
}
