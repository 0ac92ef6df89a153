package client_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

func newKMS(uri string) *kms.KMS {
	return keytest.Must(kms.New(kms.Config{URI: uri, Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
}

// joinFrom returns a client whose KMS is home, and whose profile says that peerKMS is
// everybody else's. That KMS fails the requests whose path has the text in broken.
// An external KMS with "gateway" in its name is that of a security gateway.
func (w *town) joinFrom(user string, home, external *kms.KMS, peerKMS string, broken *string) *client.Client {
	w.hosts++
	host := w.net.Host(fmt.Sprint("192.0.2.", 10+w.hosts))
	front := &http.Server{Handler: http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		w.mu.Lock()
		defer w.mu.Unlock()
		certificate := external.Certificate()
		certificate.SecurityGateway = strings.Contains(certificate.KMSURI, "gateway")
		res, err := home.Respond(rand.Reader, time.Now(), kms.Query{URL: r.URL.Path, Users: []string{user}, External: []kms.Certificate{certificate}})
		if err != nil || broken != nil && strings.Contains(r.URL.Path, *broken) {
			http.NotFound(out, r)
			return
		}
		_, _ = out.Write(keytest.Must(res.Marshal())) // the client reports a loss
	})}
	listener := keytest.Must(host.Listen(w.Context(), "tcp", host.Addr().String()+":80"))
	go func() { _ = front.Serve(listener) }() // it ends with Close
	w.Cleanup(func() { front.Close() })
	return w.join(user, client.Config{
		Identity: client.IdentityConfig{KMS: "http://" + host.Addr().String(), AllowPlainHTTP: true},
		Documents: client.Documents{Profile: &config.UserProfile{
			PrivateCalls: []config.Entry{{URI: alice}, {URI: bob}}, PrivateCallKMS: peerKMS,
			Rules: []config.UserRule{{Rights: config.UserRights{
				PrivateCall: config.Allowed, AutomaticCommencement: config.Allowed, ManualCommencement: config.Allowed, FirstToAnswer: config.Allowed,
			}}},
		}},
	})
}

// TS 24.379 6.2.8.3.9, as 11.1.1.2.1.1 and 11.1.1.2.1.2 use it. In a first-to-answer call
// it is the callee who seals.
func TestAPrivateCallKeyIsSealedForThePeersKMS(t *testing.T) {
	north, south := newKMS("kms.north.example"), newKMS("kms.south.example")
	for _, kind := range []call.Kind{call.Private, call.FirstToAnswer} {
		inTown(t, func(w *town) {
			t := w.T
			a := w.joinFrom(alice, north, south, "kms.south.example", nil)
			b := w.joinFrom(bob, south, north, "kms.north.example", new("/certcache"))
			go func() {
				if _, err := a.Call(t.Context(), call.Options{Kind: kind, Users: []string{bob}, NoFloorControl: true}); err != nil {
					t.Error(err)
				}
			}()
			incoming := next[client.IncomingCall](t, b)
			if incoming.Ringing {
				must(t, incoming.Call.Accept())
			}
			ours := next[client.CallEstablished](t, a).Call
			speak(t, ours, incoming.Call, 1)
			if speak(t, incoming.Call, ours, 2); !ours.Info().Encrypted {
				t.Errorf("%v: the call is in the clear", kind)
			}
		})
	}
}

// TS 33.180 5.2.7.3.
func TestOnlyAPeersOwnKMSVouchesForThem(t *testing.T) {
	north, south := newKMS("kms.north.example"), newKMS("kms.south.example")
	inTown(t, func(w *town) {
		a := w.joinFrom(alice, south, north, "https://kms.south.example/", nil)
		w.joinFrom(bob, south, north, "kms.north.example", nil)
		if _, err := a.Call(w.Context(), privateCall(bob)); !refusedWith(err, 488, 136) {
			w.Fatal(err)
		}
	})
}

func TestAMissingCertificateIsAskedForAgain(t *testing.T) {
	north, south := newKMS("kms.north.example"), newKMS("kms.south.example")
	inTown(t, func(w *town) {
		broken := "/cert"
		a := w.joinFrom(alice, north, south, "kms.south.example", &broken)
		w.joinFrom(bob, south, north, "kms.north.example", nil)
		if _, err := a.Call(w.Context(), privateCall(bob)); !strings.Contains(fmt.Sprint(err), `unknown KMS "kms.south.example"`) {
			w.Fatalf("without the certificate: %v", err)
		}
		w.mu.Lock()
		broken = "nothing"
		w.mu.Unlock()
		time.Sleep(61 * time.Second)
		_, err := a.Call(w.Context(), privateCall(bob))
		must(w.T, err)
	})
}
