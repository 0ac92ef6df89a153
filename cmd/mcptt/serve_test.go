package main

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/bbolt"
	"golang.org/x/crypto/bcrypt"

	"github.com/go-mcptt/mcptt/internal/testing/testcert"
	"github.com/go-mcptt/mcptt/server/store"
)

func serveArgs(data string, more ...string) []string {
	return append(append([]string{"serve", "--data", data}, onFreePorts...), more...)
}

func TestAMistakeCreatesNothing(t *testing.T) {
	data := filepath.Join(t.TempDir(), "data")
	wrong := siteConfig(t, station+"  - {id: rail, members: [dave]}\n")
	mcptt(t, "", serveArgs(data, "--config", wrong)...).exits(1).complains("site.yaml:8: members: there is no user sip:dave@")
	mcptt(t, "", serveArgs(data, "--config", wrong+".gone")...).exits(1).complains("site.yaml.gone")
	mcptt(t, "", serveArgs(data, "--config", siteConfig(t, station), "--check")...).exits(0).prints("Users: 2. Groups: 2.")
	mcptt(t, "", serveArgs(data, "--sip", "5060")...).exits(2).complains("--sip: want a host and a port")
	mcptt(t, "", serveArgs(data, "--config", wrong, "--new-passwords")...).exits(2)
	if _, err := os.Stat(data); err == nil {
		t.Error("the data folder exists")
	}
}

func TestPasswordsOutlastAFailedStartARestartAndBeingLost(t *testing.T) {
	t.Parallel()
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	data := t.TempDir()
	mcptt(t, "", serveArgs(data, "--http", taken.Addr().String())...).exits(1).complains("HTTP", taken.Addr().String())

	first := siteOf(background(t, serveArgs(data)...), data)
	password, authority := first.shows(`bob --password (\S+)`), must(os.ReadFile(filepath.Join(data, "ca.pem")))
	first.stops().exits(0)
	for _, file := range must(filepath.Glob(filepath.Join(data, "*"))) {
		if bytes.Contains(must(os.ReadFile(file)), []byte(password)) || strings.Contains(first.err.String(), password) {
			t.Errorf("the password is in %s or in the log", file)
		}
	}

	second := siteOf(background(t, serveArgs(data)...), data)
	mcptt(t, "", second.login("bob", "--password", password)...).exits(0).prints("ready as sip:bob@")
	second.stops().exits(0).prints("--user alice\n", "--new-passwords")

	config := filepath.Join(data, "mcptt.yaml")
	const edit = "  - id: rail # mine\n    members: [bob]\n"
	if err := os.WriteFile(config, append(must(os.ReadFile(config)), edit...), 0o600); err != nil {
		t.Fatal(err)
	}
	third := siteOf(background(t, serveArgs(data, "--new-passwords")...), data)
	mcptt(t, "", third.login("bob", "--password", password)...).exits(1).complains("password was refused")
	mcptt(t, "", third.login("bob", "--password", third.shows(`bob --password (\S+)`))...).exits(0).prints("rail")
	if !bytes.HasSuffix(must(os.ReadFile(config)), []byte(edit)) || !bytes.Equal(must(os.ReadFile(filepath.Join(data, "ca.pem"))), authority) {
		t.Error("the operator's edit is lost, or the authority has changed")
	}
}

func TestAFolderInUseOrOfAnotherConfigurationIsRefused(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	config := siteConfig(t, station)
	mcptt(t, "", serveArgs(s.data, "--config", config)...).exits(1).complains("another server has the file open")
	mcptt(t, "", serveArgs(t.TempDir(), "--config", config, "--sip", s.sip)...).exits(1).complains("SIP", s.sip)
	s.stops().exits(0)
	mcptt(t, "", serveArgs(s.data)...).exits(1).complains("was last used with", "site.yaml")
}

func TestANewerOrDamagedStoreIsRefusedUntouched(t *testing.T) {
	data, config := t.TempDir(), siteConfig(t, station)
	path := filepath.Join(data, "mcptt.db")
	refused := func(why string) {
		t.Helper()
		before := must(os.ReadFile(path))
		mcptt(t, "", serveArgs(data, "--config", config)...).exits(1).complains(path, why)
		if !bytes.Equal(before, must(os.ReadFile(path))) || len(must(os.ReadDir(data))) != 1 {
			t.Error("the folder has changed")
		}
	}
	must(store.Open(path)).Close()
	db := must(bbolt.Open(path, 0o600, &bbolt.Options{NoFreelistSync: true}))
	err := db.Update(func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte("format")).Put([]byte("version"), []byte{0, 0, 1, 0})
	})
	if db.Close(); err != nil {
		t.Fatal(err)
	}
	refused("newer release")
	if err := os.Truncate(path, 5000); err != nil {
		t.Fatal(err)
	}
	refused("damaged")
}

