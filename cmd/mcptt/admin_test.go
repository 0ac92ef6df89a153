package main

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server/admin"
)

func (s *site) admin(args ...string) result {
	return mcptt(s.t, "", append([]string{"admin", "--data", s.data}, args...)...)
}

// rewrite replaces text in the site's configuration.
func (s *site) rewrite(old, with string) {
	s.t.Helper()
	path := s.shows(`Users: +(.*)\n`)
	text := string(must(os.ReadFile(path)))
	if !strings.Contains(text, old) || os.WriteFile(path, []byte(strings.Replace(text, old, with, 1)), 0o600) != nil {
		s.t.Fatalf("cannot replace %q", old)
	}
}

func TestAnOperatorSeesAndEndsAnIncident(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	events := background(t, "admin", "--data", s.data, "events")
	events.eventually("the stream", func() bool { return strings.Contains(events.err.String(), "Following") })
	s.admin("calls").exits(0).prints("No calls.")
	s.admin("alerts", "--json").exits(0).prints("[]")

	alice, bob := s.radio("alice"), s.radio("bob").types("position 51.5 -0.12", "alert fire", "emergency fire", "talk")
	alice.shows("bob has the floor")
	s.admin("calls").exits(0).prints("sip:fire@mcptt.example, emergency, from sip:bob@", "UPLINK", "sip:bob@mcptt.example ", "talking", "0 lost")
	s.admin("clients").exits(0).prints("sip:alice@", "sip:fire@", "sip:bob@", "51.49999, -0.12001")
	s.admin("groups").exits(0).prints("sip:depot@", "normal", "sip:fire@", "config", "emergency", "2 ", "2 ", "sip:call")
	s.admin("alerts").exits(0).prints("emergency", "sip:bob@", "alert", "sip:bob@", "51.49999")

	s.admin("clear", "fire").exits(0)
	for _, radio := range []*job{alice, bob} {
		radio.shows("now fire, prearranged")
	}
	alice.shows("the alert of bob in fire is over")
	s.admin("clear", "fire").exits(1).complains("not found")
	var calls []admin.Call
	if err := json.Unmarshal([]byte(s.admin("calls", "--json").out), &calls); err != nil || len(calls) != 1 || calls[0].Level != "normal" {
		t.Fatalf("%+v, %v", calls, err)
	}
	s.admin("end", calls[0].ID).exits(0)
	alice.shows("ended: administrator-action")

	s.admin("revoke", "bob").exits(0).prints("Revoked sip:bob@mcptt.example on urn:uuid:", "change the password")
	if out := s.admin("clients").out; strings.Contains(out, "bob") {
		t.Errorf("still in service:\n%s", out)
	}
	s.admin("users").exits(0).prints("sip:bob@", "urn:uuid:")
	s.admin("reinstate", "bob").exits(0).prints("can log in")

	dir := filepath.Join(t.TempDir(), "keys")
	s.admin("keys", dir, "--user", "alice").exits(0)
	var documents []*kms.Response
	for _, name := range []string{"init.xml", "keyprov.xml"} {
		documents = append(documents, must(kms.ParseResponse(must(os.ReadFile(filepath.Join(dir, name))))))
	}
	if sets := must(kms.NewKeyring(documents...)).KeySets; len(sets) != 10 || sets[0].URI != "sip:mcptt@mcptt.example" {
		t.Errorf("%d key sets, want two periods of the server's four and of alice", len(sets))
	}
	events.shows(`(?s)login user="sip:alice.* revoked user="sip:bob.* keys .* admin status=200 action="POST /v1/keys"`)
	events.stops().exits(0)
}

func TestReloadSaysWhatChangedOrIsWrong(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	s.admin("reload").exits(0).prints("No user")
	s.rewrite("groups:\n", "  - {id: carol}\nmedia: {max_legs: 50}\ngroups:\n  - {id: yard, members: [dave]}\n")
	s.admin("reload").exits(1).complains("site.yaml:8: ", "there is no user sip:dave@")
	if out := s.admin("users").out; strings.Contains(out, "carol") {
		t.Errorf("a file with a mistake has changed the users:\n%s", out)
	}
	s.rewrite("dave", "carol")
	s.admin("reload").exits(0).prints("user sip:carol@mcptt.example added", "group sip:yard@mcptt.example added", "media.max_legs needs a restart")
	s.rewrite("media:", "domain: example.org\nmedia:")
	s.admin("reload").exits(1).complains("domain", "restart")
	s.stops().exits(0).complains("needs a restart", "setting=media.max_legs")
	s.admin("calls").exits(1).complains("no server runs in " + s.data)
}

