package server_test

import (
	"bufio"
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/testing/testcert"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

const (
	firePSI           = "sip:mcptt@fire.example"
	policeControlling = "sip:mcptt-controlling@police.example"
)

// A scriptedSender writes requests of its own making to the police's server.
type scriptedSender struct {
	*testing.T
	conn      net.Conn
	responses *bufio.Scanner
}

// dialPolice connects by TLS with a certificate, which may be empty, or by TCP with nil.
func dialPolice(t *testing.T, pair *linked.Pair, from string, certificate *tls.Certificate) *scriptedSender {
	host := pair.Network.Host(from)
	var conn net.Conn
	if certificate == nil {
		conn = keytest.Must(host.Dial(t.Context(), "tcp", "10.1.0.1:5060"))
	} else {
		cfg := &tls.Config{RootCAs: pair.Police.Trust.RootCAs, ServerName: "police.example"}
		cfg.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return certificate, nil }
		conn = tls.Client(keytest.Must(host.Dial(t.Context(), "tcp", "10.1.0.1:5061")), cfg)
	}
	t.Cleanup(func() { conn.Close() })
	s := &scriptedSender{T: t, conn: conn, responses: bufio.NewScanner(conn)}
	s.responses.Split(callsetup.ScanMessages)
	return s
}

func asFire(t *testing.T, pair *linked.Pair) *scriptedSender {
	return dialPolice(t, pair, "10.9.0.1", &pair.Fire.Config.TLS.Certificates[0])
}

// exchange sends a request in a new transaction, whose Via claims to be the fire service's.
func (s *scriptedSender) exchange(req callsetup.Request) *callsetup.Response {
	s.Helper()
	given := req.Header
	req.Header = nil
	for _, f := range []callsetup.Field{
		{Name: "Via", Value: "SIP/2.0/TCP 10.2.0.1:5060;branch=z9hG4bK" + rand.Text()},
		{Name: "From", Value: "<" + firePSI + ">;tag=1"}, {Name: "To", Value: "<" + req.URI + ">"},
		{Name: "Call-ID", Value: rand.Text()}, {Name: "CSeq", Value: "100 " + string(req.Method)},
	} {
		if !given.Has(f.Name) {
			req.Header = append(req.Header, f)
		}
	}
	req.Header = append(req.Header, given...)
	keytest.Must(s.conn.Write(keytest.Must(req.MarshalBinary())))
	if !s.responses.Scan() {
		s.Fatalf("no response: %v", s.responses.Err())
	}
	return keytest.Must(callsetup.ParseMessage(bytes.Clone(s.responses.Bytes()))).(*callsetup.Response)
}

func (s *scriptedSender) gets(status int, warning string, req callsetup.Request) {
	s.Helper()
	if res := s.exchange(req); res.Status != status || !strings.Contains(res.Header.Get("Warning"), warning) {
		s.Errorf("got %d %s, want %d %s", res.Status, res.Header.Get("Warning"), status, warning)
	}
}