func TestHealthMetricsAndAShutdownThatEndsCalls(t *testing.T) {
	t.Parallel()
	s := serveSite(t, station)
	s.get(s.url + "/healthz").exits(200).prints("ok")
	bob := s.radio("bob").types("wait end")
	s.radio("alice").types("call fire", "talk").shows("you have the floor")
	bob.shows("alice has the floor")
	metrics := s.get(s.url+"/metrics").exits(200).prints("go_goroutines", "\nmcptt_call_legs 2\n", "\nmcptt_calls 1\n", "\nmcptt_calls_started_total 1\n",
		"\nmcptt_clients 2\n", `mcptt_dropped_packets_total{reason="flood"} 0`, "\nmcptt_floor_grants_total 1\n",
		"\nmcptt_jitter_seconds_count ", `mcptt_lost_packets_total{direction="in"} 0`, "\nmcptt_round_trip_seconds_sum ")
	manual := string(must(os.ReadFile("../../docs/server.md")))
	for line := range strings.Lines(metrics.out) {
		if name, ours := strings.CutPrefix(line, "# TYPE mcptt_"); ours && !strings.Contains(manual, "`mcptt_"+strings.Fields(name)[0]+"`") {
			t.Errorf("docs/server.md lacks mcptt_%s", name)
		}
	}
	s.stops().exits(0).complains(`msg="call started"`, "msg=stopping calls=1", "msg=stopped")
	bob.finishes().exits(0).prints("call 1: ended: administrator-action")
}

func TestMetricsAtTheirOwnAddressAreNowhereElse(t *testing.T) {
	s := serveSite(t, station+"listen: {metrics: 127.0.0.1:0}\n")
	s.get(s.shows(`Metrics: +(http:\S+)`)).exits(200).prints("mcptt_calls 0")
	s.get(s.shows(`Health: +(http:\S+)`)).exits(200)
	s.get(s.url + "/metrics").exits(404)
}

func TestTheOperatorsCertificateServesHTTPAndSIP(t *testing.T) {
	t.Parallel()
	own, _ := testcert.New(t, "127.0.0.1")
	pair := own.Certificates[0]
	certificate := tempFile(t, "cert.pem", append([]byte("\ufeff"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})...))
	key := tempFile(t, "key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))}))
	s := serveSite(t, station+"listen: {sip_tls: 127.0.0.1:0}\ntls: {certificate: '"+certificate+"', key: '"+key+"'}\n")
	bob := s.radio("bob", "--ca", certificate)
	s.radio("alice", "--ca", certificate).types("call bob")
	bob.shows("connected")
	if strings.Contains(s.out.String(), "--ca") {
		t.Errorf("it names an authority of its own:\n%s", &s.out)
	}
}

func TestPlainHTTP(t *testing.T) {
	s := serveSite(t, station+"tls: {plain_http: true}\n")
	mcptt(t, "", "client", "--server", s.shows(`--server (http:\S+)`), "--user", "bob", "--password", sitePassword).exits(0).prints("ready as")
}

func TestPasswordHashes(t *testing.T) {
	t.Parallel()
	hash := mcptt(t, "\ufeffpäss word\r\n", "password").exits(0).out
	if err := bcrypt.CompareHashAndPassword([]byte(strings.TrimSpace(hash)), []byte("päss word")); err != nil {
		t.Error(err)
	}
	// RFC 2617 3.5.
	mcptt(t, "Circle Of Life", "password", "--digest", "Mufasa", "--domain", "testrealm@host.com").exits(0).prints("939e7578ed9e3c518a452acee763bce9\n")
	random := mcptt(t, "", "password", "--random", "--digest", "a").exits(0)
	mcptt(t, strings.TrimPrefix(random.err, "Password: "), "password", "--digest", "a").exits(0).prints(random.out)
	mcptt(t, "\n", "password").exits(1).complains("empty")
	mcptt(t, strings.Repeat("x", 73), "password").exits(1).complains("72")
	mcptt(t, "", "password", "secret").exits(2)
}