func TestTheAdminRoutesByHTTPSNeedTheToken(t *testing.T) {
	t.Parallel()
	token, other := tempFile(t, "token", []byte("\ufeff"+strings.Repeat("a", 32)+"\r\n")), tempFile(t, "other", bytes.Repeat([]byte("b"), 32))
	s := serveSite(t, station+"admin: {listen: '127.0.0.1:0', token_file: '"+token+"'}\n")
	url := s.shows(`Admin: +(\S+)`)
	remotely := func(token string) result {
		return mcptt(t, "", "admin", "users", "--server", url, "--ca", filepath.Join(s.data, "ca.pem"), "--token-file", token)
	}
	remotely(token).exits(0).prints("sip:alice@")
	remotely(other).exits(1).complains("no valid admin token")
	s.get(url + "/v1/users").exits(401)
	s.get(s.url + "/v1/users").exits(404)
	s.rewrite(token, other)
	s.admin("reload").exits(0).prints("admin tokens changed")
	remotely(token).exits(1)
	remotely(other).exits(0)
	s.rewrite(other, tempFile(t, "weak", []byte("secret")))
	s.admin("reload").exits(1).complains("at least 32 characters")
}

func TestALostStoreIsRefusedUntilItIsRestored(t *testing.T) {
	t.Parallel()
	// Too deep for a socket's address, where the system has a way round that.
	data := filepath.Join(t.TempDir(), strings.Repeat("d", map[bool]int{false: 1, true: 120}[runtime.GOOS == "linux"]))
	backup, key := filepath.Join(t.TempDir(), "backup.tar"), tempFile(t, "key", []byte(strings.Repeat("k", 64)+"\n"))
	s := siteOf(background(t, serveArgs(data, "--key-file", key)...), data)
	password, ca := s.shows(`--user bob --password (\S+)`), must(os.ReadFile(filepath.Join(data, "ca.pem")))
	s.admin("backup", filepath.Join(data, "mcptt.db")).exits(1).complains("the store itself")
	s.admin("backup", backup).exits(0)
	s.admin("restore", backup).exits(1).complains("stop the server")
	s.stops().exits(0)
	mcptt(t, "", serveArgs(data)...).exits(1).complains("encrypted", "--key-file")

	for _, lost := range [][]string{{"mcptt.db"}, {"mcptt.db.made", "mcptt.yaml"}} { // the first release left no marker
		for _, name := range lost {
			os.Remove(filepath.Join(data, name))
		}
		mcptt(t, "", serveArgs(data)...).exits(1).complains("mcptt.db is missing", "restore", "afresh", "ca.pem")
	}
	whole := must(os.ReadFile(backup))
	s.admin("restore", tempFile(t, "cut.tar", whole[:len(whole)/2])).exits(1).complains("damaged")
	s.admin("restore", backup).exits(0)
	s.admin("decrypt", "--key-file", key).exits(0)
	plain := must(os.ReadFile(filepath.Join(data, "mcptt.db")))
	var zipped bytes.Buffer
	zip := gzip.NewWriter(&zipped)
	must(zip.Write(whole))
	zip.Close()
	s.admin("restore", tempFile(t, "cut.tar.gz", zipped.Bytes()[:zipped.Len()-4])).exits(1).complains("damaged")
	for _, aside := range []string{"mcptt.db.before-restore.\n", "mcptt.db.before-restore.2.\n"} {
		s.admin("restore", tempFile(t, "backup.tar.gz", zipped.Bytes())).exits(0).prints(aside)
		s.admin("decrypt", "--key-file", key).exits(0)
	}
	if !bytes.Equal(plain, must(os.ReadFile(filepath.Join(data, "mcptt.db.before-restore")))) {
		t.Error("the second restore has lost what the first put aside")
	}
	s = siteOf(background(t, serveArgs(data)...), data)
	s.connect("bob", password)
	if !bytes.Equal(ca, must(os.ReadFile(filepath.Join(data, "ca.pem")))) {
		t.Error("the authority has changed")
	}
}

func TestAdminUsage(t *testing.T) {
	for want, args := range map[string][]string{
		"give a command":    {},
		`no command "call"`: {"call"},
		"needs a USER":      {"revoke"},
		"unexpected":        {"calls", "now"},
		"takes no --device": {"end", "fire", "--device", "x"},
		"--device is empty": {"revoke", "bob", "--device", ""},
		"https URL":         {"calls", "--server", "http://127.0.0.1:1", "--token-file", "x"},
	} {
		mcptt(t, "", append([]string{"admin"}, args...)...).exits(2).complains(want)
	}
}

func TestTheVersionNamesTheCommit(t *testing.T) {
	fromGit := []debug.BuildSetting{{Key: "vcs.revision", Value: "77603d8abcde0123456789"}, {Key: "vcs.modified", Value: "true"}}
	for want, info := range map[string]*debug.BuildInfo{
		"commit 77603d8abcde (modified)": {Settings: fromGit},
		"commit 77603d8abcde":            {Main: debug.Module{Version: "v0.0.0-20270102030405-77603d8abcde"}},
		"commit unknown":                 {},
	} {
		if got := versionLine(info); !strings.HasSuffix(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
