//go:build unix

package main

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/idms"
	"github.com/go-mcptt/mcptt/internal/testing/testcert"
	"github.com/go-mcptt/mcptt/media"
)

func established(t *testing.T, c *client.Client) *client.Call {
	t.Helper()
	for limit := time.After(testPatience); ; {
		select {
		case ev := <-c.Events():
			if up, ok := ev.(client.CallEstablished); ok {
				return up.Call
			}
		case <-limit:
			t.Fatal("no call comes")
		}
	}
}

// The talker's own group changes, and loses a member, so it is rekeyed in mid-burst.
func TestSIGHUPLosesNoPacketOfACall(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	config := strings.NewReplacer("groups:\n", "  - {id: carol, password_hash: HASH}\nkeys: {rekey_delay: 300ms}\ngroups:\n",
		"[alice, bob], hang", "[alice, bob, carol], hang").Replace(station)
	j, p := process(t, data, append([]string{must(os.Executable())}, serveArgs(data, "--config", siteConfig(t, config))...)...)
	s := siteOf(j, data)
	alice, bob := s.connect("alice", sitePassword), s.connect("bob", sitePassword)
	talker := must(alice.Call(t.Context(), call.Options{Group: "sip:fire@mcptt.example"}))
	listener := established(t, bob)
	if err := talker.Talk(t.Context()); err != nil || !listener.Info().Encrypted {
		t.Fatal(err, listener.Info())
	}
	sent := byte(0)
	talkUntil := func(done func() bool) {
		for limit := time.After(testPatience); !done(); time.Sleep(20 * time.Millisecond) {
			sent++
			frame := media.Frame{Type: media.Mode12650, Data: make([]byte, media.Mode12650.Size())}
			frame.Data[0] = sent
			if err := talker.SendAMRWB(frame); err != nil {
				t.Fatal(err)
			}
			select {
			case got := <-listener.Audio():
				if !bytes.Equal(got.Frames[0].Data, frame.Data) {
					t.Fatalf("sent frame %d, heard %v", sent, got.Frames)
				}
			case <-limit:
				t.Fatalf("frame %d is lost, or the wait is in vain:\n%s", sent, &s.err)
			}
		}
	}
	hangUp := func(logged string) {
		if err := p.Signal(syscall.SIGHUP); err != nil {
			t.Fatal(err)
		}
		talkUntil(func() bool { return strings.Contains(s.err.String(), logged) })
	}
	s.rewrite("id: carol", "id: dave")
	hangUp("there is no user sip:carol@")
	s.rewrite(", carol]", ", dave]")
	s.rewrite("rights: dispatcher", "rights: standard")
	hangUp("msg=reloaded")
	rekeyed := time.Now().Add(1700 * time.Millisecond) // a key starts on a whole second
	talkUntil(func() bool { return time.Now().After(rekeyed) })
	s.connect("dave", sitePassword)
	s.stops().exits(0).complains("user sip:alice@mcptt.example changed", "user sip:carol@mcptt.example removed")
}

func TestAReloadReplacesTheCertificate(t *testing.T) {
	t.Parallel()
	var trust []*tls.Config
	var sections []string
	for range 2 {
		own, theirs := testcert.New(t, "127.0.0.1")
		pair := own.Certificates[0]
		file := tempFile(t, "both.pem", append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]}),
			pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))})...))
		trust, sections = append(trust, theirs), append(sections, "tls: {certificate: '"+file+"', key: '"+file+"'}\n")
	}
	s := serveSite(t, station+"listen: {sip_tls: 127.0.0.1:0}\n"+sections[0])
	s.rewrite(sections[0], sections[1])
	if out := s.admin("reload").exits(0).out; out != "certificate changed\n" {
		t.Errorf("reload says %q", out)
	}
	for _, address := range []string{strings.TrimPrefix(s.url, "https://"), s.shows(`SIP TLS: +(\S+)`)} {
		must(tls.Dial("tcp", address, trust[1])).Close()
	}
	if mode := must(os.Stat(filepath.Join(s.data, "admin.sock"))).Mode(); mode != os.ModeSocket|0o600 {
		t.Errorf("the socket has the mode %v", mode)
	}
}

// The provider changes its signing key and its authority together. The server can fetch the one only by trusting the other.
func TestAReloadReplacesTheIssuersAuthority(t *testing.T) {
	t.Parallel()
	var era atomic.Int32
	var certificates [2]*tls.Config
	var keys [2]*ecdsa.PrivateKey
	for i := range keys {
		certificates[i], _ = testcert.New(t, "127.0.0.1")
		keys[i] = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	}
	provider := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		self, key := "https://"+r.Host, must(jose.JSONWebKey{Key: keys[era.Load()].Public()}.MarshalJSON())
		fmt.Fprintf(w, `{"issuer": %[1]q, "authorization_endpoint": %[1]q, "token_endpoint": %[1]q, "jwks_uri": %[1]q, "keys": [%s]}`, self, key)
	}))
	provider.TLS = &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return certificates[era.Load()], nil }}
	provider.StartTLS()
	defer provider.Close()
	authority := func(i int) []byte {
		return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificates[i].Certificates[0].Certificate[0]})
	}
	ca := tempFile(t, "issuer.pem", authority(0))
	s := serveSite(t, "version: 1\nusers: [{id: bob}]\nlogin: {issuer: '"+provider.URL+"', issuer_ca: '"+ca+"'}\n")

	era.Store(1)
	if err := os.WriteFile(ca, authority(1), 0o600); err != nil {
		t.Fatal(err)
	}
	if out := s.admin("reload").exits(0).out; out != "issuer_ca changed\n" {
		t.Errorf("reload says %q", out)
	}
	claims := fmt.Sprintf(`{"iss": %q, "exp": %d, "mcptt_id": "sip:bob@mcptt.example", "scope": %q}`,
		provider.URL, time.Now().Add(time.Hour).Unix(), strings.Join(idms.Scopes(true), " "))
	signer := must(jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: keys[1]}, nil))
	token := tempFile(t, "token", []byte(must(must(signer.Sign([]byte(claims))).CompactSerialize())))
	mcptt(t, "", s.login("bob", "--token-file", token)...).exits(0).prints("ready as sip:bob")
}

type tappedConn struct {
	net.Conn
	sent *transcript
}

func (c tappedConn) Write(p []byte) (int, error) {
	_, _ = c.sent.Write(p) // it cannot fail
	return c.Conn.Write(p)
}

func TestExportedKeysOpenTheServersTraffic(t *testing.T) {
	t.Parallel()
	s, sent, dir := serveSite(t, station), new(transcript), t.TempDir()
	cfg := must((&tuning{servers: []string{s.url}, user: "bob"}).config())
	cfg.TLS, cfg.Identity.Password, cfg.Identity.HideIdentities = s.trust(), sitePassword, true
	cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err == nil && address == s.sip {
			conn = tappedConn{conn, sent}
		}
		return conn, err
	}
	must(client.Connect(t.Context(), cfg)).Close()
	s.admin("keys", dir).exits(0)
	const token = "eyJhbGciOi" // how every JWT of ours begins
	if strings.Contains(mcptt(t, sent.String(), "decode", "-").out, token) {
		t.Error("the token is in the clear")
	}
	mcptt(t, sent.String(), "decode", "--keys", filepath.Join(dir, "init.xml"), "--keys", filepath.Join(dir, "keyprov.xml"), "-").exits(0).prints(token)
}
