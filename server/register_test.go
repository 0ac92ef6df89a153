package server_test

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

// registerRequest returns a REGISTER that authorises a user and, given a KMS, uploads a CSK.
func registerRequest(s *server.Server, issuer *kms.KMS, user string) ([]byte, error) {
	token, err := s.IssueToken(user)
	if err != nil {
		return nil, err
	}
	req := &callsetup.Request{Method: callsetup.MethodRegister, URI: "sip:mcptt.example", Header: callsetup.Header{
		{Name: "Via", Value: "SIP/2.0/TCP 127.0.0.1:9;branch=z9hG4bK" + rand.Text()}, {Name: "From", Value: "<" + user + ">;tag=1"},
		{Name: "To", Value: "<" + user + ">"}, {Name: "Call-ID", Value: rand.Text()}, {Name: "CSeq", Value: "1 REGISTER"},
		{Name: "Contact", Value: "<sip:127.0.0.1:9;transport=tcp>"}, {Name: "Max-Forwards", Value: "70"},
	}}
	info, err := (&mcpttinfo.Info{AccessToken: token, ClientID: "urn:uuid:" + rand.Text()}).Marshal()
	if req.Body.Add(mcpttinfo.ContentType, info); err == nil && issuer != nil {
		csk, _ := mikey.NewKey(rand.Reader, mikey.CSK)
		var ring *mikey.Keyring
		if ring, err = issuer.Keyring(rand.Reader, time.Now(), user); err == nil {
			req, err = authinfo.WithCSK(rand.Reader, time.Now(), req, csk, ring, mikey.Envelope{From: user, To: s.PSI()})
		}
		if err == nil {
			req.Body, err = (&callsetup.Protection{Key: csk, User: user}).Protect(rand.Reader, req.Body)
		}
	}
	if err != nil {
		return nil, err
	}
	return req.MarshalBinary()
}

func liveBytes() float64 {
	runtime.GC()
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc + m.StackInuse)
}

// BenchmarkRegister has 10,000 users register at once on one connection, as from a proxy,
// and 2,000 on one each. The memory counts goroutine stacks, and both ends of the
// connections. Run it with -benchtime 1x.
func BenchmarkRegister(b *testing.B) {
	secrets, _ := kms.GenerateSecrets(rand.Reader)
	issuer, err := kms.New(kms.Config{URI: "kms.mcptt.example", Secrets: secrets})
	if err != nil {
		b.Fatal(err)
	}
	for _, run := range []struct {
		name               string
		issuer             *kms.KMS
		users, connections int
	}{{"clear/shared", nil, 10000, 1}, {"protected/shared", issuer, 10000, 1}, {"clear/each", nil, 2000, 2000}, {"protected/each", issuer, 2000, 2000}} {
		b.Run(run.name, func(b *testing.B) {
			for range b.N {
				took, perUser := registerMany(b, run.issuer, run.users, run.connections)
				b.ReportMetric(float64(took.Nanoseconds()), "ns/op")
				b.ReportMetric(perUser, "B/user")
			}
		})
	}
}

func TestManyUsersRegisterAtOnce(t *testing.T) {
	_, perUser := registerMany(t, nil, 300, 1)
	if perUser > 20000 {
		t.Errorf("%.0f B for each user", perUser)
	}
}

func registerMany(t testing.TB, issuer *kms.KMS, users, connections int) (took time.Duration, bytesPerUser float64) {
	cfg := server.Config{Identity: server.IdentityConfig{KMS: issuer}}
	for i := range users {
		cfg.Users = append(cfg.Users, server.User{ID: fmt.Sprintf("sip:user%d@mcptt.example", i)})
	}
	s, err := server.Start(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	before, requests := liveBytes(), make([][]byte, connections)
	for i, u := range cfg.Users {
		req, err := registerRequest(s, issuer, u.ID)
		if err != nil {
			t.Fatal(err)
		}
		requests[i%connections] = append(requests[i%connections], req...)
	}

	start, conns := time.Now(), make([]net.Conn, connections)
	var clients errgroup.Group
	clients.SetLimit(200)
	for i := range conns {
		clients.Go(func() (err error) {
			if conns[i], err = net.Dial("tcp", s.SIPAddr().String()); err != nil {
				return err
			}
			_ = conns[i].SetDeadline(start.Add(3 * time.Minute)) // only against a hang
			go conns[i].Write(requests[i])                       //nolint:errcheck // a failure shows as a missing response
			responses := bufio.NewScanner(conns[i])
			responses.Split(callsetup.ScanMessages)
			for range users / connections {
				if !responses.Scan() || !strings.HasPrefix(responses.Text(), "SIP/2.0 200") {
					return errors.Join(fmt.Errorf("got %.60q", responses.Text()), responses.Err())
				}
			}
			return nil
		})
	}
	if err := clients.Wait(); err != nil || s.Stats().Clients != users {
		t.Fatalf("%d clients: %v", s.Stats().Clients, err)
	}
	took = time.Since(start)
	clear(requests)
	bytesPerUser = (liveBytes() - before) / float64(users)
	for _, conn := range conns {
		conn.Close()
	}
	return took, bytesPerUser
}