// alertFrom is what a participating function sends to the controlling one (TS 24.379 12.1.2.1).
func alertFrom(user, asserted string, spk *mikey.Key) callsetup.Request {
	info := fmt.Sprintf(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>
<mcptt-request-uri type="Normal"><mcpttURI>%s</mcpttURI></mcptt-request-uri>
<mcptt-calling-user-id type="Normal"><mcpttURI>%s</mcpttURI></mcptt-calling-user-id>
<alert-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></alert-ind>
<mcptt-client-id type="Normal"><mcpttString>urn:uuid:00000000-0000-4000-8000-000000000001</mcpttString></mcptt-client-id>
</mcptt-Params></mcpttinfo>`, linked.Patrol, user)
	req := callsetup.Request{Method: callsetup.MethodMessage, URI: policeControlling}
	req.Header.Add("P-Asserted-Identity", "<"+asserted+">")
	req.Header.Add("P-Asserted-Service", "urn:urn-7:3gpp-service.ims.icsi.mcptt")
	req.Header.Add("Accept-Contact", `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`)
	req.Header.Add("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit")
	req.Body.Add("application/vnd.3gpp.mcptt-info+xml", []byte(info))
	if spk != nil {
		req.Body = keytest.Must((&callsetup.Protection{Key: *spk}).Protect(rand.Reader, req.Body))
	}
	return req
}

func TestOnlyAPartnerIsServedAndOnlyForItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair := linked.Start(t, linked.Setup{})
		spk, otherKey := pair.Police.Config.Partners[0].SPK, keytest.Must(mikey.NewKey(rand.Reader, mikey.SPK))
		lookalike, _ := testcert.New(t, "fire.example")
		for _, stranger := range []*scriptedSender{
			dialPolice(t, pair, "10.9.0.1", &lookalike.Certificates[0]), dialPolice(t, pair, "10.9.0.1", &tls.Certificate{}),
			dialPolice(t, pair, "10.2.0.1", nil), // the partner's own address counts for nothing
		} {
			stranger.gets(404, "141 ", alertFrom(linked.Carol, firePSI, spk))
		}
		fire := asFire(t, pair)
		fire.gets(403, "an asserted identity that is not", alertFrom(linked.Carol, "sip:mcptt@police.example", spk))
		fire.gets(403, "an asserted identity that is not", alertFrom(linked.Carol, "sip:mcptt@ambulance.example;x=@fire.example", spk))
		for _, method := range []callsetup.Method{callsetup.MethodOptions, callsetup.MethodSubscribe} {
			forged := callsetup.Header{{Name: "P-Asserted-Identity", Value: "<" + firePSI + ">, <" + linked.Alice + ">"}}
			fire.gets(403, "an asserted identity that is not", callsetup.Request{Method: method, URI: policeControlling, Header: forged})
		}
		fire.gets(403, "not the partner's", alertFrom(linked.Alice, firePSI, spk))
		fire.gets(403, "139 ", alertFrom(linked.Carol, firePSI, nil))
		fire.gets(403, "139 ", alertFrom(linked.Carol, firePSI, &otherKey))
		fire.gets(403, "a kind of request", callsetup.Request{Method: callsetup.MethodRegister, URI: "sip:mcptt@police.example"})
		if alerts := pair.Police.Emergencies(); len(alerts) != 0 {
			t.Errorf("a refused alert stands: %+v", alerts)
		}

		genuine := alertFrom(linked.Carol, firePSI, spk)
		fire.gets(200, "", genuine)
		fire.gets(403, "has been sent before", genuine)
		asFire(t, pair).gets(403, "has been sent before", genuine)
		fire.gets(200, "", alertFrom(linked.Carol, firePSI, spk))
	})
}

func TestAClientCannotPoseAsAPartner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var own net.Conn // the connection that the radio has registered by
		pair := linked.Start(t, linked.Setup{Plain: true, Client: func(_ string, cfg *client.Config) {
			dial := cfg.Dial
			cfg.Proxy = "sip:10.1.0.1:5060;transport=tcp"
			cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
				conn, err := dial(ctx, network, address)
				if network == "tcp" && address == "10.1.0.1:5060" {
					own = conn
				}
				return conn, err
			}
		}})
		pair.Radio(linked.Alice)
		read, write := io.Pipe()
		defer read.Close()
		pair.Network.Tap(func(p memnet.Packet) {
			if p.To.String() == own.LocalAddr().String() {
				go write.Write(p.Data) //nolint:errcheck // it fails once the test is over
			}
		})
		script := &scriptedSender{T: t, conn: own, responses: bufio.NewScanner(read)}
		script.responses.Split(callsetup.ScanMessages)
		req := alertFrom(linked.Carol, firePSI, nil)
		req.Header.Add("From", "<"+linked.Alice+">;tag=1")
		script.gets(404, "no public service identity", req)
		if alerts := pair.Police.Emergencies(); len(alerts) != 0 {
			t.Errorf("the alert stands: %+v", alerts)
		}
		dialPolice(t, pair, "10.2.0.1", nil).gets(200, "", alertFrom(linked.Carol, firePSI, nil))
	})
}

func TestNobodyElseSpeaksInAPartnersDialog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair := linked.Start(t, linked.Setup{Plain: true})
		alice, carol := pair.Radio(linked.Alice), pair.Radio(linked.Carol)
		var mu sync.Mutex
		bye := callsetup.Request{Method: callsetup.MethodBye, URI: policeControlling}
		pair.Network.Tap(func(p memnet.Packet) {
			mu.Lock()
			defer mu.Unlock()
			if p.To.String() == "10.2.0.1:5060" && bytes.HasPrefix(p.Data, []byte("ACK ")) {
				h := keytest.Must(callsetup.ParseMessage(p.Data)).(*callsetup.Request).Header
				bye.Header = callsetup.Header{{Name: "From", Value: h.Get("To")}, {Name: "To", Value: h.Get("From")}, {Name: "Call-ID", Value: h.Get("Call-ID")}}
			}
		})
		keytest.Must(alice.Call(t.Context(), call.Options{Kind: call.Private, Users: []string{linked.Carol}}))
		synctest.Wait()
		pair.Network.Tap(nil)
		dialPolice(t, pair, "10.9.0.1", nil).gets(403, "not the other side", bye)
		time.Sleep(time.Second)
		if len(alice.Calls()) != 1 || len(carol.Calls()) != 1 {
			t.Fatal("the call has ended")
		}
		dialPolice(t, pair, "10.2.0.1", nil).gets(200, "", bye)
	})
}

func TestAPartnerHasARateOfItsOwn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair := linked.Start(t, linked.Setup{Servers: func(police, _ *server.Config) {
			police.Rates = server.RatesConfig{Source: 1, Client: 1, Peer: 10}
		}})
		time.Sleep(time.Minute)
		fire, taken := asFire(t, pair), 0
		for range 300 {
			if fire.exchange(callsetup.Request{Method: callsetup.MethodMessage, URI: policeControlling}).Status != 503 {
				taken++
			}
		}
		if taken < 190 || taken > 201 {
			t.Errorf("%d requests are taken, want 20 seconds' worth", taken)
		}
		fire.gets(200, "", callsetup.Request{Method: callsetup.MethodOptions, URI: policeControlling})
		fire.gets(200, "", alertFrom(linked.Carol, firePSI, pair.Police.Config.Partners[0].SPK))
	})
}

func TestACallOutlastsAReloadAndABrokenConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair := linked.Start(t, linked.Setup{})
		alice, carol := pair.Radio(linked.Alice), pair.Radio(linked.Carol)
		keytest.Must(alice.Call(t.Context(), call.Options{Kind: call.Private, Users: []string{linked.Carol}}))
		p := pair.Police.Config.Provisioning()
		p.Partners = append(p.Partners, server.Partner{Domains: []string{"rail.example"}, Plain: true, Addresses: []string{"10.3.0.1:5060"}})
		keytest.Must(pair.Police.Reload(p))
		synctest.Wait()
		pair.Break()
		time.Sleep(2 * time.Second)
		if len(alice.Calls()) != 1 || len(carol.Calls()) != 1 {
			t.Fatal("the call has ended")
		}
		if err := carol.Calls()[0].Hangup(t.Context()); err != nil {
			t.Fatal(err)
		}
		if synctest.Wait(); len(alice.Calls()) != 0 {
			t.Error("the BYE has not crossed")
		}
	})
}

func TestAPartnersMistakesKeepAServerFromStarting(t *testing.T) {
	fire, csk := []string{"fire.example"}, keytest.Must(mikey.NewKey(rand.Reader, mikey.CSK))
	plain := func(p server.Partner) server.Partner {
		p.Domains, p.Plain, p.Addresses = fire, true, []string{"192.0.2.1:5060"}
		return p
	}
	for want, p := range map[string]server.Partner{
		"has no domain":               {Name: "fire"},
		"is this server's own":        {Domains: []string{"MCPTT.example"}},
		"is no domain":                {Domains: []string{"sip:fire.example"}},
		"no authority is given":       {Domains: fire},
		"neither a host:port":         {Domains: fire, Addresses: []string{"fire.example:sip"}},
		"a plain link needs an IP":    {Domains: fire, Plain: true},
		"first four bits are 3":       plain(server.Partner{SPK: &csk}),
		"is no SIP URI":               plain(server.Partner{PSI: "fire"}),
		"is no group or user of ours": plain(server.Partner{Opened: []server.Opening{{ID: linked.Carol}}}),
	} {
		if _, err := server.Start(t.Context(), server.Config{Partners: []server.Partner{p}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
