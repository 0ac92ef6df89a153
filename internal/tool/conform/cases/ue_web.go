package cases

import (
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/internal/selfsigned"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// The SS's servers behind its HTTP proxy. They have no address.
const (
	ssKMSHost = "kms.example.org"
	ssCMSHost = "cms.example.org"
	ssGMSHost = "gms.example.org"
	// ssDirect stands for the server of the initial configuration and the login, which is reached by its address.
	ssDirect = ""
)

// An ssWeb is the HTTP side of the SS. Each request waits for the script to answer it.
type ssWeb struct {
	*sim.Run
	direct, proxy netip.AddrPort
	certificate   string // in PEM
}

type ssExchange struct {
	*http.Request
	host   string // ssDirect, or one behind the proxy
	body   string
	run    *sim.Run
	answer chan func(http.ResponseWriter)
}

// ssCertificates has the one made up for each address, so that a person need trust it only once.
var ssCertificates sync.Map

func ssCertificate(r *sim.Run, address netip.Addr) tls.Certificate {
	if given := r.Target.Tester.Certificate; given != nil {
		return *given
	}
	c, ok := ssCertificates.Load(address)
	if !ok {
		made, err := selfsigned.New(time.Unix(0, 0), time.Date(2099, 1, 1, 0, 0, 0, 0, time.UTC), address.String())
		r.Must(err)
		c, _ = ssCertificates.LoadOrStore(address, made)
	}
	return c.(tls.Certificate)
}

func newSSWeb(r *sim.Run, host sim.Host) *ssWeb {
	certificate := ssCertificate(r, host.Addr())
	root := certificate.Certificate[len(certificate.Certificate)-1]
	w := &ssWeb{Run: r, certificate: string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root}))}
	serve := func(simulated, onSockets uint16, proxy bool) netip.AddrPort {
		l, at := r.Listen(host, simulated, onSockets)
		server := &http.Server{ErrorLog: log.New(w, "", 0), Handler: http.HandlerFunc(func(out http.ResponseWriter, req *http.Request) {
			w.receive(out, req, when(proxy, strings.TrimSuffix(req.Host, ":443")))
		})}
		go func() {
			_ = server.Serve(tls.NewListener(l, &tls.Config{Certificates: []tls.Certificate{certificate}}))
		}() // until Close
		r.Cleanup(func() { server.Close() })
		return at
	}
	w.direct, w.proxy = serve(443, r.Target.Tester.HTTPSPort, false), serve(8443, r.Target.Tester.ProxyPort, true)
	return w
}

// Write takes the HTTP servers' complaints, such as a refused certificate, for when a request fails to come.
func (w *ssWeb) Write(complaint []byte) (int, error) {
	w.Remark(strings.TrimSpace(string(complaint)))
	return len(complaint), nil
}

func (w *ssWeb) receive(out http.ResponseWriter, req *http.Request, host string) {
	const most = 1 << 20
	body, err := io.ReadAll(http.MaxBytesReader(out, req.Body, most))
	if err != nil {
		w.Remark(fmt.Sprint("HTTP ", req.Method, ": ", err))
		return
	}
	x := &ssExchange{req, host, string(body), w.Run, make(chan func(http.ResponseWriter), 1)}
	w.Arrived(fmt.Sprintf("SS <- %s https://%s%s", req.Method, req.Host, req.URL.Path), x)
	select {
	case write := <-x.answer:
		write(out)
	case <-req.Context().Done():
	}
}

func httpRequest(method, host, path string) func(*ssExchange) bool {
	return func(x *ssExchange) bool { return x.Method == method && x.host == host && x.URL.Path == path }
}

func (w *ssWeb) describe(method, host, path string) string {
	if host == ssDirect {
		return fmt.Sprintf("%s https://%v%s", method, w.direct, path)
	}
	return fmt.Sprintf("%s https://%s%s, in a TLS tunnel to %v", method, host, path, w.proxy)
}

// expect checks that a request comes, over TLS to its own host or else to the proxy.
func (w *ssWeb) expect(method, host, path string) *ssExchange {
	x := sim.Take(w.Run, w.describe(method, host, path), httpRequest(method, host, path))
	if host != ssDirect {
		sim.Equal(w.Run, "Authorization", x.Header.Get("Authorization"), "Bearer "+ssAccessToken)
	}
	return x
}

// exchange is expect, and what follows, for when the client chooses.
func (w *ssWeb) exchange(step string, purpose int, method, host, path string, play func(*ssExchange)) sim.Exchange {
	return sim.Exchange{
		Step: step, Purposes: []int{purpose}, What: func() string { return w.describe(method, host, path) },
		Came: func() bool { return sim.Holds(w.Run, httpRequest(method, host, path)) },
		Play: func() { play(w.expect(method, host, path)) },
	}
}

// reply takes headers as names and values in turn.
func (x *ssExchange) reply(status int, body string, headers ...string) {
	x.run.Sent(fmt.Sprint("SS -> HTTP ", status))
	x.answer <- func(w http.ResponseWriter) {
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Add(pair[0], pair[1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}
